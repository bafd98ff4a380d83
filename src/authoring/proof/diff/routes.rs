//! Changes to routes, each with an example where one is found.

use super::{Change, Entry, differ_as};
use crate::authoring::proof::{Example, Subject};
use crate::check::decision::Decision;
use crate::check::identity::Caller;
use crate::check::mapping::{Direction, RouteChange};
use crate::check::vocabulary::{CredentialKind, Vocabulary};
use crate::common::threads::map_in_parallel;

pub fn compare(subjects: [&Subject; 2], vocabulary: &Vocabulary) -> Vec<Entry> {
    let [before, after] = subjects.map(|subject| &subject.engine.bundle);
    let listed = after.policies.types_with_listed_tenants();
    let changes = before.routes.changes_to(&after.routes, &|name| listed.contains(name));
    map_in_parallel(&changes, |route| {
        let change = match route.direction {
            Direction::Wider => Change::Wider,
            Direction::Narrower => Change::Narrower,
        };
        let example = example(route, change, subjects, vocabulary);
        Entry { example, ..Entry::new(change, &route.route, &route.what) }
    })
}

/// Tries the request with no credential, with each role and with the route's permissions, both from
/// the tenant that it names and from another.
fn example(
    route: &RouteChange,
    change: Change,
    subjects: [&Subject; 2],
    vocabulary: &Vocabulary,
) -> Option<Example> {
    let (sample, named_tenant) = route.sample.as_ref()?;
    let roles = vocabulary
        .roles
        .keys()
        .map(|role| Caller { roles: vec![role.clone()], ..Caller::default() });
    let each_alone = route.permissions.iter().map(|name| vec![name.clone()]);
    let grants = each_alone
        .chain([Vec::from_iter(route.permissions.iter().cloned())])
        .map(|permissions| Caller { permissions, ..Caller::default() });
    let callers = [Caller::default()].into_iter().chain(roles).chain(grants).flat_map(|caller| {
        let kinds = [
            (CredentialKind::Jwt, "alice"),
            (CredentialKind::Session, "alice"),
            (CredentialKind::ApiKey, "key-1"),
        ];
        let each = |tenant: &str| {
            kinds.map(|(method, id)| {
                Some(Caller {
                    method,
                    id: id.to_owned(),
                    tenant: Some(tenant.to_owned()),
                    ..caller.clone()
                })
            })
        };
        [each(named_tenant), each("globex")].concat()
    });
    [None].into_iter().chain(callers).find_map(|caller| {
        let example = Example::of(caller, sample);
        let decisions = subjects.map(|subject| example.decide(&subject.engine));
        let outcomes = decisions.iter().map(Decision::summary).collect();
        differ_as(change, &decisions).then_some(Example {
            outcomes,
            should_allow: change == Change::Narrower,
            ..example
        })
    })
}
