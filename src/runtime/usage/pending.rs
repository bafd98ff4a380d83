//! What has been counted since the store was last written.

use std::collections::BTreeMap;
use std::net::IpAddr;

use indexmap::{Equivalent, IndexMap};
use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::rollup::{Breakdown, Count, Rollup, Scope};
use crate::check::decision::Decision;

/// Past the first, a new kind of request loses its address, route and key. Past the second it is lost.
const MAX_DETAILED_KINDS: usize = 10_000;
const MAX_KINDS: usize = 20_000;

/// Requests that are counted together.
#[derive(Clone, Copy, Deserialize, Serialize, Hash, PartialEq, Eq)]
pub struct Kind<S> {
    tenant: Option<S>,
    /// The key's id and its own tenant.
    key: Option<(S, Option<S>)>,
    route: Option<S>,
    method: S,
    status: u16,
    /// The reason for a denial.
    error: Option<S>,
    /// Only for keys.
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
            tenant: decision.tenant_concerned(),
            key,
            route: record.route.map(|route| route.name.as_str()),
            method: record.method,
            status: decision.status(),
            error: decision.refusal().map(|refusal| refusal.reason.name()),
            client_address: key.and(record.client_address),
        }
    }
}

impl<S> Kind<S> {
    pub fn map<'k, T>(&'k self, convert: impl Fn(&'k S) -> T) -> Kind<T> {
        let Self { tenant, key, route, method, status, error, client_address } = self;
        Kind {
            tenant: tenant.as_ref().map(&convert),
            key: key.as_ref().map(|(id, tenant)| (convert(id), tenant.as_ref().map(&convert))),
            route: route.as_ref().map(&convert),
            method: convert(method),
            status: *status,
            error: error.as_ref().map(&convert),
            client_address: *client_address,
        }
    }
}

/// Looks a row up without copying its names.
#[derive(Hash)]
struct Borrowed<'k>((Date, Kind<&'k str>));

impl Equivalent<(Date, Kind<String>)> for Borrowed<'_> {
    fn equivalent(&self, (day, kind): &(Date, Kind<String>)) -> bool {
        self.0 == (*day, kind.map(String::as_str))
    }
}

#[derive(Clone, Default)]
pub struct Pending(IndexMap<(Date, Kind<String>), Count, foldhash::fast::RandomState>);

impl Pending {
    /// False if there was no room.
    pub fn add(&mut self, day: Date, kind: Kind<&str>, count: &Count) -> bool {
        let coarse = Kind { key: None, route: None, client_address: None, method: "", ..kind };
        for (kind, most) in [(kind, MAX_DETAILED_KINDS), (coarse, MAX_KINDS)] {
            if let Some(known) = self.0.get_mut(&Borrowed((day, kind))) {
                known.add(count);
                return true;
            } else if self.0.len() < most {
                self.0.insert((day, kind.map(|name| (*name).to_owned())), count.clone());
                return true;
            }
        }
        false
    }

    pub fn is_nearly_full(&self) -> bool {
        self.0.len() >= MAX_DETAILED_KINDS / 2
    }

    pub fn into_rollups(self, rollups: &mut BTreeMap<(Date, Scope), Rollup>) {
        for ((day, kind), count) in self.0 {
            let Kind { tenant, key, route, method, status, error, client_address } = kind;
            let mut add = |scope: Scope, rows: Vec<_>| {
                let rollup = rollups.entry((day, scope)).or_default();
                rollup.total.add(&count);
                rows.into_iter()
                    .for_each(|(breakdown, names)| rollup.add_row(breakdown, names, &count));
            };
            let mut common = vec![(Breakdown::Routes, vec![route.clone()])];
            common.extend(
                error
                    .clone()
                    .map(|reason| (Breakdown::TopDenials, vec![Some(reason), route.clone()])),
            );
            let by_key = key.clone().map(|(id, owner)| (Breakdown::ApiKeys, vec![Some(id), owner]));
            if let Some(name) = &tenant {
                // Another tenant's key can be allowed here, and is still not this tenant's to know of.
                let own_key = by_key
                    .clone()
                    .filter(|_| key.as_ref().is_some_and(|(_, owner)| *owner == tenant));
                add(Scope::Tenant(name.clone()), common.iter().cloned().chain(own_key).collect());
            }
            add(
                Scope::All,
                common
                    .into_iter()
                    .chain(by_key)
                    .chain([(Breakdown::Tenants, vec![tenant])])
                    .collect(),
            );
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
