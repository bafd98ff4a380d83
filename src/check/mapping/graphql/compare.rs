//! Compares two GraphQL endpoints for `diff`.

use std::borrow::Borrow;
use std::collections::{BTreeMap, BTreeSet};

use apollo_compiler::ast::OperationType;

use super::{Graphql, Limits, Rule, Sdl};
use crate::check::mapping::differences::{
    ComparableRequirements, Differences, HasListedTenants, limit_differences, widen_if_audited,
    wider,
};

/// What a field, a type, introspection or a WebSocket requires, with all of its rules merged.
struct ComparableRule {
    requirements: ComparableRequirements,
    /// Without a rule, a root field is denied, whereas a nested field needs nothing.
    is_root: bool,
    is_mutation: bool,
    /// The Cedar types of its permissions.
    types: BTreeSet<String>,
}

impl Graphql {
    /// `is_audited` says whether audit mode lets a 403 through on the new endpoint.
    pub(super) fn compare(
        &self,
        new: &Self,
        is_audited: bool,
        has_listed_tenants: HasListedTenants,
    ) -> Differences {
        let mut differences = self.rule_differences(new, has_listed_tenants);
        differences.extend(self.documents.differences(&new.documents));
        widen_if_audited(&mut differences, is_audited);
        let tenant_key =
            |endpoint: &Self| endpoint.tenant.as_ref().map(|source| source.identity().key);
        if tenant_key(self) != tenant_key(new) {
            differences.push(wider("takes its tenant from elsewhere"));
        }
        let ids = |endpoint: &Self| {
            let relay = endpoint.rules.relay.as_ref();
            relay.map(|relay| (relay.ids, BTreeSet::from_iter(relay.plain.clone())))
        };
        if ids(self) != ids(new) {
            differences.push(wider("reads Relay's ids in another way"));
        }
        // A new field or return type can give a way to reach data that avoids its rule.
        if self.rules.sdl.as_ref().map(Sdl::text) != new.rules.sdl.as_ref().map(Sdl::text) {
            differences.push(wider("has another schema, which may expose more"));
        }
        let limits = |Limits { bytes, depth, fields, aliases, batch, accesses }| {
            [bytes, depth, fields, aliases, batch, accesses]
        };
        differences.extend(limit_differences(&limits(self.limits), &limits(new.limits)));
        differences
    }

    fn rule_differences(&self, new: &Self, has_listed_tenants: HasListedTenants) -> Differences {
        let (before, after) = (self.comparable_rules(), new.comparable_rules());
        let unrestricted = ComparableRequirements::default();
        let id_chooses_tenant = |rule: &ComparableRule| {
            rule.requirements.sources.contains_key("id")
                && rule.types.iter().any(|t| has_listed_tenants(t))
        };
        let can_act_in_other_tenant = new.tenant.is_some()
            || after.values().any(|rule| {
                rule.requirements.sources.contains_key("tenant") || id_chooses_tenant(rule)
            });
        // A nested rule that is only `authenticated` keeps the public root field above it in the
        // caller's own tenant.
        let has_nested_unchecked = before.values().any(|rule| {
            !rule.is_root
                && rule.requirements.needs_caller
                && rule.requirements.permissions.is_empty()
        });
        let mut differences = Differences::new();
        for name in BTreeSet::from_iter(before.keys().chain(after.keys())) {
            let sides = [before.get(name), after.get(name)];
            let when_absent =
                sides.iter().flatten().all(|rule| !rule.is_root).then_some(&unrestricted);
            let [old, new] = sides.map(|side| side.map(|rule| &rule.requirements).or(when_absent));
            let mut changes = ComparableRequirements::differences(old, new);

            // All fields of a request act in one tenant. A field without a permission cannot choose
            // that tenant, and may be limited to the caller's own, so giving it one can allow more.
            let old_without_permission =
                old.filter(|requirements| requirements.permissions.is_empty());
            let new_with_permission =
                sides[1].filter(|rule| !rule.requirements.permissions.is_empty());
            if let Some((old, rule)) = old_without_permission.zip(new_with_permission) {
                let was_limited_to_own_tenant = old.needs_caller
                    || (rule.is_root && (rule.is_mutation || has_nested_unchecked));
                if can_act_in_other_tenant && was_limited_to_own_tenant {
                    changes.push(wider("can now run in a tenant that another field names"));
                } else if id_chooses_tenant(rule) {
                    changes.push(wider("can now move a request to its resource's tenant"));
                }
            }
            differences.extend(
                changes.into_iter().map(|(direction, what)| (direction, format!("{name} {what}"))),
            );
        }
        differences
    }

    fn comparable_rules(&self) -> BTreeMap<String, ComparableRule> {
        let rules = &self.rules;
        let mut comparable_rules = BTreeMap::new();
        for (type_name, fields) in &rules.fields {
            let is_mutation = rules.root(OperationType::Mutation) == type_name;
            for (field, all) in fields {
                let rule = ComparableRule {
                    is_mutation,
                    ..ComparableRule::of(all, rules.is_root(type_name))
                };
                comparable_rules.insert(format!("{type_name}.{field}"), rule);
            }
        }
        comparable_rules.extend(
            rules
                .types
                .iter()
                .map(|(name, all)| (name.to_string(), ComparableRule::of(all, false))),
        );
        let others = rules.for_nodes().chain([&rules.introspection]).map(AsRef::as_ref);
        for rule in others.chain(&rules.websocket) {
            comparable_rules.insert(rule.name.to_string(), ComparableRule::of(&[rule], true));
        }
        comparable_rules
    }
}

impl ComparableRule {
    /// A field has several rules if the interfaces of its type have rules for it too.
    fn of(rules: &[impl Borrow<Rule>], is_root: bool) -> Self {
        let (mut requirements, mut types) = (ComparableRequirements::default(), BTreeSet::new());
        for rule in rules.iter().map(Borrow::borrow) {
            let names = BTreeSet::from_iter(rule.permissions.iter().map(|p| p.name.clone()));
            for (name, identity) in rule.bindings.identities() {
                let source = requirements.sources.entry(name).or_default();
                source.key.push_str(&identity.key);
                // With several rules, it matters which of the permissions a value goes with.
                if rules.len() > 1 {
                    source.key.push_str(&format!("{names:?}"));
                }
                source.written = identity.written;
            }
            requirements.needs_caller |= !rule.is_public;
            requirements.requires_tenant |=
                rule.bindings.tenant.as_ref().is_some_and(|tenant| !tenant.optional);
            requirements.permissions.extend(names);
            types.extend(rule.permissions.iter().map(|permission| permission.type_name.clone()));
        }
        Self { requirements, is_root, is_mutation: false, types }
    }
}
