//! Compares two MCP endpoints for `diff`.

use std::collections::BTreeSet;

use super::Mcp;
use super::operation::LISTEN;
use super::rules::{Rule, Rules};
use super::spec::Limits;
use crate::check::mapping::differences::{
    ComparableRequirements, Differences, HasListedTenants, limit_differences, widen_if_audited,
    wider,
};

impl Mcp {
    /// `is_audited` says whether audit mode lets a 403 through on the new endpoint.
    pub(super) fn compare(
        &self,
        new: &Self,
        is_audited: bool,
        has_listed_tenants: HasListedTenants,
    ) -> Differences {
        let mut differences = rule_differences(&self.rules, &new.rules, has_listed_tenants);
        widen_if_audited(&mut differences, is_audited);
        let tenant_key = |endpoint: &Self| endpoint.tenant.as_ref().map(|s| s.identity().key);
        if tenant_key(self) != tenant_key(new) {
            differences.push(wider("takes its tenant from elsewhere"));
        }
        if self.mirrored_arguments() != new.mirrored_arguments() {
            differences.push(wider("compares `Mcp-Param` headers with other arguments"));
        }
        differences.extend(self.protected_resource.differences(&new.protected_resource));
        let limits = |Limits { bytes, batch, accesses }| [bytes, batch, accesses];
        differences.extend(limit_differences(&limits(self.limits), &limits(new.limits)));
        differences
    }

    /// For each tool that has a rule and is in the saved list.
    fn mirrored_arguments(&self) -> BTreeSet<(&String, &(String, Vec<String>))> {
        let listed = self.tool_list.iter().flat_map(|list| &list.tools);
        let mapped = listed.filter(|(name, _)| self.rules.tools.contains_key(*name));
        mapped.flat_map(|(name, tool)| tool.mirrored.iter().map(move |one| (name, one))).collect()
    }
}

fn rule_differences(old: &Rules, new: &Rules, has_listed_tenants: HasListedTenants) -> Differences {
    let can_act_in_other_tenant = new.all().any(|rule| {
        let has_listed = rule.permissions.iter().any(|p| has_listed_tenants(&p.type_name));
        rule.bindings.tenant.is_some() || (has_listed && rule.bindings.id().next().is_some())
    });
    let mut differences = Differences::new();
    for name in BTreeSet::from_iter(old.all().chain(new.all()).map(|rule| &*rule.name)) {
        let [before, after] = [old, new].map(|rules| rules.named(name).map(comparable));
        let mut changes = ComparableRequirements::differences(before.as_ref(), after.as_ref());
        match (&before, &after) {
            // All messages of a batch act in one tenant. One without a permission is limited to the
            // caller's own, so giving it a permission can allow more.
            (Some(before), Some(after))
                if can_act_in_other_tenant
                    && before.permissions.is_empty()
                    && !after.permissions.is_empty() =>
            {
                changes.push(wider("can now run in a tenant that another message names"));
            }
            (Some(_), None) if is_left_to_a_template(name, old, new) => {
                changes = vec![wider("has no rule any more, so another template may decide alone")];
            }
            _ => {}
        }
        // A method that is written out counts as one that may change something, and a rule for
        // listening also covers extensions and subscriptions to resources.
        let [was_written, is_written] =
            [old, new].map(|rules| rules.methods.values().any(|rule| *rule.name == *name));
        if name.strip_prefix("method ") == Some(LISTEN) && was_written != is_written {
            changes.push(wider("now has its filters judged in another way"));
        } else if name.starts_with("method notifications/") && is_written && !was_written {
            changes.push(wider("can now also be sent as a request"));
        } else if was_written && !is_written && after.is_some_and(|a| a.permissions.is_empty()) {
            changes.push(wider("is now left to `session`"));
        }
        differences.extend(changes.into_iter().map(|(way, what)| (way, format!("{name} {what}"))));
    }
    differences
}

/// Whether a URI that the old rule of this name decided may fit one of the new templates.
fn is_left_to_a_template(name: &str, old: &Rules, new: &Rules) -> bool {
    let Some(uri) = name.strip_prefix("resource ") else { return false };
    new.templates.values().any(|(other, _)| match old.templates.get(uri) {
        Some((template, _)) => template.may_overlap(other),
        None => other.may_match(uri),
    })
}

fn comparable(rule: &Rule) -> ComparableRequirements {
    ComparableRequirements::of(true, &rule.permissions, &rule.bindings)
}
