use serde::Deserialize;

use super::*;

#[derive(Debug, Deserialize, PartialEq)]
struct Document {
    items: Vec<Item>,
}

#[derive(Debug, Default, Deserialize, PartialEq)]
struct Item {
    id: String,
    #[serde(default)]
    tags: Vec<String>,
    size: Option<u32>,
    source: Option<Shorthand<Source>>,
}

#[derive(Debug, Deserialize, PartialEq)]
struct Source {
    from: At<String>,
    #[serde(default)]
    optional: bool,
}

fn read(text: &str) -> Result<Vec<Item>, Vec<String>> {
    let mut report = Report::new(SourceFile::decode("f", text.as_bytes()).unwrap());
    let variable = |name: &str| (name == "SET").then(|| "7".to_owned());
    let document = report.read_expanding::<Document>(&variable).map_err(|p| vec![p.to_string()])?;
    let document =
        report.finish(document).map_err(|p| Vec::from_iter(p.iter().map(Problem::to_string)));
    Ok(document?.items)
}

#[test]
fn ids_that_look_like_numbers_keep_their_spelling() {
    let items = read("items: [{id: 007}, {id: 1e3}, {id: 0x1F}, {id: 1.10}, {id: True}]").unwrap();
    let ids: Vec<_> = items.iter().map(|item| item.id.as_str()).collect();
    assert_eq!(ids, ["007", "1e3", "0x1F", "1.10", "True"]);
}

#[test]
fn anchors_merge_and_explicit_keys_win() {
    let items = read("x-base: &base {id: a, tags: one}\nitems:\n  - {<<: *base, id: b}\n").unwrap();
    assert_eq!(items, [Item { id: "b".into(), tags: vec!["one".into()], ..Item::default() }]);
}

#[test]
fn shorthand_fills_the_first_field() {
    let items = read("items: [{id: a, source: x}, {id: a, source: {from: x}}]").unwrap();
    assert_eq!(items[0], items[1]);
    assert_eq!(*items[0].source.as_ref().unwrap().from, "x");
}

#[test]
fn every_mistake_is_reported_once_at_its_line() {
    let text = "items:\n  - {id: é, tagz: []}\n  - {id: b, size: big}\n  - {tags: []}\n  - id: [c]\n  - id: d\n    source:\n";
    assert_eq!(
        read(text).unwrap_err(),
        [
            "f:2:13: unknown key `tagz` (did you mean `tags`?)",
            "f:3:19: expected a whole number, found other text",
            "f:4:5: `id` is missing",
            "f:5:9: expected text, found a list",
            "f:7:12: expected text, found nothing",
        ]
    );
}

#[test]
fn repeated_keys_and_tags_are_refused() {
    assert!(read("items: [{id: a, id: b}]").unwrap_err()[0].contains("duplicate"));
    assert!(read("items: [{id: !secret a}]").unwrap_err()[0].contains("tag"));
}

#[test]
fn variables_expand_in_values() {
    let items = read("items:\n  - id: ${SET}-${UNSET:-x}-$${SET}\n    size: ${SET}\n").unwrap();
    assert_eq!((items[0].id.as_str(), items[0].size), ("7-x-${SET}", Some(7)));
    assert!(read("items:\n  - id: ${UNSET}\n").unwrap_err()[0].starts_with("f:2:9: the env"));
}

#[test]
fn deep_nesting_is_an_error() {
    let text = format!("items: {}{}", "[".repeat(2000), "]".repeat(2000));
    assert!(read(&text).unwrap_err()[0].contains("invalid YAML"));
}

#[test]
fn aliases_cannot_expand_without_bound() {
    let text = format!("x-a: &a [{}]\nx-b: [{}]\nitems: []", "a,".repeat(5000), "*a,".repeat(5000));
    assert!(read(&text).unwrap_err()[0].contains("aliases expand"));
}

#[test]
fn only_the_top_level_accepts_x_keys_and_empty_lists() {
    assert_eq!(read("x-note: a\nitems:\n").unwrap(), []);
    assert!(read("items: [{id: a, x-user-id: b}]").unwrap_err()[0].contains("unknown key"));
    assert!(read("items:\n  - id: a\n    tags:\n").unwrap_err()[0].contains("found nothing"));
}
