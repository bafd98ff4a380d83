//! Prints a draft as an api.yaml.

use indexmap::{IndexMap, IndexSet};

use super::draft::{Draft, Endpoint, Place, Rule, Target};
use super::text::{flow_list, one_line, quoted, scalar};

pub fn print(draft: &Draft) -> String {
    print_with(draft, "roles: {}\n")
}

/// `roles` is the text of that key, and of any others that belong beside it.
pub fn print_with(draft: &Draft, roles: &str) -> String {
    let mut text = format!("version: 1\n\nresources:\n{}\n{roles}\n", resources(draft));
    let files = flow_list(draft.attachments.iter().map(|(name, _)| quoted(name)));
    match &draft.endpoint {
        Some(Endpoint::Graphql(path)) => text += &graphql_endpoint(draft, path, &files),
        Some(Endpoint::Mcp(path)) => text += &mcp_endpoint(draft, path, &files),
        None if draft.attachments.is_empty() => text += &routes(draft),
        None => text += &format!("descriptors: {files}\n\n{}", routes(draft)),
    }
    if !draft.unmapped.is_empty() {
        text += "\n# Not mapped, and so denied:\n";
        text.extend(draft.unmapped.iter().map(|line| format!("#   {}\n", one_line(line))));
    }
    text
}

fn resources(draft: &Draft) -> String {
    let mut resources: IndexMap<&str, IndexSet<&str>> = IndexMap::new();
    for (resource, action) in draft.permissions().filter_map(|name| name.split_once(':')) {
        resources.entry(resource).or_default().insert(action);
    }
    let lines = resources.into_iter().map(|(name, actions)| {
        format!("  {}: {{actions: {}}}\n", scalar(name), flow_list(actions.into_iter().map(quoted)))
    });
    lines.collect()
}

fn routes(draft: &Draft) -> String {
    let mut text = "routes:\n".to_owned();
    for (target, rule) in &draft.rules {
        let (key, note) = match target {
            Target::Grpc(_) => ("grpc", ""),
            _ if rule.is_guessed => ("route", "    # guessed from the path"),
            _ => ("route", ""),
        };
        text += &comments(rule, "  ");
        text += &format!("  - {key}: {}\n", quoted(target.name()));
        text += &settings(rule, "    ", note);
    }
    text
}

fn mcp_endpoint(draft: &Draft, path: &str, files: &str) -> String {
    let mut text = format!("mcp:\n  - path: {}\n    schema: {files}\n", quoted(path));
    let mut section = "";
    for (target, rule) in &draft.rules {
        let Target::Operation(kind, name) = target else { continue };
        if std::mem::replace(&mut section, kind) != *kind {
            text += &format!("    {kind}s:\n");
        }
        text += &format!("      {}:\n{}", scalar(name), settings(rule, "        ", ""));
    }
    text
}

fn graphql_endpoint(draft: &Draft, path: &str, files: &str) -> String {
    let (mut fields, mut nodes) = (String::new(), String::new());
    for (target, rule) in &draft.rules {
        match target {
            Target::Node(name) => nodes += &format!("        {}: {}\n", scalar(name), needs(rule)),
            _ => {
                fields += &comments(rule, "      ");
                fields += &format!("      {}:\n", scalar(target.name()));
                fields += &settings(rule, "        ", "");
            }
        }
    }
    let mut text = format!("graphql:\n  - path: {}\n    schema: {files}\n", quoted(path));
    if !fields.is_empty() {
        text += "    # Whoever may select a root field may select every field below it that has no rule.\n";
        text += &format!("    fields:\n{fields}");
    }
    if !nodes.is_empty() {
        text += "    relay:\n      # Write `global` for ids like `Book:7` in base64, or `gid` for Rails' global ids.\n";
        text += &format!("      ids: plain\n      types:\n{nodes}");
    }
    text
}

fn comments(rule: &Rule, indent: &str) -> String {
    rule.comments.iter().map(|comment| format!("{indent}# {}\n", one_line(comment))).collect()
}

fn settings(rule: &Rule, indent: &str, note: &str) -> String {
    if rule.permissions.is_empty() {
        return format!("{indent}public: true\n");
    }
    let settings = [
        ("permission", Some(needs(rule) + note)),
        ("tenant", places(rule.tenant.as_slice())),
        ("id", places(&rule.id)),
        ("credentials", rule.credential.map(|kind| format!("[{kind}]"))),
    ];
    let lines = settings.map(|(key, value)| Some(format!("{indent}{key}: {}\n", value?)));
    lines.into_iter().flatten().collect()
}

fn needs(rule: &Rule) -> String {
    flow_list(rule.permissions.iter().map(|name| quoted(name)))
}

fn places(places: &[Place]) -> Option<String> {
    let from = match places {
        [] => return None,
        [only] => scalar(&only.source),
        _ => flow_list(places.iter().map(|place| scalar(&place.source))),
    };
    let is_optional = places.iter().any(|place| place.is_optional);
    Some(if is_optional { format!("{{from: {from}, optional: true}}") } else { from })
}
