//! Changes to roles and attributes that do not show under any one permission.

use std::collections::BTreeSet;

use super::{Change, Entry, Side};
use crate::check::bundle::Bundle;
use crate::check::vocabulary::{
    DELEGATION_CONTEXT, EntityShape, PRINCIPAL_TYPES, Role, Vocabulary,
};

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
        let is_retyped = shared_shapes(before, after).any(|(_, old, new)| {
            old.part(name).zip(new.part(name)).is_some_and(|(old, new)| old != new)
        });
        if old.policies.reads_attribute(name) && (is_retyped || new.policies.reads_attribute(name))
        {
            entries.push(Entry::new(
                Change::Unknown,
                about,
                "policies read it, and its declaration changed",
            ));
        } else if let Some(declared) = before.principal.attributes.get(name)
            && after.principal.attributes.get(name) != Some(declared)
        {
            let what = format!("a caller whose value is not a {declared} is no longer refused");
            entries.push(Entry::new(Change::Wider, about, what));
        }
    }
    entries.extend(compare_guarantees(old, new));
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

/// A request that lacks what a type promises is denied before any policy sees it.
fn compare_guarantees(old: &Bundle, new: &Bundle) -> Vec<Entry> {
    let mut entries = Vec::new();
    let directions = [(Change::Wider, old, new, "no longer"), (Change::Narrower, new, old, "now")];
    for (change, strict, lenient, when) in directions {
        for (name, from, to) in shared_shapes(&strict.vocabulary, &lenient.vocabulary) {
            let mut add = |what| entries.push(Entry::new(change, format!("type {name}"), what));
            for attribute in from.required.difference(&to.required) {
                add(format!("{when} requires `{attribute}`"));
            }
            let is_fewer =
                |own: &BTreeSet<_>| to.choices.as_ref().is_none_or(|to| !to.is_subset(own));
            if from.choices.as_ref().is_some_and(is_fewer) {
                add(format!("{when} refuses some ids"));
            }
            if strict.policies.must_be_listed(name) && !lenient.policies.must_be_listed(name) {
                let vocabulary = &lenient.vocabulary;
                let supplied = vocabulary.types.iter().flat_map(|(type_name, shape)| {
                    let attributes = shape.attributes.iter();
                    attributes
                        .filter(|(name, _)| lenient.routes.supplies_attribute(type_name, name))
                });
                let is_caller = |name: &str| PRINCIPAL_TYPES.contains(&name);
                let mut from_outside =
                    supplied.chain(&vocabulary.principal.attributes).chain(&vocabulary.context);
                if from_outside.any(|(_, kind)| {
                    kind.holds(name) || is_caller(name) && kind.entity_types().any(is_caller)
                }) {
                    add(format!("{when} has to be in the entity data for a request to name it"));
                }
            }
        }
    }
    entries
}

/// The types that both have. Callers share one shape, which stands under the name of the first.
fn shared_shapes<'v>(
    one: &'v Vocabulary,
    other: &'v Vocabulary,
) -> impl Iterator<Item = (&'v str, &'v EntityShape, &'v EntityShape)> {
    let types = one.types.iter();
    let shared = types.filter_map(|(name, shape)| Some((&**name, shape, other.types.get(name)?)));
    shared.chain([(PRINCIPAL_TYPES[0], &one.principal, &other.principal)])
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
    let names = shared_shapes(before, after).flat_map(|(_, old, new)| {
        let names = old.parts().chain(new.parts()).map(|(name, _)| name);
        names.filter(|name| old.part(name) != new.part(name))
    });
    names.chain((before.member_of != after.member_of).then_some("memberships")).collect()
}
