//! Tells `prove` how much a proof of tenant isolation covers: which routes name a tenant, and which
//! perhaps should.

use std::collections::HashSet;

use indexmap::{IndexMap, IndexSet};
use serde::Serialize;

use super::pattern::{Part, Pattern};
use super::route::{Route, Target};
use super::source::{Location, Source};
use super::{Endpoint, RouteTable};

/// Counts the routes, and the operations of endpoints, by where they get their tenant from.
#[derive(Default, Serialize)]
pub struct TenantScope {
    pub names_tenant: Count,
    /// These act in the caller's own tenant, so the application must scope them.
    pub own_tenant: Count,
    pub authenticated: Count,
    pub public: Count,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize)]
pub struct Count {
    pub routes: usize,
    pub fields: usize,
}

/// A parameter that may name a tenant, and that no policy is told about.
#[derive(Serialize)]
pub struct UnboundParameter {
    /// As `tenant` would name it, such as `path.accountId`.
    pub parameter: String,
    pub why: &'static str,
    pub routes: Vec<String>,
}

const BOUND_ELSEWHERE: &str = "another route or field has it as its tenant";
const HAS_NESTED: &str = "other resources are nested under it";

impl TenantScope {
    fn count_for(
        &mut self,
        is_public: bool,
        asks_policies: bool,
        names_tenant: bool,
    ) -> &mut Count {
        match (is_public, asks_policies, names_tenant) {
            (true, _, _) => &mut self.public,
            (_, false, _) => &mut self.authenticated,
            (_, _, true) => &mut self.names_tenant,
            (_, _, false) => &mut self.own_tenant,
        }
    }
}

impl RouteTable {
    pub fn tenant_scope(&self) -> TenantScope {
        let mut scope = TenantScope::default();
        for route in self.routes() {
            if let Target::Plain(target) = &route.target {
                let asks_policies = !target.permissions.is_empty();
                scope.count_for(target.public, asks_policies, target.tenant.is_some()).routes += 1;
            }
            let rules = route.endpoint().into_iter().flat_map(Endpoint::rules);
            for rule in rules.filter(|rule| rule.is_entry) {
                let names_tenant = rule.tenant.is_some() || route.tenant().is_some();
                scope
                    .count_for(rule.is_public, !rule.permissions.is_empty(), names_tenant)
                    .fields += 1;
            }
        }
        scope
    }

    /// The parameters that look like a tenant but are not read as one, except those that their
    /// route lists in `not_tenant`.
    pub fn unbound_parameters(&self) -> Vec<UnboundParameter> {
        let bindings = Vec::from_iter(self.routes().iter().filter_map(|r| Some((r, r.tenant()?))));
        let bound_names =
            HashSet::<_>::from_iter(bindings.iter().map(|(_, s)| bare_name(&s.written)));
        let rules = self.routes().iter().filter_map(Route::endpoint).flat_map(Endpoint::rules);
        let bound_arguments = IndexSet::from_iter(rules.filter_map(|rule| rule.tenant));
        let mut unbound = IndexMap::<(String, &str), Vec<String>>::new();
        for route in self.routes().iter().filter(|route| !route.is_public()) {
            for (parameter, location) in route.parameters_that_could_be_the_tenant() {
                let is_bound_elsewhere = bound_names.contains(bare_name(&parameter))
                    || bindings.iter().any(|(other, tenant)| {
                        tenant.location == location && route.shares_prefix(other, &location)
                    });
                let is_bound = route.sources().any(|source| source.location == location);
                let why = match is_bound_elsewhere {
                    true => BOUND_ELSEWHERE,
                    false if !is_bound && route.has_more_below(&location) => HAS_NESTED,
                    false => continue,
                };
                unbound.entry((parameter, why)).or_default().push(route.name.clone());
            }
            let endpoint = route.endpoint().into_iter();
            for (argument, field) in endpoint.flat_map(|e| e.operations_ignoring(&bound_arguments))
            {
                let name = format!("{} {field}", route.name);
                unbound.entry((argument.to_owned(), BOUND_ELSEWHERE)).or_default().push(name);
            }
        }
        unbound
            .into_iter()
            .map(|((parameter, why), routes)| UnboundParameter { parameter, why, routes })
            .collect()
    }

    /// Whether some route takes this attribute of this type from the request.
    pub fn supplies_attribute(&self, type_name: &str, attribute: &str) -> bool {
        self.routes().iter().any(|route| match &route.target {
            Target::Plain(target) => {
                target.attributes.iter().any(|(name, ..)| name == attribute)
                    && target.permissions.iter().any(|permission| permission.type_name == type_name)
            }
            Target::Endpoint(_) | Target::Closed { .. } => false,
        })
    }
}

impl Route {
    /// The host and path parameters that come before the route's tenant. Those after it belong to
    /// that tenant, and are left out.
    fn parameters_that_could_be_the_tenant(&self) -> Vec<(String, Location)> {
        let named =
            |kind: &str, pattern: &Pattern, location: fn(usize) -> Location| {
                let parts = pattern.0.iter().enumerate();
                Vec::from_iter(parts.filter_map(|(n, part)| {
                    Some((format!("{kind}.{}", part.name()?), location(n)))
                }))
            };
        let all = named("host", &self.host, Location::Label).into_iter();
        let all = all.chain(named("path", &self.path, Location::Segment));
        let not_tenant: &[Source] = match &self.target {
            Target::Plain(target) => &target.not_tenant,
            Target::Endpoint(_) | Target::Closed { .. } => &[],
        };
        all.take_while(|(_, location)| {
            self.tenant().is_none_or(|tenant| tenant.location != *location)
        })
        .filter(|(_, location)| not_tenant.iter().all(|source| source.location != *location))
        .collect()
    }

    /// Whether both routes have the same literals and parameters before this location.
    fn shares_prefix(&self, other: &Self, location: &Location) -> bool {
        let (this, other, length) = match location {
            Location::Segment(position) => (&self.path, &other.path, *position),
            Location::Label(position) => (&self.host, &other.host, *position),
            Location::Query(_) | Location::Header(_) => return false,
        };
        this.0.iter().zip(&other.0).take(length).all(|(a, b)| Part::literal(a) == Part::literal(b))
    }

    fn has_more_below(&self, location: &Location) -> bool {
        match location {
            Location::Segment(position) => {
                position + 1 < self.path.0.len() || self.endpoint().is_some()
            }
            Location::Label(_) => true,
            Location::Query(_) | Location::Header(_) => false,
        }
    }
}

/// `org` for `path.org`.
fn bare_name(source: &str) -> &str {
    source.split_once('.').map_or(source, |(_, name)| name)
}
