//! Tells `prove` how much a proof of tenant isolation covers: which routes name a tenant, and which
//! perhaps should.

use std::collections::HashSet;

use indexmap::{IndexMap, IndexSet};
use serde::Serialize;

use super::pattern::{Capture, Position};
use super::route::{Route, Target};
use super::source::{Location, Source};
use super::values::Purpose;
use super::{Endpoint, RouteTable, mcp};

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
    /// Of GraphQL endpoints.
    pub fields: usize,
    /// Of MCP endpoints.
    pub operations: usize,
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
                scope.count_for(target.public, asks_policies, route.tenant().is_some()).routes += 1;
            }
            let rules = route.endpoint().into_iter().flat_map(Endpoint::rules);
            for rule in rules.filter(|rule| rule.is_entry) {
                let names_tenant = rule.bindings.tenant.is_some() || route.tenant().is_some();
                let count =
                    scope.count_for(rule.is_public, !rule.permissions.is_empty(), names_tenant);
                match route.has_protocol(mcp::PROTOCOL) {
                    true => count.operations += 1,
                    false => count.fields += 1,
                }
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
        let bound_arguments = IndexSet::from_iter(
            rules.filter_map(|rule| Some(&*rule.bindings.tenant.as_ref()?.written)),
        );
        let mut unbound = IndexMap::<(String, &str), Vec<String>>::new();
        for route in self.routes().iter().filter(|route| !route.is_public()) {
            for (parameter, location) in route.parameters_that_could_be_the_tenant() {
                let is_bound_elsewhere = bound_names.contains(bare_name(&parameter))
                    || bindings.iter().any(|(other, tenant)| {
                        tenant.location == location && route.shares_prefix(other, &location)
                    });
                let why = match is_bound_elsewhere {
                    true => BOUND_ELSEWHERE,
                    false
                        if !route.tells_policies(&location) && route.has_more_below(&location) =>
                    {
                        HAS_NESTED
                    }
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
        let purpose = Purpose::Attribute(attribute.to_owned());
        self.routes().iter().flat_map(Route::rules).any(|(permissions, bindings)| {
            bindings.has(&purpose) && permissions.iter().any(|p| p.type_name == type_name)
        })
    }
}

impl Route {
    /// The host and path parameters that come before the route's tenant. Those after it belong to
    /// that tenant, and are left out.
    fn parameters_that_could_be_the_tenant(&self) -> Vec<(String, Location)> {
        let labels = self.host.captures.iter().filter_map(|(name, capture)| {
            Some((format!("host.{name}"), Location::Label(capture.first.index(0)?)))
        });
        let segments = self.path.captures.iter();
        let all = labels
            .chain(segments.map(|(name, c)| (format!("path.{name}"), Location::Path(c.clone()))));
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

    /// Whether policies get this parameter as a value of its own. They do not if it is the start of
    /// an id, as the owner is in `owner/repo`, or if it has several segments.
    fn tells_policies(&self, location: &Location) -> bool {
        let id = Vec::from_iter(self.plain().into_iter().flat_map(|target| target.bindings.id()));
        let starts_the_id = id.iter().rev().skip(1).any(|part| part.location == *location);
        let is_long = matches!(location, Location::Path(capture) if capture.slashes() != Some(0));
        !starts_the_id && !is_long && self.sources().any(|source| source.location == *location)
    }

    /// Whether both routes have the same literals and parameters before this location.
    fn shares_prefix(&self, other: &Self, location: &Location) -> bool {
        let (this, other, length) = match location {
            Location::Path(Capture { first: Position::FromStart(n), .. }) => {
                (&self.path, &other.path, *n)
            }
            Location::Label(position) => (&self.host, &other.host, *position),
            _ => return false,
        };
        this.parts.iter().zip(&other.parts).take(length).all(|(a, b)| a.literal() == b.literal())
    }

    fn has_more_below(&self, location: &Location) -> bool {
        match location {
            Location::Path(capture) => {
                let length = self.path.parts.len();
                capture.first.index(length).is_some_and(|first| first + 1 < length)
                    || self.endpoint().is_some()
            }
            Location::Label(_) => true,
            _ => false,
        }
    }
}

/// `org` for `path.org`.
fn bare_name(source: &str) -> &str {
    source.split_once('.').map_or(source, |(_, name)| name)
}
