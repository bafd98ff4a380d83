//! What one endpoint's rules ask that another's do not.

use std::borrow::Borrow;
use std::collections::{BTreeMap, BTreeSet};

use apollo_compiler::ast::OperationType;

use super::{Graphql, Limits, Rule, Sdl};
use crate::check::mapping::gate::{Differences, Direction, Gate, HasListedTenants, wider};

/// What one field, type or special rule demands.
struct Guard {
    gate: Gate,
    /// Without its rule, a root field is denied, and anything below it is free.
    is_root: bool,
    is_mutation: bool,
    /// The Cedar types of its permissions.
    types: BTreeSet<String>,
}

impl Graphql {
    /// `is_audited` says whether the new endpoint lets a 403 through.
    pub(super) fn compare(
        &self,
        new: &Self,
        is_audited: bool,
        has_listed_tenants: HasListedTenants,
    ) -> Differences {
        let mut found = self.rule_differences(new, has_listed_tenants);
        found.extend(self.documents.differences(&new.documents));
        // A 403 that is let through can come before a 400 that was enforced.
        for (direction, what) in found.iter_mut().filter(|_| is_audited) {
            if *direction == Direction::Narrower {
                (*direction, *what) = wider(format!("{what}, but audit mode lets that through"));
            }
        }
        if self.tenant.as_ref().map(|source| source.identity().0)
            != new.tenant.as_ref().map(|source| source.identity().0)
        {
            found.push(wider("takes its tenant from elsewhere"));
        }
        // Another field or return type can lead round a rule.
        if self.rules.sdl.as_ref().map(Sdl::text) != new.rules.sdl.as_ref().map(Sdl::text) {
            found.push(wider("has another schema, which may expose more"));
        }
        let limits = |Limits { bytes, depth, fields, aliases, batch, accesses }| {
            [bytes, depth, fields, aliases, batch, accesses]
        };
        for (direction, from, to, what) in
            [(Direction::Wider, self, new, "higher"), (Direction::Narrower, new, self, "lower")]
        {
            if limits(from.limits).into_iter().zip(limits(to.limits)).any(|(from, to)| to > from) {
                found.push((direction, format!("has a {what} limit")));
            }
        }
        found
    }

    fn rule_differences(&self, new: &Self, has_listed_tenants: HasListedTenants) -> Differences {
        let (before, after, open) = (self.guards(), new.guards(), Gate::default());
        let moves_request = |guard: &Guard| {
            guard.gate.sources.contains_key("id")
                && guard.types.iter().any(|t| has_listed_tenants(t))
        };
        let can_leave_home = new.tenant.is_some()
            || after.values().any(|g| g.gate.sources.contains_key("tenant") || moves_request(g));
        // Such a rule keeps the public root field above it in the caller's own tenant.
        let has_nested_unchecked = before.values().any(|guard| {
            !guard.is_root && guard.gate.needs_caller && guard.gate.permissions.is_empty()
        });
        let mut found = Differences::new();
        for name in BTreeSet::from_iter(before.keys().chain(after.keys())) {
            let sides = [before.get(name), after.get(name)];
            let when_absent = sides.iter().flatten().all(|guard| !guard.is_root).then_some(&open);
            let [old, new] = sides.map(|side| side.map(|guard| &guard.gate).or(when_absent));
            let mut own = Gate::differences(old, new);

            // The fields of one request share their tenant, so a first permission can open more.
            let had_none = old.filter(|gate| gate.permissions.is_empty());
            let has_one = sides[1].filter(|guard| !guard.gate.permissions.is_empty());
            if let Some((old, guard)) = had_none.zip(has_one) {
                let was_kept_home = old.needs_caller
                    || (guard.is_root && (guard.is_mutation || has_nested_unchecked));
                if can_leave_home && was_kept_home {
                    own.push(wider("can now run in a tenant that another field names"));
                } else if moves_request(guard) {
                    own.push(wider("can now move a request to its resource's tenant"));
                }
            }
            found.extend(
                own.into_iter().map(|(direction, what)| (direction, format!("{name} {what}"))),
            );
        }
        found
    }

    fn guards(&self) -> BTreeMap<String, Guard> {
        let rules = &self.rules;
        let mut guards = BTreeMap::new();
        for (type_name, fields) in &rules.fields {
            let is_mutation = rules.root(OperationType::Mutation) == type_name;
            for (field, all) in fields {
                let guard = Guard { is_mutation, ..Guard::of(all, rules.is_root(type_name)) };
                guards.insert(format!("{type_name}.{field}"), guard);
            }
        }
        guards.extend(
            rules.types.iter().map(|(name, all)| (name.to_string(), Guard::of(all, false))),
        );
        for rule in [Some(&*rules.introspection), rules.websocket.as_ref()].into_iter().flatten() {
            guards.insert(rule.name.to_string(), Guard::of(&[rule], true));
        }
        guards
    }
}

impl Guard {
    /// A field has several rules where it also has its interfaces'.
    fn of(rules: &[impl Borrow<Rule>], is_root: bool) -> Self {
        let (mut gate, mut types) = (Gate::default(), BTreeSet::new());
        for rule in rules.iter().map(Borrow::borrow) {
            let names = BTreeSet::from_iter(rule.permissions.iter().map(|p| p.name.clone()));
            for (name, argument) in [("tenant", &rule.tenant), ("id", &rule.id)] {
                let Some(argument) = argument else { continue };
                let (compared, written) = gate.sources.entry(name.to_owned()).or_default();
                compared.push_str(&argument.identity());
                // It then matters which of the permissions an id goes with.
                compared.extend((rules.len() > 1).then(|| format!("{names:?}")));
                written.clone_from(&argument.written);
            }
            gate.needs_caller |= !rule.is_public;
            gate.requires_tenant |= rule.tenant.as_ref().is_some_and(|tenant| !tenant.optional);
            gate.permissions.extend(names);
            types.extend(rule.permissions.iter().map(|permission| permission.type_name.clone()));
        }
        Self { gate, is_root, is_mutation: false, types }
    }
}
