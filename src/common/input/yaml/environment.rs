//! `${NAME}` in values. It is replaced after parsing, so a variable cannot add YAML of its own.

use super::Report;
use super::tree::{Kind, Node};
use crate::common::input::Problem;

type Lookup<'a> = &'a dyn Fn(&str) -> Option<String>;

pub(super) fn expand(node: &mut Node, variable: Lookup, report: &mut Report) {
    match &mut node.kind {
        Kind::Scalar { text, .. } if text.contains("${") => {
            if let Some(expanded) = report.check(node.id, expand_text(text, variable)) {
                *text = expanded;
            }
        }
        Kind::List(items) => {
            for item in items {
                expand(item, variable, report);
            }
        }
        Kind::Map(entries) => {
            for (_, value) in entries {
                expand(value, variable, report);
            }
        }
        Kind::Scalar { .. } | Kind::Null => {}
    }
}

fn expand_text(mut text: &str, variable: Lookup) -> Result<String, Problem> {
    let mut expanded = String::new();
    while let Some((before, after)) = text.split_once("${") {
        expanded.push_str(before);
        if before.ends_with('$') {
            expanded.push('{');
            text = after;
            continue;
        }
        let (reference, rest) = after.split_once('}').ok_or_else(|| {
            Problem::error("`${` is never closed").help("write `$${` for a literal `${`")
        })?;
        let (name, default) = match reference.split_once(":-") {
            Some((name, default)) => (name, Some(default.to_owned())),
            None => (reference, None),
        };
        let value = variable(name).filter(|value| !value.is_empty()).or(default);
        expanded.push_str(&value.ok_or_else(|| {
            Problem::error(format!("the environment variable `{name}` is unset or empty"))
                .help(format!("set it, or give a default as ${{{name}:-default}}"))
        })?);
        text = rest;
    }
    Ok(expanded + text)
}
