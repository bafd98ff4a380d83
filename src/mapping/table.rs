//! Picks the one route for a request: by host, then path, then method.

use super::route::{Route, RouteSpec, USUAL_METHODS};
use super::trie::Trie;
use crate::input::Problem;
use crate::input::yaml::{At, Report};
use crate::refusal::{Reason, Refusal};
use crate::request::{Oddities, Request};
use crate::vocabulary::Vocabulary;

#[derive(Default)]
pub struct RouteTable {
    routes: Vec<Route>,
    /// Positions in `routes`, by host and then by path.
    index: Trie<Trie<Vec<usize>>>,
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
    pub fn compile(specs: &[At<RouteSpec>], vocabulary: &Vocabulary, report: &mut Report) -> Self {
        let mut table = Self::default();
        for spec in specs {
            if let Some(route) = Route::compile(spec, vocabulary, report) {
                table.insert(route, report);
            }
        }
        table
    }

    fn insert(&mut self, route: Route, report: &mut Report) {
        let slot = self.index.entry(&route.host).entry(&route.path);
        let mut neighbours = slot.iter().filter_map(|index| self.routes.get(*index));
        match neighbours.find(|r| r.method == route.method && r.path.is_equivalent(&route.path)) {
            Some(other) => {
                let message =
                    format!("`{}` matches the same requests as `{}`", route.name, other.name);
                report.add(route.declared, Problem::error(message).help("keep one of the two"));
            }
            None => {
                slot.push(self.routes.len());
                self.routes.push(route);
            }
        }
    }

    pub fn routes(&self) -> &[Route] {
        &self.routes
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
        let mut readings =
            if oddities.is_empty() { Vec::new() } else { request.path.other_readings() };
        if differs_in_case {
            readings.push(segments.iter().map(|segment| segment.text.to_string()).collect());
        }
        let rank = |route: &Route| {
            (route.host.specificity(), route.path.specificity(), route.method.is_some())
        };
        for reading in readings {
            if let Some(other) = self.lookup(&labels, &reading, method, Case::Ignored, &mut false)
                && rank(other.route) > rank(found.route)
            {
                let detail = format!("some servers would read the path as `{}`", other.route.name);
                return Err(Reason::AmbiguousPath.because(detail));
            }
        }
        Ok(found)
    }

    fn lookup(
        &self,
        labels: &[&str],
        segments: &[impl AsRef<str>],
        method: &str,
        case: Case,
        differs_in_case: &mut bool,
    ) -> Option<Match<'_>> {
        let usual = USUAL_METHODS.into_iter().find(|usual| *usual == method);
        let preferred =
            [Some(Some(method)), (method == "HEAD").then_some(Some("GET")), usual.map(|_| None)];
        let mut choose = |slot: &Vec<usize>| {
            let route = preferred.into_iter().flatten().find_map(|wanted| {
                let routes = slot.iter().filter_map(|index| self.routes.get(*index));
                routes.filter(|route| route.method.as_deref() == wanted).find(|route| {
                    let fits = case == Case::Ignored || route.path.literals_equal(segments);
                    *differs_in_case |= !fits;
                    fits
                })
            })?;
            let any = usual.map(|usual| if usual == "HEAD" { "GET" } else { usual });
            Some(Match { route, method: route.method.as_deref().or(any)? })
        };
        self.index.find(labels, &mut |paths| paths.find(segments, &mut choose))
    }
}
