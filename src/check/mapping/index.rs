//! Finds the most specific route for one reading of a request.

use std::cmp::Ordering;

use super::Mode;
use super::pattern::Case;
use super::route::{COMMON_METHODS, Route};
use super::trie::Trie;
use crate::check::request::Query;
use crate::common::refusal::{Reason, Refusal};

/// Positions in a list of routes, by host and then by path.
type ByPattern = Trie<Trie<Vec<usize>>>;

#[derive(Default)]
pub struct Index {
    /// Most routes. The trie offers them best first, so the first that fits wins.
    simple: ByPattern,
    /// The routes with text beside a parameter, a gap or a query. The trie only narrows these down,
    /// and each candidate is then matched and compared with the others.
    complex: Option<ByPattern>,
}

/// What a lookup is about, apart from the path.
#[derive(Clone, Copy)]
pub struct Probe<'p> {
    pub labels: &'p [&'p str],
    pub method: &'p str,
    pub query: &'p Query<'p>,
    pub case: Case,
}

/// What a lookup saw of the routes that did not win.
#[derive(Default)]
pub struct Passed<'t> {
    /// Whether a route was passed over only because a literal has another case.
    pub differs_in_case: bool,
    /// Whether that route has text beside a parameter, or a gap.
    pub template_differs_in_case: bool,
    /// Whether a route that ends in a verb, such as `{id}:cancel`, fits all but the last segment.
    pub has_verbs: bool,
    /// The query parameters that told routes apart.
    pub query_names: Vec<&'t str>,
    /// Whether one of the routes that ask for those has `mode: enforce`, and whether one has no `mode`.
    pub has_enforced_query: bool,
    pub has_default_query: bool,
}

impl Index {
    pub fn insert(&mut self, route: &Route, position: usize) {
        let by_pattern = match route.path.is_simple() && route.query.is_empty() {
            true => &mut self.simple,
            false => self.complex.get_or_insert_default(),
        };
        by_pattern.entry(&route.host).entry(&route.path).push(position);
    }

    /// The positions of the routes that are filed in the same place as this one would be.
    pub fn filed_with(&mut self, route: &Route) -> Vec<usize> {
        let both = [Some(&mut self.simple), self.complex.as_mut()].into_iter().flatten();
        both.flat_map(|trie| trie.entry(&route.host).entry(&route.path).clone()).collect()
    }

    /// `accepted` lists the values of `Route::method` that fit, best first.
    pub fn find<'t>(
        &'t self,
        routes: &'t [Route],
        (probe, segments): (Probe, &[impl AsRef<str>]),
        accepted: &[Option<&str>],
        passed: &mut Passed<'t>,
    ) -> Result<Option<&'t Route>, Refusal> {
        let in_slot = |slot: &'t Vec<usize>| slot.iter().filter_map(|index| routes.get(*index));
        let mut case_matches = |route: &&Route| {
            let case_matches = probe.case == Case::Ignored || route.path.literals_equal(segments);
            passed.differs_in_case |= !case_matches;
            case_matches
        };
        let mut by_method = |slot| {
            accepted.iter().find_map(|method| {
                in_slot(slot)
                    .filter(|route| route.method.as_deref() == *method)
                    .find(&mut case_matches)
            })
        };
        let simple =
            self.simple.find(probe.labels, &mut |paths| paths.find(segments, &mut by_method));
        let Some(complex) = &self.complex else { return Ok(simple) };

        let mut candidates = Vec::new();
        complex.find(probe.labels, &mut |paths| {
            paths.find(segments, &mut |slot| {
                candidates
                    .extend(in_slot(slot).filter(|r| accepted.contains(&r.method.as_deref())));
                None::<()>
            })
        });
        let mut matching = Vec::from_iter(simple);
        for route in candidates {
            if route.matches(probe, segments, passed)? {
                matching.push(route);
            }
        }
        most_specific(&matching, segments.len())
    }
}

/// The values of `Route::method` that fit a request, best first: the method itself, GET for HEAD,
/// and then `ANY`, which is None. The number says how many of the three apply.
pub fn accepted_methods(method: &str) -> ([Option<&str>; 3], usize) {
    match method {
        "HEAD" => ([Some(method), Some("GET"), None], 3),
        _ => ([Some(method), None, None], 1 + usize::from(COMMON_METHODS.contains(&method))),
    }
}

fn most_specific<'t>(matching: &[&'t Route], length: usize) -> Result<Option<&'t Route>, Refusal> {
    let beats = |a: &Route, b: &Route| a.compare(b, length) == Some(Ordering::Greater);
    let best = matching.iter().copied().reduce(|best, next| match beats(next, best) {
        true => next,
        false => best,
    });
    let Some(best) = best else { return Ok(None) };
    // Only a lookup that ignores case can match both `/a` and `/A`, and either will do for it.
    let is_twin = |other: &Route| {
        best.compare(other, length).is_some() && best.path.is_equivalent_but_for_case(&other.path)
    };
    match matching.iter().find(|other| !beats(best, other) && !is_twin(other)) {
        Some(rival) => Err(rivals(best, rival)),
        None => Ok(Some(best)),
    }
}

pub fn rivals(one: &Route, other: &Route) -> Refusal {
    let (one, other) = (&one.name, &other.name);
    Reason::AmbiguousPath.because(format!("servers could choose either `{one}` or `{other}`"))
}

impl Route {
    /// Which of two matching routes wins by host and path. None if neither does.
    pub(super) fn compare_urls(&self, other: &Self, length: usize) -> Option<Ordering> {
        match self.host.specificity().cmp(&other.host.specificity()) {
            Ordering::Equal => self.path.compare(&other.path, length),
            by_host => Some(by_host),
        }
    }

    /// The same, and then by query and method.
    fn compare(&self, other: &Self, length: usize) -> Option<Ordering> {
        let by_url = self.compare_urls(other, length)?;
        if by_url.is_ne() {
            return Some(by_url);
        }
        let implies = |a: &Self, b: &Self| {
            b.query.iter().all(|wanted| a.query.iter().any(|has| has.implies(wanted)))
        };
        let method_rank = |route: &Self| (route.method.is_some(), route.names_method("HEAD"));
        match (implies(self, other), implies(other, self)) {
            (false, false) => None,
            (this, that) => Some((this, method_rank(self)).cmp(&(that, method_rank(other)))),
        }
    }

    fn matches<'t>(
        &'t self,
        probe: Probe,
        segments: &[impl AsRef<str>],
        passed: &mut Passed<'t>,
    ) -> Result<bool, Refusal> {
        passed.has_verbs |= self.path.has_verb()
            && self.path.matches_first(segments.len().saturating_sub(1), segments, Case::Ignored);
        if !self.path.matches(segments, probe.case) {
            if self.path.matches(segments, Case::Ignored) {
                passed.differs_in_case = true;
                passed.template_differs_in_case |= !self.path.is_simple();
            }
            return Ok(false);
        }
        if !self.query.is_empty() {
            passed.has_enforced_query |= self.options.mode == Some(Mode::Enforce);
            passed.has_default_query |= self.options.mode.is_none();
        }
        let mut are_met = true;
        for condition in &self.query {
            if !passed.query_names.contains(&condition.name.as_str()) {
                passed.query_names.push(&condition.name);
            }
            are_met &= condition.is_met(probe.query)?;
        }
        Ok(are_met)
    }
}
