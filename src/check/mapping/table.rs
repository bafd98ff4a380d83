//! Picks the one route for a request: by host, then path, then method.

use super::Mode;
use super::endpoint::{CompileContext, DeclaredEndpoint};
use super::pattern::Pattern;
use super::route::{COMMON_METHODS, Route, Target};
use super::route_spec::RouteSpec;
use super::trie::Trie;
use crate::check::request::{Oddities, RawRequest, Reading, Request};
use crate::common::input::Problem;
use crate::common::input::yaml::At;
use crate::common::refusal::{Reason, Refusal};

/// Positions in `RouteTable::routes`, by host and then by path.
type Index = Trie<Trie<Vec<usize>>>;

#[derive(Default)]
pub struct RouteTable {
    routes: Vec<Route>,
    /// How many of the routes api.yaml declares. The rest, which come last, close the paths below
    /// endpoints.
    declared_count: usize,
    plain_index: Index,
    /// Endpoints and the paths below them are indexed apart, so that no wider route can take them.
    endpoint_index: Index,
}

pub struct Match<'t> {
    pub route: &'t Route,
    /// The method that policies see. It is the route's if that names one, and HEAD counts as GET
    /// unless the route names HEAD.
    pub method: &'t str,
}

/// Whether a lookup compares a path's literals with regard to case.
#[derive(Clone, Copy, PartialEq)]
enum Case {
    Exact,
    Ignored,
}

impl RouteTable {
    pub fn compile(
        routes: &[At<RouteSpec>],
        endpoints: &[&dyn DeclaredEndpoint],
        context: &mut CompileContext,
    ) -> Self {
        let mut table = Self::default();
        let mut all: Vec<_> =
            endpoints.iter().filter_map(|spec| Route::compile_endpoint(*spec, context)).collect();
        let closed: Vec<_> = all.iter().filter_map(Route::closed_below).collect();
        all.extend(
            routes
                .iter()
                .filter_map(|spec| Route::compile(spec, context.vocabulary, context.report)),
        );
        for route in all {
            let declared = route.declared;
            context.report.check(declared, table.insert(route));
        }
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
                other.method == route.method && other.path.is_equivalent(&route.path)
            }
            (_, Target::Endpoint(_)) => !route.names_method("OPTIONS"),
            _ => false,
        };
        let plain = self.plain_index.entry(&route.host).entry(&route.path);
        let endpoints = self.endpoint_index.entry(&route.host).entry(&route.path);
        let mut same_pattern =
            plain.iter().chain(&*endpoints).filter_map(|index| self.routes.get(*index));
        if let Some(other) = same_pattern.find(is_duplicate) {
            let message = format!("`{}` matches the same requests as `{}`", route.name, other.name);
            return Err(Problem::error(message).help("keep one of the two"));
        }
        let slot = if matches!(route.target, Target::Plain(_)) { plain } else { endpoints };
        slot.push(self.routes.len());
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

    /// The path of the bundle's only endpoint of this protocol, for requests that name no path.
    pub fn only_endpoint_path(&self, protocol: &str) -> Result<String, Problem> {
        let endpoints =
            Vec::from_iter(self.routes().iter().filter(|route| route.has_protocol(protocol)));
        let path = match endpoints.as_slice() {
            [] => return Err(Problem::error(format!("the bundle has no {protocol} endpoint"))),
            [only] if only.host.0 == Pattern::any().0 => only.path.as_literal(),
            _ => None,
        };
        let example = protocol.to_lowercase();
        path.ok_or_else(|| {
            Problem::error(format!("name the {protocol} endpoint, as in POST /{example}"))
        })
    }

    /// Whether a request that we matched to no route might still reach one with `mode: enforce` in
    /// the application. Audit mode must not let such a request through.
    pub fn may_be_enforced(&self, raw: &RawRequest, refusal: &Refusal) -> bool {
        let is_enforced = |route: &Route| route.options.mode == Some(Mode::Enforce);
        let request = match Request::parse(raw) {
            Ok(request) if refusal.reason == Reason::NoRoute => request,
            // The request is malformed or ambiguous, so it could reach any route.
            _ => return self.routes.iter().any(is_enforced),
        };
        self.may_reach(&request, &raw.method.to_uppercase(), is_enforced)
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
        let labels = Vec::from_iter(request.host.rsplit('.'));
        readings.iter().flat_map(|reading| self.routes_for(&labels, reading, method)).any(predicate)
    }

    /// The request's route. Refuses a path that another server could route differently.
    pub fn find(&self, request: &Request, method: &str) -> Result<Match<'_>, Refusal> {
        let segments = &request.path.segments;
        let oddities = request.path.oddities();
        let labels: Vec<_> = request.host.rsplit('.').collect();
        let mut differs_in_case = false;
        let matched = self.lookup(&labels, segments, method, Case::Exact, &mut differs_in_case);
        let allowed =
            matched.as_ref().map_or(Oddities::default(), |matched| matched.route.allowed_oddities);
        oddities.require_within(allowed)?;
        let matched = matched.ok_or_else(|| Reason::NoRoute.because("no route matches"))?;

        // `/ADMIN` or `/admin;x` must not slip into `/**` when the application may read `/admin`.
        let mut readings = request.path.other_readings()?;
        if differs_in_case {
            readings.push(request.path.our_reading());
        }
        for reading in readings {
            for other in self.routes_for(&labels, &reading, method) {
                matched.route.require_unambiguous(other, &request.path, &reading)?;
            }
        }
        matched.route.require_plain_tenant(&request.path)?;
        Ok(matched)
    }

    /// The route for these decoded labels and segments, whether or not their spelling is refused.
    pub(super) fn find_exactly(
        &self,
        labels: &[&str],
        segments: &[String],
        method: &str,
    ) -> Option<Match<'_>> {
        self.lookup(labels, segments, method, Case::Exact, &mut false)
    }

    /// The routes that a case-sensitive and a case-insensitive server would run for this reading.
    fn routes_for(
        &self,
        labels: &[&str],
        reading: &Reading,
        method: &str,
    ) -> impl Iterator<Item = &Route> {
        let find = |case| self.lookup(labels, &reading.pieces, method, case, &mut false);
        [Case::Exact, Case::Ignored].map(find).into_iter().flatten().map(|matched| matched.route)
    }

    /// Finds the most specific route. Sets `differs_in_case` if it passes over a route only because
    /// a literal has another case.
    fn lookup<'t>(
        &'t self,
        labels: &[&str],
        segments: &[impl AsRef<str>],
        method: &str,
        case: Case,
        differs_in_case: &mut bool,
    ) -> Option<Match<'t>> {
        let common_method = COMMON_METHODS.into_iter().find(|common| *common == method);
        // The values of `Route::method` to try, best first: the method itself, GET for HEAD, and
        // then `ANY`, which is None. The outer Option says whether that choice applies.
        let preferred = [
            Some(Some(method)),
            (method == "HEAD").then_some(Some("GET")),
            common_method.map(|_| None),
        ];
        let mut case_matches = |route: &&Route| {
            let case_matches = case == Case::Ignored || route.path.literals_equal(segments);
            *differs_in_case |= !case_matches;
            case_matches
        };
        let routes = |slot: &'t Vec<usize>| slot.iter().filter_map(|index| self.routes.get(*index));
        let mut by_method = |slot| {
            preferred.into_iter().flatten().find_map(|candidate| {
                routes(slot)
                    .filter(|route| route.method.as_deref() == candidate)
                    .find(&mut case_matches)
            })
        };
        let plain =
            self.plain_index.find(labels, &mut |paths| paths.find(segments, &mut by_method));
        let mut any_method = |slot| routes(slot).find(&mut case_matches);
        let endpoint =
            self.endpoint_index.find(labels, &mut |paths| paths.find(segments, &mut any_method));
        let route = match endpoint {
            Some(endpoint) => plain.filter(|plain| endpoint.yields_to(plain)).unwrap_or(endpoint),
            None => plain?,
        };
        let request_method = match common_method {
            Some("HEAD") => "GET",
            Some(common) => common,
            None => "",
        };
        Some(Match { route, method: route.method.as_deref().unwrap_or(request_method) })
    }
}
