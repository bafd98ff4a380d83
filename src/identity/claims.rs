//! Reads a caller out of a verified JSON document.

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::Caller;
use crate::input::yaml::Shorthand;
use crate::refusal::{Reason, Refusal};

const MAX_NAME_BYTES: usize = 1024;

pub type Claims = Map<String, Value>;

/// Each is a claim's literal name, or a list of names to descend through.
#[derive(Clone, Default, Deserialize, JsonSchema, PartialEq)]
pub struct ClaimSettings {
    /// By default `sub`.
    subject: Option<Vec<String>>,
    /// By default `email`.
    email: Option<Vec<String>>,
    /// By default `tenant`.
    tenant: Option<Vec<String>>,
    /// By default `roles`.
    roles: Option<Shorthand<ListClaim>>,
    /// By default `groups`.
    groups: Option<Shorthand<ListClaim>>,
    /// By default `scope` and `scp`.
    scopes: Option<Shorthand<ListClaim>>,
    /// By default `permissions`.
    permissions: Option<Shorthand<ListClaim>>,
}

#[derive(Clone, Deserialize, JsonSchema, PartialEq)]
struct ListClaim {
    /// One claim.
    #[serde(default)]
    claim: Vec<String>,
    /// Several claims, whose values are put together.
    #[serde(default)]
    union: Vec<Vec<String>>,
}

/// How one string becomes a list.
#[derive(Clone, Copy)]
enum Text {
    /// A role or group may have spaces in its name, and "not admin" must not yield `admin`.
    OneName,
    Spaced,
}

impl ClaimSettings {
    pub fn caller(&self, claims: &Claims) -> Result<Caller, Refusal> {
        let id = name(claims, self.subject.as_deref(), "sub")?;
        Ok(Caller {
            id: id.ok_or_else(|| bad_claim(self.subject.as_deref(), "sub", "is missing"))?,
            email: name(claims, self.email.as_deref(), "email")?,
            tenant: name(claims, self.tenant.as_deref(), "tenant")?,
            roles: list(claims, self.roles.as_deref(), &["roles"], Text::OneName),
            groups: list(claims, self.groups.as_deref(), &["groups"], Text::OneName),
            scopes: list(claims, self.scopes.as_deref(), &["scope", "scp"], Text::Spaced),
            permissions: list(claims, self.permissions.as_deref(), &["permissions"], Text::Spaced),
            ..Caller::default()
        })
    }
}

fn find<'c>(claims: &'c Claims, path: &[impl AsRef<str>]) -> Option<&'c Value> {
    let (first, rest) = path.split_first()?;
    let found = rest.iter().try_fold(claims.get(first.as_ref())?, |v, name| v.get(name.as_ref()));
    found.filter(|value| !value.is_null())
}

fn bad_claim(path: Option<&[String]>, default: &str, why: &str) -> Refusal {
    let name = path.map_or(default.to_owned(), |path| path.join("."));
    Reason::BadClaim.because(format!("claim `{name}` {why}"))
}

/// A value of the wrong shape is refused rather than ignored: no tenant means no isolation.
fn name(
    claims: &Claims,
    path: Option<&[String]>,
    default: &str,
) -> Result<Option<String>, Refusal> {
    let value = path.map_or_else(|| find(claims, &[default]), |path| find(claims, path));
    match value.map(scalar) {
        None => Ok(None),
        Some(None) => Err(bad_claim(path, default, "is not one string or whole number")),
        Some(Some(text)) if text.len() > MAX_NAME_BYTES => {
            Err(bad_claim(path, default, "is longer than 1024 bytes"))
        }
        Some(text) => Ok(text.filter(|text| !text.is_empty())),
    }
}

fn scalar(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Number(number) if !number.is_f64() => Some(number.to_string()),
        _ => None,
    }
}

fn list(
    claims: &Claims,
    setting: Option<&ListClaim>,
    defaults: &[&str],
    text: Text,
) -> Vec<String> {
    let values: Vec<&Value> = match setting {
        Some(setting) => {
            let paths = setting.union.iter().chain([&setting.claim]);
            paths.filter_map(|path| find(claims, path)).collect()
        }
        None => defaults.iter().filter_map(|name| find(claims, &[name])).collect(),
    };
    let mut names = indexmap::IndexSet::new();
    for value in values {
        match (value, text) {
            (Value::Array(items), _) => names.extend(items.iter().filter_map(scalar)),
            (Value::String(all), Text::Spaced) => names.extend(all.split(' ').map(str::to_owned)),
            _ => names.extend(scalar(value)),
        }
    }
    names.into_iter().filter(|name| !name.is_empty()).collect()
}
