//! What one operation requires. Only an explicit `security: []` makes it public.

use std::collections::BTreeSet;

use heck::ToSnakeCase;
use serde_json::Value;

use super::spec::{Operation, Spec};
use crate::common::text::is_name;

const VERBS: [&str; 12] = [
    "read", "write", "list", "create", "update", "delete", "manage", "view", "edit", "get",
    "admin", "modify",
];

#[derive(Default)]
pub struct Requirement {
    /// Empty for a public operation.
    pub permissions: Vec<String>,
    pub credential: Option<&'static str>,
    pub origin: Origin,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Origin {
    #[default]
    Stated,
    Scopes,
    Guessed,
}

impl Requirement {
    pub fn of(operation: &Operation, spec: &Spec) -> Result<Self, String> {
        let alternatives = operation
            .security
            .map(|security| security.as_array().ok_or("`security` is not a list"))
            .transpose()?;
        let credential = alternatives.and_then(|alternatives| only_credential(alternatives, spec));
        let scopes = alternatives.into_iter().flatten().map(scopes_of).collect::<BTreeSet<_>>();
        let (names, origin) = match (operation.body.get("x-required-permission"), alternatives) {
            (Some(stated), _) => (
                texts(stated).ok_or("`x-required-permission` is not a name or a list of names")?,
                Origin::Stated,
            ),
            (None, Some(none)) if none.is_empty() => return Ok(Self::default()),
            (None, Some(all))
                if all.iter().any(|one| one.as_object().is_none_or(serde_json::Map::is_empty)) =>
            {
                return Err("its security is optional; decide whether it is public".to_owned());
            }
            _ if scopes.len() > 1 => return Err("it accepts alternative sets of scopes".to_owned()),
            _ => match scopes.into_iter().next().filter(|scopes| !scopes.is_empty()) {
                Some(scopes) => (scopes.into_iter().collect(), Origin::Scopes),
                None => (
                    vec![
                        guess(operation)
                            .ok_or("it names no permission, and its path suggests none")?,
                    ],
                    Origin::Guessed,
                ),
            },
        };
        let permissions = names.iter().map(|name| match origin {
            Origin::Guessed => Ok(name.clone()),
            _ => as_permission(name)
                .ok_or_else(|| format!("`{name}` is not of the form resource:action")),
        });
        Ok(Self { permissions: permissions.collect::<Result<_, _>>()?, credential, origin })
    }
}

fn texts(value: &Value) -> Option<Vec<String>> {
    let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    items
        .iter()
        .map(|item| item.as_str().map(str::to_owned))
        .collect::<Option<_>>()
        .filter(|_| !items.is_empty())
}

fn scopes_of(alternative: &Value) -> BTreeSet<String> {
    alternative
        .as_object()
        .into_iter()
        .flatten()
        .flat_map(|(_, scopes)| texts(scopes).unwrap_or_default())
        .collect()
}

/// The kind of credential, if every security scheme of the operation is of that one kind.
fn only_credential(alternatives: &[Value], spec: &Spec) -> Option<&'static str> {
    let names = alternatives.iter().filter_map(Value::as_object).flat_map(|schemes| schemes.keys());
    let kinds = names.map(|name| {
        let scheme = spec.security_scheme(name)?;
        let text =
            |key: &str| scheme.get(key).and_then(Value::as_str).unwrap_or_default().to_lowercase();
        match (text("type").as_str(), text("scheme").as_str(), text("in").as_str()) {
            ("oauth2" | "openidconnect", _, _) | ("http", "bearer", _) => Some("jwt"),
            // Documents converted from Swagger 2 describe a bearer token this way.
            ("apikey", _, "header") if text("name") != "authorization" => Some("api_key"),
            _ => None,
        }
    });
    let kinds: BTreeSet<_> = kinds.collect();
    kinds.first().copied().flatten().filter(|_| kinds.len() == 1)
}

/// Reads `tasks:read`, `read:tasks` and `tasks.read`.
fn as_permission(name: &str) -> Option<String> {
    let (first, second) = name.split_once(':').or(name.rsplit_once('.'))?;

    let is_reversed = VERBS.contains(&first) && !VERBS.contains(&second);
    let (resource, action) = if is_reversed { (second, first) } else { (first, second) };
    (is_name(first, b"_-.") && is_name(second, b"_-.") && !resource.starts_with("cedargate"))
        .then(|| format!("{resource}:{action}"))
}

/// By REST convention: `GET /tasks` lists, `GET /tasks/{id}` reads, `POST /tasks/{id}/cancel` cancels.
fn guess(operation: &Operation) -> Option<String> {
    let segments: Vec<_> =
        operation.path.split('/').filter(|segment| !segment.is_empty()).collect();
    let is_parameter = |segment: &str| segment.starts_with('{');
    let (resource, action) = match (operation.method.as_str(), segments.as_slice()) {
        ("POST", [.., resource, id, verb])
            if is_parameter(id) && !is_parameter(verb) && !verb.ends_with('s') =>
        {
            (resource, *verb)
        }
        (method, [.., last]) => {
            let action = match method {
                "GET" | "HEAD" if is_parameter(last) || !last.ends_with('s') => "read",
                "GET" | "HEAD" => "list",
                "POST" if !is_parameter(last) => "create",
                "POST" | "PUT" | "PATCH" => "update",
                "DELETE" => "delete",
                _ => return None,
            };
            (segments.iter().rfind(|segment| !is_parameter(segment))?, action)
        }
        _ => return None,
    };
    let name = format!("{}:{}", resource.to_snake_case(), action.to_snake_case());
    as_permission(&name).map(|_| name)
}
