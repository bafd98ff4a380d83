//! What each cross-tenant role can do in other tenants, since isolation does not stop it.

use serde::Serialize;

use super::search::Search;
use super::tenancy::TenancyRules;
use crate::check::policy::symbolic::{Formula, PolicyFormulas};
use crate::check::vocabulary::{Permission, Vocabulary};
use crate::common::threads::map_in_parallel;

/// A permission is listed if some request for it may be allowed.
#[derive(Serialize)]
pub struct CrossTenantRole {
    pub role: String,
    pub alone: Vec<String>,
    /// What more it can do together with any other roles and permissions. The role `super_admin`
    /// is not counted among those, since it is listed itself.
    pub with_other_roles: Vec<String>,
}

pub fn cross_tenant_roles(
    vocabulary: &Vocabulary,
    terms: &PolicyFormulas,
    tenancy: &TenancyRules,
    search: &Search,
) -> Vec<CrossTenantRole> {
    let permissions = Vec::from_iter(vocabulary.permissions.values());
    let describe = |role: &String| {
        let alone = tenancy.in_other_tenant.and(&tenancy.has_only(role));
        let mut together = vec![tenancy.in_other_tenant.clone(), terms.given_role([role])];
        if !vocabulary.is_super_admin(role) {
            together
                .extend([tenancy.is_super_admin.not(), tenancy.has_only_granting_roles.clone()]);
        }
        let together = Formula::all(together);
        let can = |caller: &Formula, permission: &Permission| {
            search.may_happen(permission, &caller.and(&terms.allowed(permission)))
        };
        let answers = map_in_parallel(&permissions, |permission| {
            let can_alone = can(&alone, permission);
            let can_only_together = !can_alone && can(&together, permission);
            (can_alone, can_only_together)
        });
        let mut described =
            CrossTenantRole { role: role.clone(), alone: Vec::new(), with_other_roles: Vec::new() };
        for (permission, (can_alone, can_only_together)) in permissions.iter().zip(answers) {
            if can_alone {
                described.alone.push(permission.name.clone());
            } else if can_only_together {
                described.with_other_roles.push(permission.name.clone());
            }
        }
        described
    };
    vocabulary.roles.keys().filter(|role| vocabulary.crosses_tenants(role)).map(describe).collect()
}
