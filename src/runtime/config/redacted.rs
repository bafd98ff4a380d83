//! The configuration as `/config` shows it.
//!
//! Secrets are named by file or variable, so this shows the text as written, with no variable
//! expanded, and hides the places where one could still have been typed.

use serde_json::Value;

const HIDDEN: &str = "REDACTED";

pub fn redact(yaml: &str) -> Option<Value> {
    let mut document: serde_yaml::Value = serde_yaml::from_str(yaml).ok()?;
    document.apply_merge().ok()?;
    let mut document = serde_json::to_value(document).ok()?;
    document.as_object_mut()?.retain(|name, _| !name.starts_with("x-"));
    redact_value(&mut document);
    Some(document)
}

fn redact_value(value: &mut Value) {
    match value {
        Value::Object(members) => members.values_mut().for_each(redact_value),
        Value::Array(items) => items.iter_mut().for_each(redact_value),
        Value::String(text) => *text = redact_url(&redact_defaults(text)),
        _ => {}
    }
}

/// Hides the `default` of each `${NAME:-default}`.
fn redact_defaults(text: &str) -> String {
    let mut pieces = text.split("${");
    let first = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(first, |done, piece| {
        let (reference, rest) = piece.split_once('}').unwrap_or((piece, ""));
        match reference.split_once(":-") {
            Some((name, _)) => format!("{done}${{{name}:-{HIDDEN}}}{rest}"),
            None => format!("{done}${{{piece}"),
        }
    })
}

/// Hides the user, password, query and fragment of a URL.
fn redact_url(text: &str) -> String {
    let Some((scheme, rest)) = text.split_once("://") else { return text.to_owned() };
    let (rest, query) = rest
        .split_once(['?', '#'])
        .map_or((rest, None), |(rest, _)| (rest, Some(format!("?{HIDDEN}"))));
    // A password with a `?` in it leaves its `@` in what looks like the query.
    match rest.rsplit_once('@') {
        Some((_, host_and_path)) => {
            format!("{scheme}://{HIDDEN}@{host_and_path}{}", query.unwrap_or_default())
        }
        None if text.contains('@') => format!("{scheme}://{HIDDEN}"),
        None => format!("{scheme}://{rest}{}", query.unwrap_or_default()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_that_could_be_a_secret_is_shown() {
        let yaml = "x-spare: s3cret\na: ['redis://u:s3cret@h:1/0', 'https://h/p?key=s3cret', 'x${A:-s3cret}y${B}', 'redis://:s3cret?@h', plain] # s3cret";
        let shown = [
            "redis://REDACTED@h:1/0",
            "https://h/p?REDACTED",
            "x${A:-REDACTED}y${B}",
            "redis://REDACTED",
            "plain",
        ];
        assert_eq!(redact(yaml).unwrap(), serde_json::json!({"a": shown}));
    }
}
