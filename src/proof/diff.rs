//! What a change to a bundle opens and closes.

use std::collections::BTreeSet;

use serde::Serialize;

use super::search::{Finding, Search};
use super::{Example, Progress, Subject};
use crate::decision::Decision;
use crate::engine::Engine;
use crate::identity::Caller;
use crate::input::Problems;
use crate::mapping::{CredentialKind, Direction, RouteChange};
use crate::policy::symbolic::{Mentions, Solver, Universe};
use crate::vocabulary::Vocabulary;

const ENTITIES_NAMED: usize = 10;

#[derive(Default)]
pub struct Diff {
    pub entries: Vec<Entry>,
    /// The permissions that exactly the same requests have.
    pub same: Vec<String>,
}

pub struct Entry {
    pub change: Change,
    /// A permission, a route, a role or entity data.
    pub about: String,
    pub what: String,
    pub example: Option<Example>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    #[value(skip)]
    Unknown,
    Wider,
    Narrower,
}

impl Diff {
    fn add(
        &mut self,
        change: Change,
        about: &str,
        what: impl Into<String>,
        example: Option<Example>,
    ) {
        self.entries.push(Entry { change, about: about.to_owned(), what: what.into(), example });
    }
}

pub fn diff(
    old: &Subject,
    new: &Subject,
    solver: &mut Solver,
    progress: Progress,
) -> Result<Diff, Problems> {
    let (before, after) = (&old.engine.bundle, &new.engine.bundle);
    let vocabulary = after.vocabulary.with_names_of(&before.vocabulary);
    let (universe, mentions) =
        (&Universe::of(&vocabulary)?, Mentions(vec![&before.policies, &after.policies]));
    let mut search = Search { solver, universe, subjects: vec![old, new], mentions };
    let (mut diff, terms) = (Diff::default(), [old.terms()?, new.terms()?]);

    let inheritance_changed = compare_roles(&before.vocabulary, &after.vocabulary, &mut diff);
    if inheritance_changed && terms.iter().any(|terms| terms.hides_inheritance()) {
        diff.add(
            Change::Unknown,
            "roles",
            "inheritance changed, and a policy or attribute uses a role as a value",
            None,
        );
    }
    // Both sides are typed in one vocabulary, which would hide such a change.
    for name in redeclared(&before.vocabulary, &after.vocabulary) {
        if before.policies.reads_attribute(name) && after.policies.reads_attribute(name) {
            diff.add(
                Change::Unknown,
                &format!("attribute {name}"),
                "policies read it, and its declaration changed",
                None,
            );
        }
    }
    for (done, permission) in vocabulary.permissions.values().enumerate() {
        progress(done, vocabulary.permissions.len());
        let (name, entries) = (&permission.name, diff.entries.len());
        let declared = [before, after].map(|bundle| bundle.vocabulary.permissions.get(name));
        let [was, is] = terms.each_ref().map(|terms| terms.allowed(permission));
        let [gains, losses] = match declared {
            [Some(old), _] if old.type_name != permission.type_name => {
                diff.add(Change::Unknown, name, "its resource type changed", None);
                continue;
            }
            [None, _] => ["is new, and is granted", ""],
            [_, None] => ["", "is gone"],
            _ => ["more requests have it", "fewer requests have it"],
        };
        let directions = [(Change::Wider, &is, &was, gains), (Change::Narrower, &was, &is, losses)];
        for (change, given, claim, what) in directions.into_iter().filter(|_| !was.is_same_as(&is))
        {
            let confirm = |_: &Example, _: &[Engine], decisions: &[Decision]| {
                // Where a route changed too, the difference may be that route's.
                let is_ours = |(decision, declared): (&Decision, Option<_>)| {
                    declared.is_none()
                        || decision
                            .record
                            .accesses
                            .iter()
                            .map(|access| &access.permission.name)
                            .eq([name])
                };
                shows(change, decisions) && decisions.iter().zip(declared).all(is_ours)
            };
            match search.check(permission, given, claim, &confirm) {
                Finding::Holds => {}
                Finding::Broken(example) => diff.add(
                    change,
                    name,
                    what,
                    Some(Example { should_allow: change == Change::Narrower, ..*example }),
                ),
                Finding::Unknown(why) => diff.add(Change::Unknown, name, why, None),
            }
        }
        diff.same.extend((diff.entries.len() == entries).then(|| name.clone()));
    }
    for route in before.routes.changes_to(&after.routes) {
        let change =
            if route.direction == Direction::Wider { Change::Wider } else { Change::Narrower };
        diff.add(
            change,
            &route.route,
            &route.what,
            route_example(&route, change, [old, new], &vocabulary),
        );
    }
    let entities = before.policies.differing_entities(&after.policies);
    if !entities.is_empty()
        && old.files.files.get("entities.json") != new.files.files.get("entities.json")
    {
        let (named, more) = entities.split_at(entities.len().min(ENTITIES_NAMED));
        let more =
            if more.is_empty() { String::new() } else { format!(" and {} more", more.len()) };
        diff.add(
            Change::Wider,
            "entities.json",
            format!("may grant more through {}{more}", named.join(", ")),
            None,
        );
    }
    diff.entries.sort_by_key(|entry| entry.change);
    Ok(diff)
}

/// Returns whether any role's inheritance changed. What follows from that shows under permissions.
fn compare_roles(before: &Vocabulary, after: &Vocabulary, diff: &mut Diff) -> bool {
    let mut has_changed = false;
    for (name, new) in &after.roles {
        let Some(old) = before.roles.get(name) else { continue };
        has_changed |= old.ancestors != new.ancestors;
        let about = format!("role {name}");
        for (change, from, to, verb) in
            [(Change::Wider, old, new, "now"), (Change::Narrower, new, old, "no longer")]
        {
            // An admin can give a key any role that they inherit, whatever it grants.
            to.ancestors
                .difference(&from.ancestors)
                .for_each(|role| diff.add(change, &about, format!("{verb} inherits {role}"), None));
            if to.crosses_tenants && !from.crosses_tenants {
                // Without the flag, a tenant can hand the role out by a membership.
                diff.add(Change::Wider, &about, format!("{verb} holds across tenants"), None);
            }
        }
    }
    let heirs = |own: &Vocabulary, other: &Vocabulary| {
        own.roles
            .iter()
            .any(|(name, role)| !role.ancestors.is_empty() && !other.roles.contains_key(name))
    };
    for (name, _) in after
        .roles
        .iter()
        .filter(|(name, role)| role.crosses_tenants && !before.roles.contains_key(*name))
    {
        diff.add(Change::Wider, &format!("role {name}"), "is new, and holds across tenants", None);
    }
    has_changed || heirs(before, after) || heirs(after, before)
}

fn redeclared<'v>(before: &'v Vocabulary, after: &'v Vocabulary) -> BTreeSet<&'v str> {
    let shared = before
        .types
        .iter()
        .filter_map(|(name, old)| Some((&old.attributes, &after.types.get(name)?.attributes)));
    let pairs = shared.chain([(&before.principal_attributes, &after.principal_attributes)]);
    let names = pairs.flat_map(|(old, new)| {
        old.keys().chain(new.keys()).filter(|name| old.get(*name) != new.get(*name))
    });
    names
        .map(String::as_str)
        .chain((before.member_of != after.member_of).then_some("memberships"))
        .collect()
}

fn shows(change: Change, decisions: &[Decision]) -> bool {
    decisions
        .iter()
        .map(|decision| decision.outcome.is_ok())
        .eq([change == Change::Narrower, change == Change::Wider])
}

/// Tries the request with no credential, and with each role and permission, at home and abroad.
fn route_example(
    route: &RouteChange,
    change: Change,
    subjects: [&Subject; 2],
    vocabulary: &Vocabulary,
) -> Option<Example> {
    let (sample, named) = route.sample.as_ref()?;
    let roles = vocabulary
        .roles
        .keys()
        .map(|role| Caller { roles: vec![role.clone()], ..Caller::default() });
    let grants = vocabulary
        .permissions
        .keys()
        .map(|name| Caller { permissions: vec![name.clone()], ..Caller::default() });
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
        [each(named), each("globex")].concat()
    });
    [None].into_iter().chain(callers).find_map(|caller| {
        let example = Example::of(caller, sample);
        let decisions = subjects.map(|subject| example.decide(&subject.engine));
        let outcomes = decisions.iter().map(Decision::summary).collect();
        shows(change, &decisions).then_some(Example {
            outcomes,
            should_allow: change == Change::Narrower,
            ..example
        })
    })
}
