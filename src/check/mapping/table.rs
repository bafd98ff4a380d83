//! Picks the one route for a request: by host, then path, then method.

use super::Mode;
use super::endpoint::{CompileContext, DeclaredEndpoint};
use super::pattern::Pattern;
use super::route::{Route, Target, USUAL_METHODS};
use super::route_spec::RouteSpec;
use super::trie::Trie;
use crate::check::request::{Oddities, RawRequest, Reading, Request};
use crate::common::input::Problem;
use crate::common::input::yaml::At;
use crate::common::refusal::{Reason, Refusal};

type Index = Trie<Trie<Vec<usize>>>;

#[derive(Default)]
pub struct RouteTable {
    routes: Vec<Route>,
    /// How many of them the author wrote; these come first.
    written: usize,
    /// Positions in `routes`, by host and then by path.
    index: Index,
    /// The same for endpoints and the paths below them, which no wider route may take.
    endpoints: Index,
}

pub struct Match<'t> {
    pub route: &'t Route,
    /// The route's method where it names one, so that a HEAD request counts as its GET.
    pub method: &'t str,
}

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
        table.written = table.routes.len();
        closed.into_iter().for_each(|route| drop(table.insert(route)));
        table
    }

    fn insert(&mut self, route: Route) -> Result<(), Problem> {
        let ties = |other: &&Route| match (&route.target, &other.target) {
            (Target::Plain(_), Target::Plain(_)) => {
                other.method == route.method && other.path.is_equivalent(&route.path)
            }
            (_, Target::Endpoint(_)) => !route.names_method("OPTIONS"),
            _ => false,
        };
        let [plain, endpoints] = [&mut self.index, &mut self.endpoints]
            .map(|index| index.entry(&route.host).entry(&route.path));
        if let Some(other) =
            plain.iter().chain(&*endpoints).filter_map(|index| self.routes.get(*index)).find(ties)
        {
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
        self.routes.get(..self.written).unwrap_or_default()
    }

    pub(super) fn with_closed_paths(&self) -> &[Route] {
        &self.routes
    }

    /// Where to send a message in this protocol when nobody has said where.
    pub fn only_endpoint_path(&self, protocol: &str) -> Result<String, Problem> {
        let endpoints = Vec::from_iter(self.routes().iter().filter(|route| route.speaks(protocol)));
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

    /// Whether a request that got no route might still reach one that insists on enforcement.
    pub fn may_be_enforced(&self, raw: &RawRequest, refusal: &Refusal) -> bool {
        let is_enforced = |route: &Route| route.options.mode == Some(Mode::Enforce);
        let (true, Ok(request)) = (refusal.reason == Reason::NoRoute, Request::parse(raw)) else {
            return self.routes.iter().any(is_enforced);
        };
        self.may_reach(&request, &raw.method.to_uppercase(), is_enforced)
    }

    /// Whether any server might run such a route for the request, even for a path that we refuse.
    pub fn may_reach(
        &self,
        request: &Request,
        method: &str,
        is_such: impl Fn(&Route) -> bool,
    ) -> bool {
        let Ok(mut readings) = request.path.other_readings() else {
            return self.routes.iter().any(is_such);
        };
        readings.push(request.path.own_reading());
        let labels = Vec::from_iter(request.host.rsplit('.'));
        readings.iter().flat_map(|reading| self.routes_for(&labels, reading, method)).any(is_such)
    }

    pub fn find(&self, request: &Request, method: &str) -> Result<Match<'_>, Refusal> {
        let (segments, oddities) = (&request.path.segments, request.path.oddities());
        let labels: Vec<_> = request.host.rsplit('.').collect();
        let mut differs_in_case = false;
        let found = self.lookup(&labels, segments, method, Case::Exact, &mut differs_in_case);
        oddities.require_within(
            found.as_ref().map_or(Oddities::default(), |f| f.route.allowed_oddities),
        )?;
        let found = found.ok_or_else(|| Reason::NoRoute.because("no route matches"))?;

        // `/ADMIN` or `/admin;x` must not slip into `/**` when the application may read `/admin`.
        let mut readings = request.path.other_readings()?;
        if differs_in_case {
            readings.push(request.path.own_reading());
        }
        for reading in readings {
            for other in self.routes_for(&labels, &reading, method) {
                found.route.require_unambiguous(other, &request.path, &reading)?;
            }
        }
        found.route.require_plain_tenant(&request.path).map(|()| found)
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

    /// What a server would run that minds case, and one that does not.
    fn routes_for(
        &self,
        labels: &[&str],
        reading: &Reading,
        method: &str,
    ) -> impl Iterator<Item = &Route> {
        let find = |case| self.lookup(labels, &reading.pieces, method, case, &mut false);
        [Case::Exact, Case::Ignored].map(find).into_iter().flatten().map(|found| found.route)
    }

    fn lookup<'t>(
        &'t self,
        labels: &[&str],
        segments: &[impl AsRef<str>],
        method: &str,
        case: Case,
        differs_in_case: &mut bool,
    ) -> Option<Match<'t>> {
        let usual = USUAL_METHODS.into_iter().find(|usual| *usual == method);
        let preferred =
            [Some(Some(method)), (method == "HEAD").then_some(Some("GET")), usual.map(|_| None)];
        let mut fits = |route: &&Route| {
            let fits = case == Case::Ignored || route.path.literals_equal(segments);
            *differs_in_case |= !fits;
            fits
        };
        let routes = |slot: &'t Vec<usize>| slot.iter().filter_map(|index| self.routes.get(*index));
        let mut by_method = |slot| {
            preferred.into_iter().flatten().find_map(|wanted| {
                routes(slot).filter(|route| route.method.as_deref() == wanted).find(&mut fits)
            })
        };
        let plain = self.index.find(labels, &mut |paths| paths.find(segments, &mut by_method));
        let mut any_method = |slot| routes(slot).find(&mut fits);
        let route = match self
            .endpoints
            .find(labels, &mut |paths| paths.find(segments, &mut any_method))
        {
            Some(endpoint) => plain.filter(|plain| endpoint.yields_to(plain)).unwrap_or(endpoint),
            None => plain?,
        };
        let any = usual.map_or("", |usual| if usual == "HEAD" { "GET" } else { usual });
        Some(Match { route, method: route.method.as_deref().unwrap_or(any) })
    }
}
