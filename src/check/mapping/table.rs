//! Picks the one route for a request: by host, then path, then query, then method.

use std::cmp::Ordering;

use super::endpoint::{CompileContext, DeclaredEndpoint};
use super::index::{Index, Passed, Probe, accepted_methods, rivals};
use super::matched::Match;
use super::pattern::{Case, Part};
use super::route::{COMMON_METHODS, Route, Target};
use super::route_spec::RouteSpec;
use super::suffixes::Suffixes;
use super::values::message::Descriptors;
use crate::check::request::{Oddities, Oddity, OwnedRequest, Path, Query, Reading, Request, Trim};
use crate::check::vocabulary::Permission;
use crate::common::input::Problem;
use crate::common::input::yaml::At;
use crate::common::ordered_set::OrderedSet;
use crate::common::refusal::{Reason, Refusal};

#[derive(Default)]
pub struct RouteTable {
    routes: Vec<Route>,
    /// How many of the routes api.yaml declares. The rest, which come last, close the paths below
    /// endpoints.
    declared_count: usize,
    has_grpc: bool,
    plain_index: Index,
    /// Endpoints and the paths below them are indexed apart, so that no wider route can take them.
    endpoint_index: Index,
    pub(super) suffixes: Suffixes,
    /// Whether a request may name a second method in a header.
    pub allows_method_override: bool,
    descriptors: Descriptors,
}

/// The keys of api.yaml that say how requests are routed.
#[derive(Default)]
pub struct TableSpec<'s> {
    pub routes: &'s [At<RouteSpec>],
    pub endpoints: &'s [&'s dyn DeclaredEndpoint],
    pub path_suffixes: &'s [At<String>],
    pub method_override: bool,
    pub descriptors: &'s [At<String>],
}

impl RouteTable {
    pub fn compile(spec: &TableSpec, context: &mut CompileContext) -> Self {
        let mut table = Self {
            suffixes: Suffixes::compile(spec.path_suffixes, context.report),
            allows_method_override: spec.method_override,
            ..Self::default()
        };
        context.add_descriptors(spec.descriptors);
        let endpoints = spec.endpoints.iter();
        let mut all: Vec<_> =
            endpoints.filter_map(|spec| Route::compile_endpoint(*spec, context)).collect();
        let closed: Vec<_> = all.iter().filter_map(Route::closed_below).collect();
        all.extend(spec.routes.iter().filter_map(|spec| Route::compile(spec, context)));
        for route in all {
            let declared = route.declared;
            context.report.check(declared, table.insert(route));
        }
        table.descriptors = std::mem::take(&mut context.descriptors);
        table.declared_count = table.routes.len();
        for route in closed {
            // This fails only if a declared endpoint takes those paths already.
            drop(table.insert(route));
        }
        table
    }

    fn insert(&mut self, route: Route) -> Result<(), Problem> {
        let is_duplicate = |other: &&Route| match (&route.target, &other.target) {
            (Target::Plain(_), Target::Plain(_)) => {
                (&other.method, &other.path.parts, &other.query)
                    == (&route.method, &route.path.parts, &route.query)
            }
            (_, Target::Endpoint(_)) => {
                other.path.is_equivalent_but_for_case(&route.path) && !route.names_method("OPTIONS")
            }
            _ => false,
        };
        let filed = [&mut self.plain_index, &mut self.endpoint_index].map(|i| i.filed_with(&route));
        let mut same_pattern = filed.iter().flatten().filter_map(|index| self.routes.get(*index));
        if let Some(other) = same_pattern.find(is_duplicate) {
            let message = format!("`{}` matches the same requests as `{}`", route.name, other.name);
            return Err(Problem::error(message).help("keep one of the two"));
        }
        let index = if route.is_plain() { &mut self.plain_index } else { &mut self.endpoint_index };
        index.insert(&route, self.routes.len());
        self.has_grpc |= route.is_grpc;
        self.routes.push(route);
        Ok(())
    }

    /// The routes and endpoints that the bundle declares.
    pub fn routes(&self) -> &[Route] {
        self.routes.get(..self.declared_count).unwrap_or_default()
    }

    /// The declared routes, and those that close the paths below endpoints.
    pub(super) fn with_closed_paths(&self) -> &[Route] {
        &self.routes
    }

    /// Every method that some route may take.
    pub fn methods(&self) -> impl Iterator<Item = &str> {
        let named = self.routes.iter().filter_map(|route| route.method.as_deref());
        OrderedSet::from_iter(COMMON_METHODS.into_iter().chain(named)).into_iter()
    }

    /// Whether policies see HEAD for this permission. A route for GET takes HEAD too, and shows them GET.
    pub fn is_only_for_head(&self, permission: &Permission) -> bool {
        let is_asked_with = |methods: &[Option<&str>]| {
            let routes =
                self.routes().iter().filter(|route| methods.contains(&route.method.as_deref()));
            let mut asked = routes.flat_map(Route::rules).flat_map(|(permissions, _)| permissions);
            asked.any(|other| other.index == permission.index)
        };
        is_asked_with(&[Some("HEAD")]) && !is_asked_with(&[Some("GET"), None])
    }

    /// The path of the bundle's only endpoint of this protocol, for requests that name no path.
    pub fn only_endpoint_path(&self, protocol: &str) -> Result<String, Problem> {
        let endpoints =
            Vec::from_iter(self.routes().iter().filter(|route| route.has_protocol(protocol)));
        let path = match endpoints.as_slice() {
            [] => return Err(Problem::error(format!("the bundle has no {protocol} endpoint"))),
            [only] if only.host.is_any() => only.path.as_literal(),
            _ => None,
        };
        let example = protocol.to_lowercase();
        path.ok_or_else(|| {
            Problem::error(format!("name the {protocol} endpoint, as in POST /{example}"))
        })
    }

    /// Gives a described gRPC call the message that an author has written as JSON.
    pub fn set_message(
        &self,
        call: &mut OwnedRequest,
        json: &serde_json::Value,
    ) -> Result<(), Problem> {
        let message = self.descriptors.request_of(&String::from_utf8_lossy(&call.target))?;
        call.set_grpc_message(&message.encode(json)?);
        Ok(())
    }

    /// Whether some server might run a route that fits `predicate` for this request, in any reading
    /// of its path. This also works for a path that we refuse.
    pub fn may_reach(
        &self,
        request: &Request,
        method: &str,
        predicate: impl Fn(&Route) -> bool,
    ) -> bool {
        let Ok(mut readings) = request.path.other_readings() else {
            return self.routes.iter().any(predicate);
        };
        readings.push(request.path.our_reading());
        let labels = &Vec::from_iter(request.host.rsplit('.'));
        let probe = Probe { labels, method, query: &request.query, case: Case::Exact };
        readings.iter().any(|reading| {
            match self.routes_for(probe, reading, &mut Passed::default()) {
                Ok(mut routes) => routes.any(&predicate),
                Err(_) => self.routes.iter().any(&predicate),
            }
        })
    }

    /// The request's route. Refuses a path that another server could route differently.
    pub fn find(&self, request: &Request, method: &str) -> Result<Match<'_>, Refusal> {
        let matched = self.find_by_url(request, method)?;
        // A route that spells out the service was written for such calls.
        let is_passed_over = |grpc: &Route| {
            !grpc.is_public() && grpc.path.parts.first() != matched.route.path.parts.first()
        };
        if self.may_be_connect_call(request, method, is_passed_over) {
            return Err(
                Reason::AmbiguousRequest.because("a Connect server would run this GET as a call")
            );
        }
        Ok(matched)
    }

    /// Whether the request may be a Connect call by GET to a `grpc` route that fits `predicate`.
    pub(super) fn may_be_connect_call(
        &self,
        request: &Request,
        method: &str,
        predicate: impl Fn(&Route) -> bool,
    ) -> bool {
        self.has_grpc
            && matches!(method, "GET" | "HEAD")
            && request.query.mentions("encoding")
            && self.may_reach(request, "POST", |route| route.is_grpc && predicate(route))
    }

    fn find_by_url(&self, request: &Request, method: &str) -> Result<Match<'_>, Refusal> {
        let labels = &Vec::from_iter(request.host.rsplit('.'));
        let probe = Probe { labels, method, query: &request.query, case: Case::Exact };
        self.find_in(probe, &request.path, None).or_else(|refusal| {
            if !request.path.oddities().contains(Oddity::Semicolon) {
                return Err(refusal);
            }
            // Servlet containers put the session's id into URLs, as in `/login;jsessionid=1`.
            let mut cut = request.path.clone();
            cut.trim(Trim { parameters: true, ..Trim::default() });
            let matched = self.find_in(probe, &cut, Some(&request.path)).ok();
            matched.filter(|matched| matched.route.spells_cut_segments(&cut)).ok_or(refusal)
        })
    }

    /// The query parameters that decide which route the request gets, even if it gets none.
    pub fn query_names(&self, request: &Request, method: &str) -> Vec<&str> {
        self.passed_over(request, method).query_names
    }

    /// What lookups see in all readings of the request's path.
    pub(super) fn passed_over(&self, request: &Request, method: &str) -> Passed<'_> {
        let labels = &Vec::from_iter(request.host.rsplit('.'));
        let probe = Probe { labels, method, query: &request.query, case: Case::Exact };
        let mut passed = Passed::default();
        let others = request.path.other_readings().unwrap_or_default();
        for reading in others.iter().chain([&request.path.our_reading()]) {
            drop(self.routes_for(probe, reading, &mut passed));
        }
        passed
    }

    /// `uncut` is the path as it was sent, if `path` has been cut at each `;`.
    fn find_in(
        &self,
        probe: Probe,
        path: &Path,
        uncut: Option<&Path>,
    ) -> Result<Match<'_>, Refusal> {
        let mut passed = Passed::default();
        let found = self.lookup(probe, &path.segments, &mut passed)?;
        let allowed = found.map_or(Oddities::default(), |(route, _)| route.allowed_oddities);
        let sent = uncut.unwrap_or(path);
        sent.oddities().require_within(allowed)?;
        let (route, suffix_bytes) = found.ok_or_else(|| match passed.template_differs_in_case {
            true => Reason::AmbiguousPath.because("a route has this path in another case"),
            false => Reason::NoRoute.because("no route matches"),
        })?;

        // `/ADMIN` or `/admin;x` must not slip into `/**` when the application may read `/admin`.
        let mut readings = sent.other_readings()?;
        if passed.differs_in_case || uncut.is_some() {
            readings.push(sent.our_reading());
        }
        self.suffixes.require_one_reading(path, &readings)?;
        for reading in &readings {
            for other in self.routes_for(probe, reading, &mut passed)? {
                route.require_unambiguous(other, sent, reading, uncut.is_some())?;
            }
        }
        let trim = Trim { parameters: uncut.is_some(), suffix_bytes };
        if suffix_bytes == 0 {
            route.require_one_split(path, passed.has_verbs)?;
        } else {
            let mut stem = sent.clone();
            stem.trim(trim);
            route.require_one_split(&stem, passed.has_verbs)?;
        }
        let method = method_for_policies(route, probe.method);
        Ok(Match { route, method, trim, query_names: passed.query_names })
    }

    /// The route for these decoded labels and segments, whether or not their spelling is refused.
    pub(super) fn find_exactly(
        &self,
        (labels, segments): (&[&str], &[String]),
        method: &str,
        query: &Query,
    ) -> Option<Match<'_>> {
        let probe = Probe { labels, method, query, case: Case::Exact };
        let (route, suffix_bytes) = self.lookup(probe, segments, &mut Passed::default()).ok()??;
        let (method, trim) =
            (method_for_policies(route, method), Trim { suffix_bytes, parameters: false });
        Some(Match { route, method, trim, query_names: Vec::new() })
    }

    /// The routes that a case-sensitive and a case-insensitive server would run for this reading.
    fn routes_for<'t>(
        &'t self,
        probe: Probe,
        reading: &Reading,
        passed: &mut Passed<'t>,
    ) -> Result<impl Iterator<Item = &'t Route> + use<'t>, Refusal> {
        let mut find = |case| self.lookup(Probe { case, ..probe }, &reading.pieces, passed);
        Ok([find(Case::Exact)?, find(Case::Ignored)?].into_iter().flatten().map(|(route, _)| route))
    }

    /// Finds the most specific route, and the length of the suffix that it was matched without.
    fn lookup<'t>(
        &'t self,
        probe: Probe,
        segments: &[impl AsRef<str>],
        passed: &mut Passed<'t>,
    ) -> Result<Option<(&'t Route, usize)>, Refusal> {
        let whole = self.lookup_whole(probe, segments, passed)?;
        let split = segments.last().and_then(|last| self.suffixes.split(last.as_ref(), probe.case));
        let Some((stem, suffix)) = split else { return Ok(whole.map(|route| (route, 0))) };

        let before = segments.iter().take(segments.len() - 1).map(AsRef::as_ref);
        let stems = Vec::from_iter(before.chain([stem]));
        let Some(by_stem) = self.lookup_whole(probe, &stems, passed)? else {
            return Ok(whole.map(|route| (route, 0)));
        };
        match whole {
            Some(whole) if self.keeps_suffix(whole, by_stem, stems.len())? => Ok(Some((whole, 0))),
            _ => Ok(Some((by_stem, suffix.len()))),
        }
    }

    /// Whether the route that matches a path with its suffix beats the one that matches without. The
    /// more specific one wins. In a tie the first wins if it spells the suffix out.
    fn keeps_suffix(&self, whole: &Route, by_stem: &Route, length: usize) -> Result<bool, Refusal> {
        let is_spelt = self.suffixes.is_spelt_in(whole.path.parts.last().map_or("", Part::ending));
        match (whole.is_plain(), by_stem.is_plain()) {
            (true, false) if by_stem.yields_to(whole) => Ok(true),
            (false, true) if whole.yields_to(by_stem) => Ok(false),
            (true, false)
                if (is_spelt && !whole.is_public()) || by_stem.has_rival_in(whole, length) =>
            {
                Err(rivals(by_stem, whole))
            }
            (false, true) if whole.has_rival_in(by_stem, length) => Err(rivals(whole, by_stem)),
            (true, false) => Ok(false),
            (false, true) => Ok(true),
            // `7.json.json` matches `{id}.json` both ways, with two different ids.
            _ if is_spelt && std::ptr::eq(whole, by_stem) => {
                Err(Reason::AmbiguousPath.because("the path has its suffix twice"))
            }
            _ => match whole.compare_urls(by_stem, length).ok_or_else(|| rivals(whole, by_stem))? {
                Ordering::Equal => Ok(is_spelt),
                order => Ok(order.is_gt()),
            },
        }
    }

    fn lookup_whole<'t>(
        &'t self,
        probe: Probe,
        segments: &[impl AsRef<str>],
        passed: &mut Passed<'t>,
    ) -> Result<Option<&'t Route>, Refusal> {
        let (methods, count) = accepted_methods(probe.method);
        let methods = methods.get(..count).unwrap_or_default();
        let plain = self.plain_index.find(&self.routes, (probe, segments), methods, passed)?;
        let endpoint =
            self.endpoint_index.find(&self.routes, (probe, segments), &[None], passed)?;
        match endpoint.zip(plain) {
            Some((endpoint, plain)) if endpoint.yields_to(plain) => {
                // A closed route for this host can have hidden an endpoint for any host.
                let mut endpoints =
                    self.routes.iter().take_while(|route| route.endpoint().is_some());
                let is_hidden = |other: &&Route| {
                    !other.yields_to(plain)
                        && other.host.matches(probe.labels, Case::Ignored)
                        && other.path.matches(segments, probe.case)
                };
                endpoints.find(is_hidden).map_or(Ok(Some(plain)), |other| Err(rivals(other, plain)))
            }
            Some((endpoint, plain)) if endpoint.has_rival_in(plain, segments.len()) => {
                Err(rivals(endpoint, plain))
            }
            _ => Ok(endpoint.or(plain)),
        }
    }
}

/// It is the route's method if that names one, and HEAD counts as GET unless the route names HEAD.
fn method_for_policies<'t>(route: &'t Route, method: &str) -> &'t str {
    let as_common = || match COMMON_METHODS.into_iter().find(|common| *common == method) {
        Some("HEAD") => "GET",
        common => common.unwrap_or_default(),
    };
    route.method.as_deref().unwrap_or_else(as_common)
}
