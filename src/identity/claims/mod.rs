//! Reads a caller out of a verified JSON document.

mod list;
mod unclear;

use std::collections::BTreeMap;

use indexmap::IndexSet;
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::{Caller, Membership};
use crate::input::yaml::{Report, Shorthand};
use crate::refusal::{Reason, Refusal};
use list::{ListClaim, ListReader};
pub use unclear::{DenialTriggers, NameKind, Unclear};

const MAX_NAME_BYTES: usize = 1024;

const MAX_COPIED_BYTES: usize = 512 << 10;
/// Stands for a value that we cannot represent. No setting accepts such a number.
pub const UNREADABLE: f64 = f64::MAX;

pub type Claims = Map<String, Value>;

/// A claim's literal name, or a list of names and list positions to descend through.
#[derive(Clone, Debug, Deserialize, JsonSchema, PartialEq)]
#[serde(try_from = "Vec<String>")]
pub struct Path(Vec<String>);

#[derive(Clone, Debug, Default, Deserialize, JsonSchema, PartialEq)]
pub struct ClaimSettings {
    /// By default `sub`.
    subject: Option<Path>,
    /// By default `email`.
    email: Option<Path>,
    /// By default `email_verified`.
    email_verified: Option<Path>,
    /// One tenant, or a list or object of several. By default `tenant`.
    tenant: Option<Path>,
    /// By default `roles`.
    roles: Option<Shorthand<ListClaim>>,
    /// By default `groups`.
    groups: Option<Shorthand<ListClaim>>,
    /// By default `scope` and `scp`.
    scopes: Option<Shorthand<ListClaim>>,
    /// By default `permissions`.
    permissions: Option<Shorthand<ListClaim>>,
    /// The caller's roles in each of several tenants.
    memberships: Option<Shorthand<MembershipClaim>>,
    /// The caller's roles on each of several resources, such as projects.
    resource_memberships: Option<Shorthand<MembershipClaim>>,
    /// The claim behind each attribute, for policies and headers.
    #[serde(default)]
    pub attributes: BTreeMap<String, Path>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema, PartialEq)]
struct MembershipClaim {
    /// An object from id to roles, or a list of objects.
    claim: Path,
    /// In a list, the key of each object's id. By default `id`.
    id: Option<String>,
    /// The key of an object's roles. By default `roles`.
    roles: Option<String>,
}

impl TryFrom<Vec<String>> for Path {
    type Error = &'static str;

    fn try_from(names: Vec<String>) -> Result<Self, Self::Error> {
        if names.is_empty() || names.iter().any(String::is_empty) {
            Err("a claim needs a name")
        } else {
            Ok(Self(names))
        }
    }
}

impl Path {
    pub fn find<'c>(&self, claims: &'c Claims) -> Option<&'c Value> {
        self.descend(claims).ok().flatten()
    }

    /// Fails with a value that stands in the way, such as a string where an object should be.
    fn descend<'c>(&self, claims: &'c Claims) -> Result<Option<&'c Value>, &'c Value> {
        let mut names = self.0.iter();
        let mut found = names.next().and_then(|first| claims.get(first));
        for name in names {
            found = match (found, name.parse::<usize>()) {
                (None | Some(Value::Null), _) => None,
                (Some(Value::Object(members)), _) => members.get(name),
                (Some(Value::Array(items)), Ok(position)) => items.get(position),
                (Some(other), _) => return Err(other),
            };
        }
        Ok(found.filter(|value| !value.is_null()))
    }
}

impl std::fmt::Display for Path {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0.join("."))
    }
}

/// Parses a JSON object, in which a member that we cannot represent (`1e999`, half of a surrogate
/// pair, deep nesting) becomes [`UNREADABLE`].
pub fn parse(json: &[u8]) -> Option<Claims> {
    serde_json::from_slice(json).ok().or_else(|| {
        let members: BTreeMap<String, &RawValue> = serde_json::from_slice(json).ok()?;
        let read = |raw: &RawValue| serde_json::from_str(raw.get()).unwrap_or(UNREADABLE.into());
        Some(members.into_iter().map(|(name, raw)| (name, read(raw))).collect())
    })
}

/// A claim that may have a default name.
struct Found<'c> {
    name: String,
    value: Option<&'c Value>,
}

impl<'c> Found<'c> {
    fn at(claims: &'c Claims, path: Option<&Path>, default: &str) -> Self {
        match path {
            Some(path) => Self { name: path.to_string(), value: path.find(claims) },
            None => Self {
                name: default.to_owned(),
                value: claims.get(default).filter(|value| !value.is_null()),
            },
        }
    }

    fn refuse(&self, why: &str) -> Refusal {
        Reason::BadClaim.because(format!("claim `{}` {why}", self.name))
    }

    fn id(&self, value: &Value) -> Result<String, Refusal> {
        let text = scalar(value).ok_or_else(|| self.refuse("is not a string or whole number"))?;
        if text.len() > MAX_NAME_BYTES {
            Err(self.refuse("is longer than 1024 bytes"))
        } else {
            Ok(text)
        }
    }

    /// A value of the wrong shape is refused rather than ignored: no tenant means no isolation.
    fn ids(&self) -> Result<IndexSet<String>, Refusal> {
        let mut ids: IndexSet<_> = match self.value {
            Some(Value::Array(items)) => {
                items.iter().map(|item| self.id(item)).collect::<Result<_, _>>()?
            }
            // Keycloak's `organization`: details by alias. `{"id": "acme"}` is not one of those.
            Some(Value::Object(members)) if members.values().all(Value::is_object) => {
                members.keys().map(|key| self.id(&key.as_str().into())).collect::<Result<_, _>>()?
            }
            single => single.map(|value| self.id(value)).into_iter().collect::<Result<_, _>>()?,
        };
        ids.shift_remove("");
        Ok(ids)
    }
}

impl ClaimSettings {
    pub fn check(&self, report: &mut Report) {
        let lists = [&self.roles, &self.groups, &self.scopes, &self.permissions];
        lists.into_iter().flatten().for_each(|list| list.check(report));
    }

    /// Also says whether the provider calls the e-mail address verified.
    pub fn caller(&self, claims: &Claims) -> Result<(Caller, Option<bool>), Refusal> {
        let subject = Found::at(claims, self.subject.as_ref(), "sub");
        let id =
            subject.value.map(|value| subject.id(value)).transpose()?.filter(|id| !id.is_empty());
        let email = Found::at(claims, self.email.as_ref(), "email").value.and_then(Value::as_str);
        let verified = Found::at(claims, self.email_verified.as_ref(), "email_verified").value;
        let attributes = self
            .attributes
            .iter()
            .filter_map(|(name, path)| Some((name.clone(), path.find(claims)?.clone())));
        let mut unclear = Vec::new();
        let mut list = |setting: &Option<Shorthand<ListClaim>>, kind, usual: &[&str]| {
            ListReader::new(setting.as_deref(), kind, &mut unclear).read_claims(claims, usual)
        };
        let mut caller = Caller {
            id: id.ok_or_else(|| subject.refuse("is missing"))?,
            email: email
                .filter(|email| (1..=MAX_NAME_BYTES).contains(&email.len()))
                .map(str::to_owned),
            roles: list(&self.roles, NameKind::Role, &["roles"]),
            groups: list(&self.groups, NameKind::Group, &["groups"]),
            scopes: list(&self.scopes, NameKind::Scope, &["scope", "scp"]),
            permissions: list(&self.permissions, NameKind::Permission, &["permissions"]),
            attributes: attributes.collect(),
            token_id: claims.get("jti").and_then(scalar),
            issued_at: claims
                .get("iat")
                .and_then(Value::as_f64)
                .and_then(|seconds| Timestamp::from_second(seconds as i64).ok()),
            ..Caller::default()
        };
        caller.set_own_tenants(Found::at(claims, self.tenant.as_ref(), "tenant").ids()?);
        let in_tenants = memberships(claims, self.memberships.as_deref(), &mut unclear)?;
        let on_resources = memberships(claims, self.resource_memberships.as_deref(), &mut unclear)?;
        check_copies(on_resources.len(), caller.tenant.as_slice())?;
        let in_tenant = |(id, roles)| Membership { tenant: Some(id), resource: None, roles };
        let on_resource =
            |(id, roles)| Membership { tenant: caller.tenant.clone(), resource: Some(id), roles };
        caller.memberships = (in_tenants.into_iter().map(in_tenant))
            .chain(on_resources.into_iter().map(on_resource))
            .collect();
        if !caller.has_tenant_memberships() {
            check_copies(caller.tenants.len(), &caller.roles)?;
        }
        caller.unclear = unclear;
        Ok((caller, verified.map(|flag| flag == true || flag == "true")))
    }

    /// A claim that we read, and that the provider left out for being too long.
    pub fn overage<'c>(&self, claims: &'c Claims) -> Option<&'c str> {
        let lists =
            [(&self.roles, "roles"), (&self.groups, "groups"), (&self.permissions, "permissions")];
        let is_read = |name: &&str| {
            lists.iter().any(|(setting, default)| {
                match setting.as_ref().filter(|list| list.paths().next().is_some()) {
                    Some(list) => {
                        list.paths().any(|path| path.0.first().is_some_and(|first| first == name))
                    }
                    None => default == name,
                }
            })
        };
        let distributed =
            claims.get("_claim_names").and_then(Value::as_object).into_iter().flat_map(Map::keys);
        let flagged = claims
            .get("hasgroups")
            .filter(|flag| *flag == true || *flag == "true")
            .map(|_| "groups");
        distributed.map(String::as_str).chain(flagged).find(is_read)
    }
}

/// Each membership, in the caller or in its log line, gets its own copy of these names. So a short
/// token could stand for a huge caller.
fn check_copies(memberships: usize, names: &[String]) -> Result<(), Refusal> {
    let bytes: usize = names.iter().map(|name| size_of::<String>() + name.len()).sum();
    match memberships.saturating_mul(bytes) {
        ..=MAX_COPIED_BYTES => Ok(()),
        _ => Err(Reason::BadClaim.because("its memberships would exceed 512 KiB")),
    }
}

pub fn scalar(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Number(number) if !number.is_f64() => Some(number.to_string()),
        _ => None,
    }
}

/// A list's items, or else the value itself.
pub fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}

fn memberships(
    claims: &Claims,
    setting: Option<&MembershipClaim>,
    unclear: &mut Vec<Unclear>,
) -> Result<Vec<(String, Vec<String>)>, Refusal> {
    let Some(setting) = setting else { return Ok(Vec::new()) };
    let found = Found::at(claims, Some(&setting.claim), "");
    let mut roles = |entry: &Value| {
        let reader = ListReader::new(None, NameKind::MembershipRole, unclear);
        match entry.get(setting.roles.as_deref().unwrap_or("roles")) {
            Some(listed) => reader.read_value(listed, &setting.claim),
            None if entry.is_object() => reader.pass_over(entry, &setting.claim),
            None => reader.read_value(entry, &setting.claim),
        }
    };
    let all: Result<Vec<_>, _> = match found.value {
        None => Ok(Vec::new()),
        Some(Value::Object(by_id)) => by_id
            .iter()
            .map(|(id, entry)| Ok((found.id(&id.as_str().into())?, roles(entry))))
            .collect(),
        Some(Value::Array(entries)) => Result::from_iter(entries.iter().map(|entry| {
            let id = entry
                .get(setting.id.as_deref().unwrap_or("id"))
                .ok_or_else(|| found.refuse("has an entry with no id"))?;
            Ok((found.id(id)?, roles(entry)))
        })),
        Some(_) => Err(found.refuse("is neither an object nor a list")),
    };
    Ok(all?.into_iter().filter(|(id, _)| !id.is_empty()).collect())
}
