//! The identity headers: which are set on an allowed request, and which are taken from it.

use std::borrow::Cow;
use std::sync::Arc;

use indexmap::IndexMap;
use jiff::Timestamp;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use super::Facts;
use crate::identity::API_KEY_HEADER;
use crate::input::yaml::{At, Report};
use crate::input::{Problem, did_you_mean};
use crate::refusal::{Reason, Refusal};
use crate::request::{RawRequest, same_when_folded};

/// Envoy fails a request whose headers pass about 60 KiB.
const MAX_IDENTITY_BYTES: usize = 16 << 10;

/// `%` keeps the encoding one-to-one, `,` separates list items, and outer spaces get trimmed.
const ESCAPED: &AsciiSet = &CONTROLS.add(b'%').add(b',').add(b' ');

/// Some frameworks route by these instead of the path that we checked.
const PATH_OVERRIDES: [&str; 2] = ["x-original-url", "x-rewrite-url"];

const RESERVED: [&str; 14] = [
    "host",
    "authorization",
    "cookie",
    "connection",
    "upgrade",
    "te",
    "trailer",
    "keep-alive",
    "transfer-encoding",
    "content-length",
    "content-type",
    "content-encoding",
    "proxy-connection",
    API_KEY_HEADER,
];

/// Each field's name in `headers.add`, and its header unless renamed.
const FIELDS: [(&str, Field, Option<&str>); 11] = [
    ("subject", Field::Subject, Some("x-user-id")),
    ("email", Field::Email, Some("x-user-email")),
    ("tenant", Field::Tenant, Some("x-tenant-id")),
    ("roles", Field::Roles, Some("x-user-roles")),
    ("auth_method", Field::Method, Some("x-auth-method")),
    ("issuer", Field::Issuer, Some("x-auth-issuer")),
    ("api_key_id", Field::ApiKeyId, Some("x-api-key-id")),
    ("stream_expiry", Field::StreamExpiry, Some("x-auth-expires-at")),
    ("permissions", Field::Permissions, None),
    ("scopes", Field::Scopes, None),
    ("groups", Field::Groups, None),
];

#[derive(Clone, Default, Deserialize, JsonSchema, PartialEq)]
pub struct HeaderSettings {
    /// New names for the standard identity headers, such as `x-user-id: x-acme-user`.
    #[serde(default)]
    #[schemars(with = "std::collections::BTreeMap<String, String>")]
    rename: IndexMap<At<String>, At<String>>,
    /// More headers, each with the field that it carries, such as `x-user-scopes: scopes`.
    #[serde(default)]
    #[schemars(with = "std::collections::BTreeMap<String, String>")]
    add: IndexMap<At<String>, At<String>>,
    /// More headers to take from every request. A name ending in `*` is a prefix.
    #[serde(default)]
    remove: Vec<At<String>>,
    /// Whether the application gets the headers that tokens arrive in. By default it does.
    forward_bearer_token: Option<bool>,
}

#[derive(Clone)]
enum Field {
    Subject,
    Email,
    Tenant,
    Roles,
    Method,
    Issuer,
    ApiKeyId,
    StreamExpiry,
    Permissions,
    Scopes,
    Groups,
    Attribute(String),
}

pub struct HeaderRules {
    carried: Vec<(Arc<str>, Field)>,
    /// Never the client's to send. Includes the carried ones.
    owned: Vec<Arc<str>>,
    owned_prefixes: Vec<String>,
}

/// No name is in both lists, since Envoy removes after it sets.
#[derive(Debug, Default)]
pub struct HeaderChanges {
    pub set: Vec<(Arc<str>, String)>,
    pub remove: Vec<Arc<str>>,
}

impl Default for HeaderRules {
    fn default() -> Self {
        let standard =
            FIELDS.into_iter().filter_map(|(_, field, name)| Some((name?.into(), field)));
        let carried: Vec<(Arc<str>, _)> = standard.collect();
        let stripped = PATH_OVERRIDES.into_iter().chain([API_KEY_HEADER]).map(Arc::from);
        let owned = carried.iter().map(|(name, _)| name.clone()).chain(stripped).collect();
        Self { carried, owned, owned_prefixes: Vec::new() }
    }
}

impl HeaderRules {
    pub fn compile(
        settings: &HeaderSettings,
        token_headers: &[String],
        key_headers: &[At<String>],
        report: &mut Report,
    ) -> Self {
        // The standard names stay owned after a rename: some code may still trust them.
        let mut rules = Self::default();
        let mut new = Vec::new();
        for (from, to) in &settings.rename {
            match rules.carried.iter().position(|(name, _)| name.eq_ignore_ascii_case(from)) {
                Some(position) => new.push((to, rules.carried.remove(position).1)),
                None => {
                    let problem =
                        Problem::error(format!("`{from}` is not a standard identity header"));
                    let known = Self::standard_names();
                    report.add(from.node, problem.maybe_help(did_you_mean(from, known)));
                }
            }
        }
        for (name, field) in &settings.add {
            new.extend(report.check(field.node, Field::parse(field)).map(|field| (name, field)));
        }
        for (written, field) in new {
            let Some(name) = report.check(written.node, check_name(written)) else { continue };
            if rules.carried.iter().any(|(taken, _)| same_when_folded(taken, &name)) {
                report.error(written.node, format!("`{name}` already carries another field"));
            }
            rules.own(&name);
            rules.carried.push((name.into(), field));
        }
        for written in &settings.remove {
            match written.strip_suffix('*') {
                Some(prefix) => {
                    rules.owned_prefixes.extend(report.check(written.node, check_prefix(prefix)))
                }
                None => report
                    .check(written.node, check_name(written))
                    .iter()
                    .for_each(|n| rules.own(n)),
            }
        }
        for written in key_headers.iter().filter(|name| !name.eq_ignore_ascii_case(API_KEY_HEADER))
        {
            report.check(written.node, check_name(written)).iter().for_each(|name| rules.own(name));
        }
        if settings.forward_bearer_token == Some(false) {
            token_headers.iter().for_each(|name| rules.own(name));
        }
        rules
    }

    pub fn standard_names() -> impl Iterator<Item = &'static str> {
        FIELDS.into_iter().filter_map(|(_, _, header)| header)
    }

    fn own(&mut self, name: &str) {
        if !self.owned.iter().any(|owned| **owned == *name) {
            self.owned.push(name.into());
        }
    }

    pub fn owns(&self, name: &str) -> bool {
        self.owned.iter().any(|owned| same_when_folded(owned, name))
            || self.owned_prefixes.iter().any(|prefix| has_folded_prefix(name, prefix))
    }

    pub fn changes(
        &self,
        request: &RawRequest,
        facts: &Facts,
        tenant: Option<&str>,
    ) -> Result<HeaderChanges, Refusal> {
        let sent = &request.headers;
        // Envoy passes Connection on with an upgrade, and a later proxy would drop what it names.
        let options = sent.all("connection").flat_map(|value| value.split(|byte| *byte == b','));
        if options.filter_map(|name| str::from_utf8(name).ok()).any(|name| self.owns(name.trim())) {
            return Err(Reason::AmbiguousRequest.because("`connection` names an identity header"));
        }
        let values =
            self.carried.iter().map(|(name, field)| (name.clone(), field.encoded(facts, tenant)));
        let mut set: Vec<_> = values.filter(|(_, value)| !value.is_empty()).collect();
        if let Some(expiry) = stream_expiry(facts) {
            // To Envoy, 0 means no limit.
            let left = expiry.duration_since(request.time).as_millis().clamp(1, i32::MAX.into());
            set.push(("x-envoy-upstream-stream-duration-ms".into(), left.to_string()));
        }
        if set.iter().map(|(_, value)| value.len()).sum::<usize>() > MAX_IDENTITY_BYTES {
            return Err(Reason::TooLarge.because("the identity headers would exceed 16 KiB"));
        }
        let is_set = |name: &str| set.iter().any(|(set, _)| **set == *name);
        // Owned names go even when unseen, since `allowed_headers` can hide them from us.
        let mut remove: Vec<_> = self.owned.iter().filter(|name| !is_set(name)).cloned().collect();
        for (name, _) in sent.iter().filter(|(name, _)| self.owns(name) && !is_set(name)) {
            if !remove.iter().any(|listed| **listed == *name) {
                let invalid = |_| Reason::MalformedRequest.because("a header's name is invalid");
                remove.push(http::HeaderName::try_from(name).map_err(invalid)?.as_str().into());
            }
        }
        Ok(HeaderChanges { set, remove })
    }
}

impl Field {
    fn parse(name: &str) -> Result<Self, Problem> {
        if let Some(attribute) = name.strip_prefix("attributes.") {
            return Ok(Self::Attribute(attribute.to_owned()));
        }
        let known = FIELDS.into_iter().find(|(known, _, _)| *known == name);
        known.map(|(_, field, _)| field).ok_or_else(|| {
            let known = FIELDS.iter().map(|field| field.0).chain(["attributes.NAME"]);
            Problem::error(format!("unknown field `{name}`")).maybe_help(did_you_mean(name, known))
        })
    }

    /// Empty where there is no value.
    fn encoded(&self, facts: &Facts, tenant: Option<&str>) -> String {
        let (Some(caller), Some(principal)) = (&facts.caller, &facts.principal) else {
            return String::new();
        };
        match self {
            Self::Subject => encode(caller.user_id()),
            Self::Email => encode(&caller.email),
            Self::Tenant => encode(tenant),
            Self::Roles => encode(&principal.roles),
            Self::Method => encode([caller.method.name()]),
            Self::Issuer => encode(&caller.issuer),
            Self::ApiKeyId => encode(caller.api_key_id()),
            Self::StreamExpiry => encode(stream_expiry(facts).map(|expiry| format!("{expiry:.0}"))),
            Self::Permissions => encode(&principal.permissions),
            Self::Scopes => encode(&caller.scopes),
            Self::Groups => encode(&caller.groups),
            Self::Attribute(name) => match caller.attributes.get(name) {
                Some(Value::Array(items)) => encode(items.iter().map(json_text)),
                single => encode(single.map(json_text)),
            },
        }
    }
}

fn stream_expiry(facts: &Facts) -> Option<Timestamp> {
    facts
        .principal
        .as_ref()
        .and(facts.caller.as_ref())?
        .expires_at
        .filter(|_| facts.route.is_some_and(|route| route.options.streaming))
}

fn json_text(value: &Value) -> Cow<'_, str> {
    value.as_str().map_or_else(|| value.to_string().into(), Cow::from)
}

fn encode(items: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let mut encoded = String::new();
    for (position, item) in items.into_iter().enumerate() {
        encoded.extend((position > 0).then_some(','));
        encoded.extend(utf8_percent_encode(item.as_ref(), ESCAPED));
    }
    encoded
}

fn has_folded_prefix(name: &str, prefix: &str) -> bool {
    name.get(..prefix.len()).is_some_and(|start| same_when_folded(start, prefix))
}

fn check_name(written: &str) -> Result<String, Problem> {
    let name = written.to_ascii_lowercase();
    if name.is_empty()
        || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    {
        Err(Problem::error("a header's name takes letters, digits, `-` and `_`"))
    } else if RESERVED.iter().any(|reserved| same_when_folded(reserved, &name))
        || ["x-envoy-", "grpc-"].iter().any(|prefix| name.starts_with(prefix))
    {
        Err(Problem::error(format!("`{name}` has a meaning of its own, and cannot be used here")))
    } else {
        Ok(name)
    }
}

fn check_prefix(written: &str) -> Result<String, Problem> {
    let prefix = check_name(written)?;
    match RESERVED.iter().find(|name| **name != API_KEY_HEADER && has_folded_prefix(name, &prefix))
    {
        Some(name) => Err(Problem::error(format!("this prefix would remove `{name}`"))),
        None => Ok(prefix),
    }
}
