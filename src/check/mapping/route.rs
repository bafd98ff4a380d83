//! A compiled route: which requests it matches, and what it asks of them.

use super::endpoint::{CompileContext, DeclaredEndpoint, Endpoint};
use super::pattern::{Part, Pattern};
use super::plain::{self, PlainTarget};
use super::route_spec::{Options, RouteSpec};
use super::{Mode, Requirements, Source};
use crate::check::request::{Oddities, Request};
use crate::check::vocabulary::{AcceptedKinds, CredentialKind, Permission, Vocabulary};
use crate::common::input::yaml::{At, NodeId, Report};
use crate::common::input::{Problem, did_you_mean};
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::is_name;

/// The methods that `ANY` stands for.
pub const COMMON_METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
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

pub struct Route {
    /// The route as api.yaml writes it, for logs and reports.
    pub name: String,
    /// Where api.yaml declares the route, for reporting problems.
    pub declared: NodeId,
    /// None for `ANY`.
    pub(super) method: Option<String>,
    pub(super) path: Pattern,
    pub(super) host: Pattern,
    /// From `allow_in_path`.
    pub(super) allowed_oddities: Oddities,
    /// None accepts every kind.
    pub credentials: Option<Vec<CredentialKind>>,
    pub options: Options,
    pub target: Target,
}

/// What a route does with the requests that it matches.
pub enum Target {
    Plain(PlainTarget),
    Endpoint(Box<dyn Endpoint>),
    /// Denies the paths below an endpoint, such as `/graphql/x`. Many servers answer there too, so
    /// no wider route may cover them.
    Closed {
        protocol: &'static str,
    },
}

impl Route {
    pub(super) fn compile(
        spec: &At<RouteSpec>,
        vocabulary: &Vocabulary,
        report: &mut Report,
    ) -> Option<Self> {
        let permissions = plain::compile_permissions(spec, vocabulary, report);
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
        let (host, name) = compile_host(spec.host.as_ref(), written, report)?;
        let (method, path) = matcher?;
        let target = Target::Plain(PlainTarget::compile(
            spec,
            permissions,
            (&path, &host),
            vocabulary,
            report,
        ));
        let allowed_oddities = spec.allow_in_path.iter().copied().collect();
        Some(Self {
            name,
            declared: written.node,
            method,
            path,
            host,
            allowed_oddities,
            credentials,
            options: Options {
                mode: spec.mode,
                identify: spec.identify,
                allow_unverified_email: spec.allow_unverified_email,
                streaming: spec.streaming,
            },
            target,
        })
    }

    /// An endpoint takes every method, so that none of them can reach it through a wider route.
    pub(super) fn compile_endpoint(
        declared: &dyn DeclaredEndpoint,
        context: &mut CompileContext,
    ) -> Option<Self> {
        let spec = declared.route();
        let credentials = compile_credentials(spec.credentials, context.report);
        let path = context.report.check(spec.path.node, Pattern::path(spec.path));
        let name = format!("{} {}", spec.protocol, spec.path);
        let (host, name) = compile_host(spec.host, &name, context.report)?;
        let path = path?;
        Some(Self {
            target: Target::Endpoint(declared.compile(&path, &host, context)?),
            name,
            declared: spec.path.node,
            method: None,
            path,
            host,
            allowed_oddities: Oddities::default(),
            credentials,
            options: spec.options,
        })
    }

    /// The route that denies the paths below this endpoint. There is none for an endpoint at `/`,
    /// where it would deny every path, or for one that ends in `**`, which takes those paths
    /// itself.
    pub(super) fn closed_below(&self) -> Option<Self> {
        let protocol = self.endpoint()?.protocol();
        self.path.0.last().filter(|last| **last != Part::Rest).map(|_| Self {
            name: format!("below {}", self.name),
            path: Pattern([&self.path.0[..], &[Part::Rest]].concat()),
            host: self.host.clone(),
            method: None,
            credentials: None,
            target: Target::Closed { protocol },
            ..*self
        })
    }

    pub fn endpoint(&self) -> Option<&dyn Endpoint> {
        if let Target::Endpoint(endpoint) = &self.target { Some(&**endpoint) } else { None }
    }

    /// Whether it is an endpoint of this protocol.
    pub fn has_protocol(&self, protocol: &str) -> bool {
        self.endpoint().is_some_and(|endpoint| endpoint.protocol() == protocol)
    }

    /// Each permission that the route can ask for, and whether it comes with a tenant from the request.
    pub fn permissions(&self) -> Vec<(&Permission, bool)> {
        match &self.target {
            Target::Plain(target) => {
                target.permissions.iter().map(|p| (&**p, target.tenant.is_some())).collect()
            }
            Target::Endpoint(endpoint) => {
                let mut permissions = Vec::new();
                for rule in endpoint.rules() {
                    let names_tenant = rule.tenant.is_some() || endpoint.tenant().is_some();
                    permissions.extend(rule.permissions.iter().map(|p| (&**p, names_tenant)));
                }
                permissions
            }
            Target::Closed { .. } => Vec::new(),
        }
    }

    /// The query parameters and headers that the route reads.
    pub fn parameters(&self) -> impl Iterator<Item = &Source> {
        self.sources().filter(|source| source.is_parameter())
    }

    pub(super) fn sources(&self) -> impl Iterator<Item = &Source> {
        let plain =
            if let Target::Plain(target) = &self.target { Some(target.sources()) } else { None };
        plain.into_iter().flatten().chain(self.endpoint().and_then(Endpoint::tenant))
    }

    pub fn requirements(&self, request: &Request) -> Result<Requirements, Refusal> {
        let mut requirements = match &self.target {
            Target::Plain(target) => target.requirements(request)?,
            Target::Endpoint(endpoint) => endpoint.requirements(request)?,
            Target::Closed { protocol } => {
                return Err(
                    Reason::NoRoute.because(format!("the path is below a {protocol} endpoint"))
                );
            }
        };
        let read = |source: &Source| {
            Some((source.written.clone(), source.read(request).ok()?.map(str::to_owned)))
        };
        requirements.parameters = self.parameters().filter_map(read).collect();
        Ok(requirements)
    }

    /// Whether a plain route that matches the same request wins over this endpoint or closed route.
    /// It wins only if it names OPTIONS, or was written for paths below the endpoint.
    pub(super) fn yields_to(&self, plain: &Self) -> bool {
        plain.names_method("OPTIONS")
            || (self.is_closed() && plain.path.0.len() >= self.path.0.len())
    }

    pub fn is_public(&self) -> bool {
        matches!(&self.target, Target::Plain(target) if target.public)
    }

    /// Whether its own `mode` lets denials through.
    pub fn is_audited(&self) -> bool {
        self.options.mode.is_some_and(|mode| mode != Mode::Enforce)
    }

    /// Whether this route only denies the paths below an endpoint.
    pub fn is_closed(&self) -> bool {
        matches!(self.target, Target::Closed { .. })
    }

    pub fn names_method(&self, method: &str) -> bool {
        self.method.as_deref() == Some(method)
    }

    pub fn accepted_kinds(&self) -> AcceptedKinds<'_> {
        AcceptedKinds(self.credentials.as_deref())
    }
}

/// The host's pattern, and the route's name with its host.
fn compile_host(
    host: Option<&At<String>>,
    name: &str,
    report: &mut Report,
) -> Option<(Pattern, String)> {
    match host {
        Some(host) => {
            Some((report.check(host.node, Pattern::host(host))?, format!("{name} on {host}")))
        }
        None => Some((Pattern::any(), name.to_owned())),
    }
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

fn parse_http(route: &str) -> Result<(Option<String>, Pattern), Problem> {
    let [method, path] = route.split_whitespace().collect::<Vec<_>>()[..] else {
        return Err(Problem::error(format!("`{route}` is not a method and a path"))
            .help("write it as GET /tasks/{id}, with ANY for every method"));
    };
    let method = method.to_ascii_uppercase();
    let known = || COMMON_METHODS.iter().chain(&OTHER_METHODS);
    if !known().any(|name| *name == method) {
        return Err(Problem::error(format!("unknown method `{method}`"))
            .help("write one method for each route, or ANY")
            .maybe_help(did_you_mean(&method, known().filter(|_| method.len() > 1))));
    }
    Ok(((method != "ANY").then_some(method), Pattern::path(path)?))
}

fn parse_grpc(written: &str) -> Result<(Option<String>, Pattern), Problem> {
    let (service, method) = written.trim_start_matches('/').split_once('/').unwrap_or_default();
    if !is_name(service, b"_.") || !(is_name(method, b"_.") || method == "*") {
        return Err(Problem::error(format!("`{written}` is not a gRPC method"))
            .help("write package.Service/Method, or package.Service/*"));
    }
    let method =
        if method == "*" { Part::Parameter(None) } else { Part::Literal(method.to_owned()) };
    // Matched by path alone: gRPC-Web and Connect reach the same handler with other media types.
    Ok((Some("POST".to_owned()), Pattern(vec![Part::Literal(service.to_owned()), method])))
}
