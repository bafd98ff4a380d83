//! Makes a few sample requests that cover every way in which two route tables can differ.
//!
//! Take any request, and the route that wins it in each table. The least specific request of the
//! same length that both of these routes match has the same two winners: any route that matches it
//! also matches the original. So it is enough to try one request for each pair of routes.

use std::collections::{BTreeSet, HashSet};

use crate::check::mapping::pattern::{Part, Pattern};
use crate::check::mapping::route::{COMMON_METHODS, Route, Target};
use crate::check::mapping::{RouteTable, Sample};

pub struct Overlaps<'t> {
    /// The routes of both tables, each name once.
    routes: Vec<&'t Route>,
    /// The routes that only one of the tables has.
    added_or_removed: Vec<&'t Route>,
    methods: BTreeSet<&'t str>,
    /// One more than any route has, so that one sample stands for all longer hosts. It is 0 if no
    /// route names a host.
    max_labels: usize,
    max_segments: usize,
    /// The value for parameters. No route has it as a literal.
    placeholder: String,
}

impl<'t> Overlaps<'t> {
    pub fn of(old: &'t RouteTable, new: &'t RouteTable) -> Self {
        let names = |table: &'t RouteTable| {
            HashSet::<_>::from_iter(table.with_closed_paths().iter().map(|route| &route.name))
        };
        let (before, after) = (names(old), names(new));
        let added = new.with_closed_paths().iter().filter(|route| !before.contains(&route.name));
        let routes = Vec::from_iter(old.with_closed_paths().iter().chain(added));
        let is_in_both =
            |route: &Route| before.contains(&route.name) && after.contains(&route.name);

        let parts = routes.iter().flat_map(|route| route.path.0.iter().chain(&route.host.0));
        let literals =
            HashSet::<_>::from_iter(parts.filter_map(Part::literal).map(str::to_lowercase));
        let mut words = std::iter::once("acme".to_owned()).chain((1..).map(|n| format!("acme{n}")));
        let longest = |of: fn(&Route) -> &Pattern| {
            routes.iter().map(|route| of(route).0.len()).max().unwrap_or(0) + 1
        };
        let has_hosts = routes.iter().any(|route| route.host.0 != [Part::Rest]);
        let named_methods = routes.iter().filter_map(|route| route.method.as_deref());
        Self {
            added_or_removed: routes.iter().copied().filter(|route| !is_in_both(route)).collect(),
            methods: named_methods.chain(COMMON_METHODS).collect(),
            max_labels: if has_hosts { longest(|route| &route.host) } else { 0 },
            max_segments: longest(|route| &route.path),
            placeholder: words.find(|word| !literals.contains(word)).unwrap_or_default(),
            routes,
        }
    }

    pub fn placeholder(&self) -> &str {
        &self.placeholder
    }

    pub fn samples(&self) -> impl Iterator<Item = Sample> {
        // A pair needs an added or removed route: among the others, the same one wins in both
        // tables.
        let alone = self.routes.iter().map(|route| vec![*route]);
        let pairs = self.added_or_removed.iter().flat_map(|one| {
            let others = self.routes.iter().filter(|other| may_overlap(&one.path, &other.path));
            others.map(|other| vec![*one, *other])
        });
        // Whether an endpoint gives way depends on the best plain route, so each group is also
        // tried with each endpoint.
        let is_endpoint = |route: &&Route| !matches!(route.target, Target::Plain(_));
        let endpoints = Vec::from_iter(self.routes.iter().copied().filter(is_endpoint));
        alone.chain(pairs).flat_map(move |group| {
            let with_endpoint =
                endpoints.iter().map(|endpoint| [&group[..], &[*endpoint]].concat());
            let mut samples = self.matching_all(&group);
            samples.extend(with_endpoint.flat_map(|group| self.matching_all(&group)));
            samples
        })
    }

    /// The least specific requests that all of these routes match, at each length.
    fn matching_all(&self, routes: &[&Route]) -> Vec<Sample> {
        let unified = |of: fn(&Route) -> &Pattern, min: usize, max: usize| {
            let patterns = Vec::from_iter(routes.iter().map(|route| of(route)));
            Vec::from_iter((min..=max).filter_map(|length| self.unify(&patterns, length)))
        };
        let paths = unified(|route| &route.path, 0, self.max_segments);
        // With no labels the host would be `localhost`, which a route may name.
        let hosts = unified(|route| &route.host, self.max_labels.min(1), self.max_labels);
        let accepts = |route: &Route, method: &str| {
            let named = route.method.as_deref();
            named.is_none_or(|named| named == method || (named, method) == ("GET", "HEAD"))
        };
        let mut samples = Vec::new();
        for method in self.methods.iter().filter(|m| routes.iter().all(|route| accepts(route, m))) {
            for host in &hosts {
                samples.extend(
                    paths.iter().map(|path| Sample::new(method, host.clone(), path.clone())),
                );
            }
        }
        samples
    }

    /// The segments or labels of this length that all the patterns match, if there are any.
    fn unify(&self, patterns: &[&Pattern], length: usize) -> Option<Vec<String>> {
        let fits = |Pattern(parts): &&Pattern| match parts.last() {
            Some(Part::Rest) => parts.len() <= length + 1,
            _ => parts.len() == length,
        };
        let text_at = |position: usize| {
            let mut literals = patterns.iter().filter_map(|p| p.0.get(position)?.literal());
            let text = literals.next().unwrap_or(&self.placeholder);
            literals.all(|other| other == text).then(|| text.to_owned())
        };
        if !patterns.iter().all(fits) {
            return None;
        }
        (0..length).map(text_at).collect()
    }
}

/// A quick test that rules out most pairs.
fn may_overlap(one: &Pattern, other: &Pattern) -> bool {
    let literals = one.0.iter().zip(&other.0).filter_map(|(a, b)| a.literal().zip(b.literal()));
    literals.into_iter().all(|(a, b)| a == b)
}
