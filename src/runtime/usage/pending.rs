//! What has been counted since the store was last written.

use std::collections::BTreeMap;
use std::net::IpAddr;

use indexmap::{Equivalent, IndexMap};
use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::rollup::{Breakdown, Count, Rollup, Scope};
use crate::check::decision::Decision;

/// Beyond this many rows, a new kind of request is counted without its address, route, method and
/// key.
const MAX_DETAILED_KINDS: usize = 10_000;
/// Beyond this many rows, a new kind of request is not counted.
const MAX_KINDS: usize = 20_000;

/// What a row of usage is keyed by. Requests that agree in all these fields are counted together.
#[derive(Clone, Copy, Deserialize, Serialize, Hash, PartialEq, Eq)]
pub struct Kind<S> {
    tenant: Option<S>,
    /// The key's id and its own tenant.
    key: Option<(S, Option<S>)>,
    route: Option<S>,
    /// The MCP tool or other operation, unless the request has several.
    #[serde(default = "Option::default", skip_serializing_if = "Option::is_none")]
    operation: Option<S>,
    method: S,
    status: u16,
    /// The reason for a denial.
    error: Option<S>,
    /// Set only for requests with an API key.
    pub client_address: Option<IpAddr>,
}

impl<'d> Kind<&'d str> {
    pub fn of(decision: &'d Decision) -> Self {
        let record = &decision.record;
        let key = record
            .caller
            .as_deref()
            .and_then(|caller| Some((caller.api_key_id()?, caller.tenant.as_deref())));
        Self {
            tenant: decision.visible_to_tenant(),
            key,
            route: record.route.map(|route| route.name.as_str()),
            operation: match record.operations.as_slice() {
                [only] => Some(only),
                _ => None,
            },
            method: record.method,
            status: decision.status(),
            error: decision.refusal().map(|refusal| refusal.reason.name()),
            client_address: key.and(record.client_address),
        }
    }
}

impl<S> Kind<S> {
    pub fn map<'k, T>(&'k self, convert: impl Fn(&'k S) -> T) -> Kind<T> {
        let Self { tenant, key, route, operation, method, status, error, client_address } = self;
        Kind {
            tenant: tenant.as_ref().map(&convert),
            key: key.as_ref().map(|(id, tenant)| (convert(id), tenant.as_ref().map(&convert))),
            route: route.as_ref().map(&convert),
            operation: operation.as_ref().map(&convert),
            method: convert(method),
            status: *status,
            error: error.as_ref().map(&convert),
            client_address: *client_address,
        }
    }
}

/// Looks a row up without copying its names.
#[derive(Hash)]
struct BorrowedKey<'k>((Date, Kind<&'k str>));

impl Equivalent<(Date, Kind<String>)> for BorrowedKey<'_> {
    fn equivalent(&self, (day, kind): &(Date, Kind<String>)) -> bool {
        self.0 == (*day, kind.map(String::as_str))
    }
}

#[derive(Clone, Default)]
pub struct Pending(IndexMap<(Date, Kind<String>), Count, foldhash::fast::RandomState>);

impl Pending {
    /// Returns false if the table is full, and the count was dropped.
    pub fn add(&mut self, day: Date, kind: Kind<&str>, count: &Count) -> bool {
        let coarse = Kind {
            key: None,
            route: None,
            operation: None,
            client_address: None,
            method: "",
            ..kind
        };
        for (kind, max_rows) in [(kind, MAX_DETAILED_KINDS), (coarse, MAX_KINDS)] {
            if let Some(known) = self.0.get_mut(&BorrowedKey((day, kind))) {
                known.add(count);
                return true;
            } else if self.0.len() < max_rows {
                self.0.insert((day, kind.map(|name| (*name).to_owned())), count.clone());
                return true;
            }
        }
        false
    }

    pub fn is_nearly_full(&self) -> bool {
        self.0.len() >= MAX_DETAILED_KINDS / 2
    }

    /// Adds each count to the roll-ups of its tenant, of all tenants, and of its key.
    pub fn into_rollups(self, rollups: &mut BTreeMap<(Date, Scope), Rollup>) {
        for ((day, kind), count) in self.0 {
            let Kind { tenant, key, route, operation, method, status, error, client_address } =
                kind;
            let route = route.map(|route| match operation {
                Some(operation) => format!("{route} {operation}"),
                None => route,
            });
            let mut add = |scope: Scope, rows: Vec<_>| {
                let rollup = rollups.entry((day, scope)).or_default();
                rollup.total.add(&count);
                for (breakdown, names) in rows {
                    rollup.add_row(breakdown, names, &count);
                }
            };
            let mut rows = vec![(Breakdown::Routes, vec![route.clone()])];
            if let Some(reason) = &error {
                rows.push((Breakdown::TopDenials, vec![Some(reason.clone()), route.clone()]));
            }
            let key_row =
                key.clone().map(|(id, owner)| (Breakdown::ApiKeys, vec![Some(id), owner]));
            if let Some(name) = &tenant {
                let mut tenant_rows = rows.clone();
                // Another tenant's key can be allowed here, but this tenant must not learn of it.
                if key.as_ref().is_some_and(|(_, owner)| *owner == tenant) {
                    tenant_rows.extend(key_row.clone());
                }
                add(Scope::Tenant(name.clone()), tenant_rows);
            }
            rows.extend(key_row);
            rows.push((Breakdown::Tenants, vec![tenant]));
            add(Scope::All, rows);
            if let Some((id, tenant)) = key {
                let address = client_address.map(|address| address.to_string());
                let names = vec![route, Some(method), Some(status.to_string()), error, address];
                add(Scope::Key { tenant, id }, vec![(Breakdown::Calls, names)]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_kinds_loses_detail_before_it_loses_counts() {
        let (mut pending, day, one) =
            (Pending::default(), Date::ZERO, Count { requests: 1, ..Count::default() });
        let kind = Kind {
            tenant: Some("acme"),
            key: Some(("k", None)),
            route: None,
            operation: None,
            method: "GET",
            status: 200,
            error: None,
            client_address: None,
        };
        assert!((0..50_000_u32).all(|n| pending.add(
            day,
            Kind { client_address: Some(n.to_be_bytes().into()), ..kind },
            &one
        )));
        let mut rollups = BTreeMap::new();
        pending.clone().into_rollups(&mut rollups);
        assert_eq!(rollups[&(day, Scope::Tenant("acme".into()))].total.requests, 50_000);
        assert!(!(0..50_000).all(|n| pending.add(
            day,
            Kind { tenant: Some(&n.to_string()), ..kind },
            &one
        )));
        assert_eq!(pending.0.len(), MAX_KINDS);
    }
}
