//! Changes to roles and attributes that do not show under any one permission.

use std::collections::BTreeSet;

use super::{Change, Entry, Side};
use crate::check::vocabulary::{DELEGATION_CONTEXT, Role, Vocabulary};

pub fn compare(sides: &[Side; 2], outsiders_may_pass: &dyn Fn() -> bool) -> Vec<Entry> {
    let [old, new] = sides.each_ref().map(|side| &side.subject.engine.bundle);
    let (before, after) = (&*old.vocabulary, &*new.vocabulary);
    let mut entries = compare_roles(before, after, outsiders_may_pass);
    if roles_differ(before, after) && sides.iter().any(|side| side.terms.hides_inheritance()) {
        let why = "they changed, and a policy or attribute uses a role as a value";
        entries.push(Entry::new(Change::Unknown, "roles", why));
    }
    let names = [before, after].map(|side| BTreeSet::from_iter(side.permissions.keys()));
    if names[0] != names[1] && sides.iter().any(|side| side.terms.reads_whole_permissions()) {
        let why = "they changed, and a policy reads `principal.permissions` as a whole, in which \
            only declared ones count";
        entries.push(Entry::new(Change::Unknown, "permissions", why));
    }
    // Both sides are typed in one vocabulary, which would hide such a change from the solver.
    for name in redeclared(before, after) {
        let about = format!("attribute {name}");
        if old.policies.reads_attribute(name) && new.policies.reads_attribute(name) {
            entries.push(Entry::new(
                Change::Unknown,
                about,
                "policies read it, and its declaration changed",
            ));
        } else if let Some(declared) = before.principal_attributes.get(name)
            && after.principal_attributes.get(name) != Some(declared)
        {
            let what = format!("a caller whose value is not a {declared} is no longer refused");
            entries.push(Entry::new(Change::Wider, about, what));
        }
    }
    for (name, kind) in &before.context {
        let is_retyped = after.context.get(name).is_some_and(|other| other != kind);
        if is_retyped && old.policies.reads_context(name) {
            let why = "policies read it, and its type changed";
            entries.push(Entry::new(Change::Unknown, format!("context.{name}"), why));
        }
    }
    for name in DELEGATION_CONTEXT.into_iter().filter(|name| old.policies.reads_context(name)) {
        if before.context.contains_key(name) != after.context.contains_key(name) {
            let why = "policies read it, and only one side takes it from the token";
            entries.push(Entry::new(Change::Unknown, format!("context.{name}"), why));
        }
    }
    entries
}

/// What follows from inheritance shows under the permissions too.
fn compare_roles(
    before: &Vocabulary,
    after: &Vocabulary,
    outsiders_may_pass: &dyn Fn() -> bool,
) -> Vec<Entry> {
    let mut entries = Vec::new();
    let mut add = |change, role: &str, what: String| {
        entries.push(Entry::new(change, format!("role {role}"), what));
    };
    for (name, new) in &after.roles {
        let Some(old) = before.roles.get(name) else {
            if new.crosses_tenants {
                add(Change::Wider, name, "is new, and holds across tenants".to_owned());
            }
            continue;
        };
        for (change, from, to, verb) in
            [(Change::Wider, old, new, "now"), (Change::Narrower, new, old, "no longer")]
        {
            // An admin can give a key any role that they inherit, whatever it grants.
            for role in to.ancestors.difference(&from.ancestors) {
                add(change, name, format!("{verb} inherits {role}"));
            }
            // Without the flag, a tenant can hand the role out by a membership.
            if to.crosses_tenants && !from.crosses_tenants {
                add(Change::Wider, name, format!("{verb} holds across tenants"));
            }
        }
    }
    for name in before.roles.keys().filter(|name| !after.roles.contains_key(*name)) {
        if before.crosses_tenants(name) && !before.is_super_admin(name) && outsiders_may_pass() {
            let what = "is gone, so its holders' other roles count outside their tenant again";
            add(Change::Wider, name, what.to_owned());
        }
    }
    entries
}

fn roles_differ(before: &Vocabulary, after: &Vocabulary) -> bool {
    let is_kept = |(name, role): (&String, &Role)| {
        after.roles.get(name).is_some_and(|same| same.ancestors == role.ancestors)
    };
    before.roles.len() != after.roles.len() || !before.roles.iter().all(is_kept)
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
