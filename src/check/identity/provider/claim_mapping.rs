//! A provider's `claims` setting, which says where its claims describe the caller.

use std::borrow::Cow;
use std::collections::BTreeMap;

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};

use crate::check::identity::claims::{
    AmbiguousValue, Claims, ListClaim, ListReader, NameKind, Path, UNREADABLE, is_false, scalar,
};
use crate::check::identity::{Caller, Delegation, Login, Membership};
use crate::common::input::yaml::{At, Report, Shorthand};
use crate::common::ordered_set::OrderedSet;
use crate::common::refusal::{Reason, Refusal};

const MAX_NAME_BYTES: usize = 1024;
const MAX_COPIED_BYTES: usize = 512 << 10;

#[derive(Clone, Debug, Default, Deserialize, JsonSchema, PartialEq)]
pub struct ClaimSettings {
    /// By default `sub`.
    subject: Option<At<Shorthand<SubjectClaim>>>,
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
struct SubjectClaim {
    claim: Option<Path>,
    /// Several claims, of which the first that is not empty counts.
    #[serde(default)]
    first: Vec<Path>,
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

/// A claim's value, if it is present, and its name for error messages.
struct NamedClaim<'c> {
    name: Cow<'static, str>,
    value: Option<&'c Value>,
}

impl<'c> NamedClaim<'c> {
    fn find(claims: &'c Claims, path: Option<&Path>, default: &'static str) -> Self {
        match path {
            Some(path) => Self { name: path.to_string().into(), value: path.find(claims) },
            None => Self {
                name: default.into(),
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

    /// Reads one id or several. A value of the wrong shape is refused rather than ignored, because
    /// a caller without a tenant is not isolated.
    fn ids(&self) -> Result<OrderedSet<String>, Refusal> {
        let mut ids: OrderedSet<_> = match self.value {
            Some(Value::Array(items)) => {
                items.iter().map(|item| self.id(item)).collect::<Result<_, _>>()?
            }
            // Keycloak's `organization` claim maps each alias to an object of details. Requiring
            // objects keeps `{"id": "acme"}` from being read as the tenant `id`.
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
        if let Some(subject) =
            self.subject.as_ref().filter(|s| s.claim.is_some() != s.first.is_empty())
        {
            report.error(subject.node, "give either a claim, or a list of claims under `first`");
        }
    }

    pub fn reads_scopes_as_permissions(&self) -> bool {
        let mut paths = self.permissions.iter().flat_map(|list| list.paths());
        paths.any(|path| path.starts_at("scope") || path.starts_at("scp"))
    }

    fn subject<'c>(&self, claims: &'c Claims) -> NamedClaim<'c> {
        let paths =
            || self.subject.iter().flat_map(|subject| subject.claim.iter().chain(&subject.first));
        let present = paths().find(|path| path.find(claims).is_some_and(|value| value != ""));
        NamedClaim::find(claims, present.or(paths().next()), "sub")
    }

    /// Builds the caller from the claims. Also returns whether the provider says that the e-mail
    /// address is verified.
    pub fn caller(&self, claims: &Claims) -> Result<(Caller, Option<bool>), Refusal> {
        let subject = self.subject(claims);
        let id =
            subject.value.map(|value| subject.id(value)).transpose()?.filter(|id| !id.is_empty());
        let email = NamedClaim::find(claims, self.email.as_ref(), "email");
        if email.value.and_then(Value::as_f64) == Some(UNREADABLE) {
            return Err(email.refuse("cannot be read"));
        }
        let email = email.value.and_then(Value::as_str);
        let verified =
            NamedClaim::find(claims, self.email_verified.as_ref(), "email_verified").value;
        let is_null = match &self.email_verified {
            Some(path) => path.is_null(claims),
            None => claims.get("email_verified").is_some_and(Value::is_null),
        };
        let verified = verified.or(is_null.then_some(&Value::Null));
        let attributes = self
            .attributes
            .iter()
            .filter_map(|(name, path)| Some((name.clone(), path.find(claims)?.clone())));
        let mut ambiguous_values = Vec::new();
        let mut list = |setting: &Option<Shorthand<ListClaim>>, kind, default_claims: &[&str]| {
            ListReader::new(setting.as_deref(), kind, &mut ambiguous_values)
                .read_claims(claims, default_claims)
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
            login: Login::from_claims(claims),
            delegation: Delegation::from_claims(claims),
            ..Caller::default()
        };
        caller.set_own_tenants(NamedClaim::find(claims, self.tenant.as_ref(), "tenant").ids()?);
        let in_tenants = memberships(claims, self.memberships.as_deref(), &mut ambiguous_values)?;
        let on_resources =
            memberships(claims, self.resource_memberships.as_deref(), &mut ambiguous_values)?;
        check_copied_bytes(on_resources.len(), caller.tenant.as_slice())?;
        let in_tenant = |(id, roles)| Membership { tenant: Some(id), resource: None, roles };
        let on_resource =
            |(id, roles)| Membership { tenant: caller.tenant.clone(), resource: Some(id), roles };
        caller.memberships = (in_tenants.into_iter().map(in_tenant))
            .chain(on_resources.into_iter().map(on_resource))
            .collect();
        if !caller.has_tenant_memberships() {
            check_copied_bytes(caller.tenants.len(), &caller.roles)?;
        }
        caller.ambiguous_values = ambiguous_values;
        Ok((caller, verified.map(|flag| flag == true || flag == "true")))
    }

    /// The name of a claim that we read, but that the provider left out for being too long.
    pub fn overage<'c>(&self, claims: &'c Claims) -> Option<&'c str> {
        let lists = [
            (&self.roles, "roles"),
            (&self.groups, "groups"),
            (&self.permissions, "permissions"),
            (&self.scopes, "scope"),
            (&self.scopes, "scp"),
        ];
        let is_read = |name: &&str| {
            let memberships = self.memberships.iter().chain(&self.resource_memberships);
            let paths = self.attributes.values().chain(&self.tenant);
            let mut paths = paths.chain(memberships.map(|setting| &setting.claim));
            paths.any(|path| path.starts_at(name))
                || (self.tenant.is_none() && *name == "tenant")
                || lists.iter().any(|(setting, default)| {
                    match setting.as_ref().filter(|list| list.paths().next().is_some()) {
                        Some(list) => list.paths().any(|path| path.starts_at(name)),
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

/// Bounds the memory that memberships take. Each one, in the caller or in its log line, gets a copy
/// of `names`, so a short token could otherwise expand to a huge caller.
fn check_copied_bytes(memberships: usize, names: &[String]) -> Result<(), Refusal> {
    let bytes: usize = names.iter().map(|name| size_of::<String>() + name.len()).sum();
    match memberships.saturating_mul(bytes) {
        ..=MAX_COPIED_BYTES => Ok(()),
        _ => Err(Reason::BadClaim.because("its memberships would exceed 512 KiB")),
    }
}

fn memberships(
    claims: &Claims,
    setting: Option<&MembershipClaim>,
    ambiguous_values: &mut Vec<AmbiguousValue>,
) -> Result<Vec<(String, Vec<String>)>, Refusal> {
    let Some(setting) = setting else { return Ok(Vec::new()) };
    let claim = NamedClaim::find(claims, Some(&setting.claim), "");
    let mut roles = |entry: &Value| {
        let reader = ListReader::new(None, NameKind::MembershipRole, ambiguous_values);
        match entry.get(setting.roles.as_deref().unwrap_or("roles")) {
            Some(listed) => reader.read_value(listed, &setting.claim),
            None if entry.is_object() => reader.skip_object(entry, &setting.claim),
            None => reader.read_value(entry, &setting.claim),
        }
    };
    let id_key = setting.id.as_deref().unwrap_or("id");
    let all: Result<Vec<_>, _> = match claim.value {
        None => Ok(Vec::new()),
        // Its keys would be taken for tenants, and its roles lost to the real one.
        Some(entry) if entry.get(id_key).is_some_and(|id| id.is_string() || id.is_number()) => {
            Err(claim.refuse("is one entry, which must be in a list"))
        }
        Some(Value::Object(by_id)) => by_id
            .iter()
            .filter(|(_, entry)| !entry.is_null() && !is_false(entry))
            .map(|(id, entry)| Ok((claim.id(&id.as_str().into())?, roles(entry))))
            .collect(),
        Some(Value::Array(entries)) => Result::from_iter(entries.iter().map(|entry| {
            let id = entry.get(id_key).ok_or_else(|| claim.refuse("has an entry with no id"))?;
            Ok((claim.id(id)?, roles(entry)))
        })),
        Some(_) => Err(claim.refuse("is neither an object nor a list")),
    };
    Ok(all?.into_iter().filter(|(id, _)| !id.is_empty()).collect())
}
