//! Each GraphQL rule of a bundle, so that authors can see what automatic mapping made.

use serde_json::{Value, json};

use crate::bundle::Bundle;
use crate::mapping::graphql::Rule;

fn endpoints(bundle: &Bundle) -> impl Iterator<Item = (&str, Vec<&Rule>)> {
    let routes = bundle.routes.routes().iter();
    routes.filter_map(|route| Some((route.name.as_str(), route.graphql()?.rules.all())))
}

fn permissions(rule: &Rule) -> Vec<&str> {
    rule.permissions.iter().map(|permission| permission.name.as_str()).collect()
}

pub fn lines(bundle: &Bundle) -> Vec<String> {
    let mut lines = Vec::new();
    for (name, rules) in endpoints(bundle) {
        lines.push(name.to_owned());
        let width = rules.iter().map(|rule| rule.name.len()).max().unwrap_or(0);
        for rule in rules {
            let needs = if rule.permissions.is_empty() {
                if rule.is_public { "public" } else { "authenticated" }.to_owned()
            } else {
                permissions(rule).join(" + ")
            };
            let sources = [("id", &rule.id), ("tenant", &rule.tenant)].into_iter();
            let sources = sources.filter_map(|(name, source)| {
                Some(format!("  {name}: {}", source.as_ref()?.written))
            });
            let origin = if rule.is_automatic { "  (auto)" } else { "" };
            lines.push(format!(
                "  {:width$} -> {needs}{}{origin}",
                rule.name,
                String::from_iter(sources)
            ));
        }
    }
    lines
}

pub fn json(bundle: &Bundle) -> Value {
    let row = |rule: &Rule| {
        json!({
            "name": rule.name,
            "public": rule.is_public,
            "permissions": permissions(rule),
            "id": rule.id.as_ref().map(|argument| &argument.written),
            "tenant": rule.tenant.as_ref().map(|argument| &argument.written),
            "automatic": rule.is_automatic,
        })
    };
    let table = |(name, rules): (&str, Vec<&Rule>)| json!({"route": name, "rules": Value::from_iter(rules.into_iter().map(row))});
    endpoints(bundle).map(table).collect()
}
