//! Roles and their inheritance.

use indexmap::{IndexMap, IndexSet};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::common::input::yaml::{At, Report};
use crate::common::input::{Problem, did_you_mean};

pub(super) const SUPER_ADMIN: &str = "super_admin";

/// Each role lists all that it inherits, so a long chain would cost its length squared.
const MAX_INHERITED: usize = 1000;

#[derive(Deserialize, JsonSchema)]
pub struct RoleSpec {
    /// Roles whose holders' rights this role has too.
    #[serde(default)]
    inherits: Vec<At<String>>,
    /// Whether policies let this role act in every tenant. By default, only `super_admin` does.
    cross_tenant: Option<bool>,
}

#[derive(Clone)]
pub struct Role {
    /// Every role that this one inherits, directly or not.
    pub ancestors: IndexSet<String>,
    /// Whether it is a cross-tenant role, or inherits one.
    pub crosses_tenants: bool,
}

pub(super) fn compile(
    specs: &IndexMap<At<String>, RoleSpec>,
    report: &mut Report,
) -> IndexMap<String, Role> {
    let by_name: IndexMap<&str, _> =
        specs.iter().map(|(name, spec)| (name.as_str(), spec)).collect();
    let mut roles = IndexMap::new();
    for (name, spec) in specs {
        if name.is_empty() || name.trim() != **name {
            report.error(name.node, "a role's name cannot be empty, or start or end with a space");
        }
        for parent in spec.inherits.iter().filter(|parent| !by_name.contains_key(parent.as_str())) {
            report.add(parent.node, unknown(parent, by_name.keys()));
        }
        let mut ancestors = IndexSet::new();
        let mut pending: Vec<_> = spec.inherits.iter().collect();
        while let Some(parent) = pending.pop().filter(|_| ancestors.len() <= MAX_INHERITED) {
            if let Some(spec) = by_name.get(parent.as_str())
                && ancestors.insert(parent.value.clone())
            {
                pending.extend(&spec.inherits);
            }
        }
        if ancestors.contains(&name.value) {
            report.error(name.node, format!("role `{name}` inherits from itself"));
            ancestors.clear();
        } else if ancestors.len() > MAX_INHERITED {
            report.error(name.node, format!("role `{name}` inherits over 1,000 roles"));
            ancestors = IndexSet::new();
        }
        let is_marked = |role: &String| {
            by_name
                .get(role.as_str())
                .and_then(|spec| spec.cross_tenant)
                .unwrap_or(role == SUPER_ADMIN)
        };
        let crosses_tenants = ancestors.iter().chain([&name.value]).any(is_marked);
        roles.insert(name.value.clone(), Role { ancestors, crosses_tenants });
    }
    roles
}

pub(super) fn unknown<S: AsRef<str>>(name: &str, known: impl IntoIterator<Item = S>) -> Problem {
    Problem::error(format!("unknown role `{name}`"))
        .help("declare it under `roles`")
        .maybe_help(did_you_mean(name, known))
}
