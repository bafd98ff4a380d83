//! A compiled route: which requests it matches, and what it asks of them.

use std::sync::Arc;

use super::endpoint::{CompileContext, DeclaredEndpoint, Endpoint};
use super::pattern::{Case, Part, Pattern};
use super::plain::{self, PlainTarget};
use super::query_condition::QueryCondition;
use super::route_spec::{Options, RouteSpec};
use super::values::Bindings;
use super::{Mode, ProtectedResource, Requirements, Source, split_url};
use crate::check::request::{Oddities, Request};
use crate::check::vocabulary::{AcceptedKinds, CredentialKind, Permission, StepUp};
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
    pub(super) query: Vec<QueryCondition>,
    /// From `allow_in_path`.
    pub(super) allowed_oddities: Oddities,
    /// None accepts every kind.
    pub credentials: Option<Vec<CredentialKind>>,
    pub step_up: StepUp,
    pub options: Options,
    pub(super) is_grpc: bool,
    pub target: Target,
}

/// What a route does with the requests that it matches.
pub enum Target {
    Plain(Box<PlainTarget>),
    Endpoint(Box<dyn Endpoint>),
    /// Denies the paths below an endpoint, such as `/graphql/x`. Many servers answer there too, so
    /// no wider route may cover them.
    Closed {
        protocol: &'static str,
    },
}

impl Route {
    pub(super) fn compile(spec: &At<RouteSpec>, context: &mut CompileContext) -> Option<Self> {
        let (vocabulary, report) = (context.vocabulary, &mut *context.report);
        let permissions = plain::compile_permissions(spec, vocabulary, report);
        let credentials = compile_credentials(spec.credentials.as_ref(), report);
        let step_up = compile_step_up(spec, report);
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
        let Matcher { method, path, query } = matcher?;
        let target = PlainTarget::compile(spec, permissions, (&path, &host), context);
        let allowed_oddities = spec.allow_in_path.iter().copied().collect();
        Some(Self {
            name,
            declared: written.node,
            method,
            path,
            host,
            query,
            allowed_oddities,
            credentials,
            step_up,
            options: Options {
                mode: spec.mode,
                identify: spec.identify,
                allow_unverified_email: spec.allow_unverified_email,
                streaming: spec.streaming,
            },
            is_grpc: spec.grpc.is_some(),
            target: Target::Plain(Box::new(target)),
        })
    }

    /// An endpoint takes every method, so that none of them can reach it through a wider route.
    pub(super) fn compile_endpoint(
        declared: &dyn DeclaredEndpoint,
        context: &mut CompileContext,
    ) -> Option<Self> {
        let spec = declared.route();
        let credentials = compile_credentials(spec.credentials, context.report);
        let path = context.report.check(spec.path.node, endpoint_path(spec.path));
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
            query: Vec::new(),
            allowed_oddities: Oddities::default(),
            credentials,
            step_up: StepUp::default(),
            options: spec.options,
            is_grpc: false,
        })
    }

    /// The route that denies the paths below this endpoint. There is none for an endpoint at `/`,
    /// where it would deny every path, or for one that ends in `**`, which takes those paths
    /// itself.
    pub(super) fn closed_below(&self) -> Option<Self> {
        let protocol = self.endpoint()?.protocol();
        self.path.parts.last().filter(|last| **last != Part::Rest).map(|_| Self {
            name: format!("below {}", self.name),
            path: Pattern::of([&self.path.parts[..], &[Part::Rest]].concat()),
            query: Vec::new(),
            host: self.host.clone(),
            method: None,
            credentials: None,
            step_up: StepUp::default(),
            target: Target::Closed { protocol },
            ..*self
        })
    }

    pub fn endpoint(&self) -> Option<&dyn Endpoint> {
        if let Target::Endpoint(endpoint) = &self.target { Some(&**endpoint) } else { None }
    }

    pub fn protected_resource(&self) -> Option<&ProtectedResource> {
        self.endpoint()?.protected_resource()
    }

    /// Whether a token for this audience is accepted at one of the endpoint's addresses.
    pub fn may_have_audience(&self, audience: &str) -> bool {
        let fits = |(_, path): (&str, &str)| {
            let segments = Vec::from_iter(path.split('/').filter(|segment| !segment.is_empty()));
            self.path.matches(&segments, Case::Exact)
        };
        self.protected_resource().is_some_and(|resource| match &resource.audience {
            Some(listed) => listed.iter().any(|known| known == audience),
            None => split_url(audience).is_some_and(fits),
        })
    }

    /// Whether it is an endpoint of this protocol.
    pub fn has_protocol(&self, protocol: &str) -> bool {
        self.endpoint().is_some_and(|endpoint| endpoint.protocol() == protocol)
    }

    /// Each permission that the route can ask for, and whether it comes with a tenant from the request.
    pub fn permissions(&self) -> Vec<(&Permission, bool)> {
        match &self.target {
            Target::Plain(target) => {
                let names_tenant = target.bindings.tenant.is_some();
                target.permissions.iter().map(|p| (&**p, names_tenant)).collect()
            }
            Target::Endpoint(endpoint) => {
                let mut permissions = Vec::new();
                for rule in endpoint.rules() {
                    let names_tenant =
                        rule.bindings.tenant.is_some() || endpoint.tenant().is_some();
                    permissions.extend(rule.permissions.iter().map(|p| (&**p, names_tenant)));
                }
                permissions
            }
            Target::Closed { .. } => Vec::new(),
        }
    }

    /// Each set of permissions that the route can ask for, with what it reads for them.
    pub fn rules(&self) -> Vec<(&[Arc<Permission>], &Bindings)> {
        let plain = self.plain().map(|target| (&target.permissions[..], &target.bindings));
        let rules = self.endpoint().into_iter().flat_map(Endpoint::rules);
        plain.into_iter().chain(rules.map(|rule| (rule.permissions, rule.bindings))).collect()
    }

    /// The query parameters, headers and extensions that the route reads, and that the log shows.
    pub fn parameters(&self) -> impl Iterator<Item = &Source> {
        let plain = self.plain().into_iter().flat_map(|target| target.bindings.logged_sources());
        let all = plain.chain(self.endpoint().and_then(Endpoint::tenant));
        all.filter(|source| source.is_parameter())
    }

    pub(super) fn sources(&self) -> impl Iterator<Item = &Source> {
        let plain = self.plain().into_iter().flat_map(|target| target.bindings.sources());
        plain.chain(self.endpoint().and_then(Endpoint::tenant))
    }

    pub(super) fn requirements(&self, request: &Request) -> Result<Requirements, Refusal> {
        match &self.target {
            Target::Plain(target) => target.requirements(request),
            Target::Endpoint(endpoint) => endpoint.requirements(request),
            Target::Closed { protocol } => {
                Err(Reason::NoRoute.because(format!("the path is below a {protocol} endpoint")))
            }
        }
    }

    /// Whether a plain route that matches the same request wins over this endpoint or closed route.
    /// It wins only if it names OPTIONS, or was written for paths below the endpoint.
    pub(super) fn yields_to(&self, plain: &Self) -> bool {
        let depth = plain.path.long_capture().map_or(plain.path.parts.len(), |start| start + 1);
        let mut pairs = self.path.parts.iter().zip(&plain.path.parts);
        plain.names_method("OPTIONS")
            || (self.is_closed()
                && depth >= self.path.parts.len()
                && pairs.all(|(own, other)| !own.has_text() || other.has_text()))
    }

    /// Whether a server may run the protected plain route instead, since that is more literal in some
    /// segment of a path of this length.
    pub(super) fn has_rival_in(&self, plain: &Self, length: usize) -> bool {
        let [own, other] = [self, plain].map(|r| r.path.stretched_to(length).into_iter().flatten());
        let is_outdone = |(own, other): (&Part, &Part)| {
            other.has_text() && own.compare(other).is_none_or(|order| order.is_lt())
        };
        !plain.is_public() && own.zip(other).any(is_outdone)
    }

    pub fn takes_any_host(&self) -> bool {
        self.host.is_any()
    }

    pub fn is_plain(&self) -> bool {
        self.plain().is_some()
    }

    pub fn plain(&self) -> Option<&PlainTarget> {
        if let Target::Plain(target) = &self.target { Some(target) } else { None }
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

fn compile_step_up(route: &RouteSpec, report: &mut Report) -> StepUp {
    let Some(spec) = &route.step_up else { return StepUp::default() };
    let step_up = StepUp::new(spec).and_then(|step_up| match step_up == StepUp::default() {
        _ if route.public => Err(Problem::error("a public route cannot ask for a login")),
        true => Err(Problem::error("give `acr`, `amr` or `max_age`")),
        false => Ok(step_up),
    });
    report.check(spec.node, step_up).unwrap_or_default()
}

fn endpoint_path(written: &str) -> Result<Pattern, Problem> {
    let path = Pattern::path(written)?;
    match path.long_capture() {
        Some(_) => Err(Problem::error("an endpoint's path cannot have {name=**}")),
        None => Ok(path),
    }
}

/// What a route's `route` or `grpc` says.
struct Matcher {
    method: Option<String>,
    path: Pattern,
    query: Vec<QueryCondition>,
}

fn parse_http(route: &str) -> Result<Matcher, Problem> {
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
    let (path, query) = match path.split_once('?') {
        Some((path, query)) => (path, QueryCondition::parse_all(query)?),
        None => (path, Vec::new()),
    };
    Ok(Matcher { method: (method != "ANY").then_some(method), path: Pattern::path(path)?, query })
}

fn parse_grpc(written: &str) -> Result<Matcher, Problem> {
    let (service, method) = written.trim_start_matches('/').split_once('/').unwrap_or_default();
    if !is_name(service, b"_.") || !(is_name(method, b"_.") || method == "*") {
        return Err(Problem::error(format!("`{written}` is not a gRPC method"))
            .help("write package.Service/Method, or package.Service/*"));
    }
    let method = if method == "*" { Part::Parameter } else { Part::Literal(method.to_owned()) };
    // Matched by path alone: gRPC-Web and Connect reach the same handler with other media types.
    let path = Pattern::of(vec![Part::Literal(service.to_owned()), method]);
    Ok(Matcher { method: Some("POST".to_owned()), path, query: Vec::new() })
}
