//! One entry of `routes`: what it matches and what it asks of the caller.

use std::sync::Arc;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::pattern::{Part, Pattern};
use super::source::{Source, SourceSpec};
use super::{Access, CredentialKind, Demand};
use crate::input::yaml::{At, NodeId, Report, Shorthand};
use crate::input::{Problem, did_you_mean};
use crate::refusal::Refusal;
use crate::request::{Oddities, Oddity, Request};
use crate::vocabulary::{AttributeType, Permission, Vocabulary};

/// The methods that `ANY` stands for.
pub const USUAL_METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
const OTHER_METHODS: [&str; 13] = [
    "ANY",
    "TRACE",
    "QUERY",
    "SEARCH",
    "PURGE",
    "REPORT",
    "PROPFIND",
    "PROPPATCH",
    "MKCOL",
    "COPY",
    "MOVE",
    "LOCK",
    "UNLOCK",
];

#[derive(Deserialize, JsonSchema)]
pub struct RouteSpec {
    /// A method (or `ANY`) and a path, such as `GET /tasks/{id}` or `ANY /files/**`.
    route: Option<At<String>>,
    /// A gRPC method as `package.Service/Method`, or `package.Service/*`.
    grpc: Option<At<String>>,
    /// Only for this host, such as `api.example.com` or `{org}.example.com`.
    host: Option<At<String>>,
    /// The permission needed. With several, all are needed.
    permission: Option<At<Vec<At<String>>>>,
    /// Anyone may pass, with no identity.
    #[serde(default)]
    public: bool,
    /// The kinds of credential accepted. By default, all.
    credentials: Option<At<Vec<CredentialKind>>>,
    /// Where the request names its tenant. By default it acts in the caller's own.
    tenant: Option<Shorthand<SourceSpec>>,
    /// Where the request names its resource.
    id: Option<Shorthand<SourceSpec>>,
    /// Resource attributes to take from the request.
    #[serde(default)]
    #[schemars(with = "std::collections::BTreeMap<String, Shorthand<SourceSpec>>")]
    attributes: IndexMap<At<String>, Shorthand<SourceSpec>>,
    /// What this route accepts in its parameters that is otherwise a 400.
    #[serde(default)]
    allow_in_path: Vec<Oddity>,
}

pub struct Route {
    /// As written, for logs and reports.
    pub name: String,
    pub declared: NodeId,
    /// None for `ANY`.
    pub(super) method: Option<String>,
    pub(super) path: Pattern,
    pub(super) host: Pattern,
    pub(super) allowed_oddities: Oddities,
    /// None accepts every kind.
    pub credentials: Option<Vec<CredentialKind>>,
    pub needs: Needs,
}

#[derive(Default)]
pub struct Needs {
    pub public: bool,
    pub permissions: Vec<Arc<Permission>>,
    pub tenant: Option<Source>,
    id: Option<Source>,
    attributes: Vec<(String, AttributeType, Source)>,
}

impl Route {
    pub(super) fn compile(
        spec: &At<RouteSpec>,
        vocabulary: &Vocabulary,
        report: &mut Report,
    ) -> Option<Self> {
        let permissions = compile_permissions(spec, vocabulary, report);
        let credentials = compile_credentials(spec.credentials.as_ref(), report);
        let (written, parsed) = match (&spec.route, &spec.grpc) {
            (Some(route), None) => (route, parse_http(route)),
            (None, Some(method)) => (method, parse_grpc(method)),
            _ => {
                report.error(spec.node, "a route needs either `route` or `grpc`");
                return None;
            }
        };
        let matcher = report.check(written.node, parsed);
        let (host, name) = match &spec.host {
            Some(host) => {
                (report.check(host.node, Pattern::host(host))?, format!("{written} on {host}"))
            }
            None => (Pattern::any(), written.value.clone()),
        };
        let (method, path) = matcher?;

        let mut source = |spec: &Shorthand<SourceSpec>| {
            report.check(spec.from.node, Source::compile(spec, &path, &host))
        };
        let (tenant, id) =
            (spec.tenant.as_ref().and_then(&mut source), spec.id.as_ref().and_then(&mut source));
        let sources: Vec<_> = spec.attributes.values().map(source).collect();
        let attributes = spec.attributes.keys().zip(sources).filter_map(|(name, source)| {
            let declared = report.check(name.node, attribute_type(name, &permissions, vocabulary));
            Some((name.value.clone(), declared??, source?))
        });
        let attributes = attributes.collect();
        Some(Self {
            name,
            declared: written.node,
            method,
            path,
            host,
            allowed_oddities: spec.allow_in_path.iter().copied().collect(),
            credentials,
            needs: Needs { public: spec.public, permissions, tenant, id, attributes },
        })
    }

    pub fn names_method(&self, method: &str) -> bool {
        self.method.as_deref() == Some(method)
    }

    pub fn accepts(&self, kind: CredentialKind) -> bool {
        self.credentials.as_ref().is_none_or(|kinds| kinds.contains(&kind))
    }
}

impl Needs {
    pub fn demand(&self, request: &Request) -> Result<Demand, Refusal> {
        let read = |source: &Option<Source>| match source {
            Some(source) => Ok::<_, Refusal>(source.read(request)?.map(str::to_owned)),
            None => Ok(None),
        };
        if let Some(source) = self.tenant.as_ref().filter(|source| source.is_odd_in(request)) {
            return Err(source.refuse("is the tenant, so `allow_in_path` does not cover it"));
        }
        let (tenant, id) = (read(&self.tenant)?, read(&self.id)?);
        let mut attributes = Vec::new();
        for (name, declared, source) in &self.attributes {
            if let Some(text) = source.read(request)? {
                let value = declared.read_text(text);
                let wrong_type = || source.refuse(&format!("is not a {declared}"));
                attributes.push((name.clone(), value.ok_or_else(wrong_type)?));
            }
        }
        let accesses = self.permissions.iter().map(|permission| Access {
            attributes: attributes.clone(),
            ..Access::new(permission.clone(), id.clone())
        });
        Ok(Demand { tenant, accesses: accesses.collect(), needs_caller: !self.public })
    }
}

fn compile_permissions(
    spec: &At<RouteSpec>,
    vocabulary: &Vocabulary,
    report: &mut Report,
) -> Vec<Arc<Permission>> {
    let is_restricted = spec.permission.is_some()
        || spec.credentials.is_some()
        || spec.tenant.is_some()
        || spec.id.is_some()
        || !spec.attributes.is_empty();
    let names = spec.permission.as_ref().map_or(&[][..], |names| names);
    if spec.public && is_restricted {
        let message = "a public route takes no permission, credentials, tenant, id or attributes";
        report.error(spec.node, message);
    } else if !spec.public && names.is_empty() {
        report.error(spec.node, "a route needs a `permission`, or `public: true`");
    }
    names.iter().filter_map(|name| report.check(name.node, vocabulary.permission(name))).collect()
}

fn compile_credentials(
    kinds: Option<&At<Vec<CredentialKind>>>,
    report: &mut Report,
) -> Option<Vec<CredentialKind>> {
    let kinds = kinds?;
    if kinds.is_empty() {
        report.error(kinds.node, "no credential is accepted; list one, or leave the key out");
    }
    Some(kinds.value.clone())
}

/// None only where the route has no valid permission, which is reported already.
fn attribute_type(
    name: &str,
    permissions: &[Arc<Permission>],
    vocabulary: &Vocabulary,
) -> Result<Option<AttributeType>, Problem> {
    let mut found = None;
    for Permission { type_name, .. } in permissions.iter().map(Arc::as_ref) {
        let Some(resource) = vocabulary.types.get(type_name) else { continue };
        let declared = resource.attributes.get(name).ok_or_else(|| {
            Problem::error(format!("`{type_name}` declares no attribute `{name}`"))
                .maybe_help(did_you_mean(name, resource.attributes.keys()))
        })?;
        if !declared.fits_in_text() || *found.get_or_insert(declared) != declared {
            return Err(Problem::error(format!("a request cannot supply `{name}` as {declared}")));
        }
    }
    Ok(found.cloned())
}

fn parse_http(route: &str) -> Result<(Option<String>, Pattern), Problem> {
    let [method, path] = route.split_whitespace().collect::<Vec<_>>()[..] else {
        return Err(Problem::error(format!("`{route}` is not a method and a path"))
            .help("write it as GET /tasks/{id}, with ANY for every method"));
    };
    let method = method.to_ascii_uppercase();
    let known = || USUAL_METHODS.iter().chain(&OTHER_METHODS);
    if !known().any(|name| *name == method) {
        return Err(Problem::error(format!("unknown method `{method}`"))
            .help("write one method for each route, or ANY")
            .maybe_help(did_you_mean(&method, known().filter(|_| method.len() > 1))));
    }
    Ok(((method != "ANY").then_some(method), Pattern::path(path)?))
}

fn parse_grpc(written: &str) -> Result<(Option<String>, Pattern), Problem> {
    let is_name = |name: &str| {
        !name.is_empty() && name.bytes().all(|b| b.is_ascii_alphanumeric() || b"_.".contains(&b))
    };
    let (service, method) = written.trim_start_matches('/').split_once('/').unwrap_or_default();
    if !is_name(service) || !(is_name(method) || method == "*") {
        return Err(Problem::error(format!("`{written}` is not a gRPC method"))
            .help("write package.Service/Method, or package.Service/*"));
    }
    let method =
        if method == "*" { Part::Parameter(None) } else { Part::Literal(method.to_owned()) };
    // Matched by path alone: gRPC-Web and Connect reach the same handler with other media types.
    Ok((Some("POST".to_owned()), Pattern(vec![Part::Literal(service.to_owned()), method])))
}
