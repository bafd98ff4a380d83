//! What each cross-tenant role can do in other tenants, since isolation does not stop it.

use serde::Serialize;

use super::search::Search;
use super::tenancy::TenancyRules;
use crate::check::policy::symbolic::{Formula, Terms};
use crate::check::vocabulary::{Permission, Vocabulary};
use crate::common::threads::map_in_parallel;

/// A permission is listed if some request for it may be allowed.
#[derive(Serialize)]
pub struct RoleAbroad {
    pub role: String,
    pub alone: Vec<String>,
    /// What more it can do together with any other roles and permissions. The role `super_admin`
    /// is not counted among those, since it is listed itself.
    pub with_other_roles: Vec<String>,
}

pub fn roles_abroad(
    vocabulary: &Vocabulary,
    terms: &Terms,
    tenancy: &TenancyRules,
    search: &Search,
) -> Vec<RoleAbroad> {
    let permissions = Vec::from_iter(vocabulary.permissions.values());
    let describe = |role: &String| {
        let alone = tenancy.abroad.and(&tenancy.has_only(role));
        let mut together = vec![tenancy.abroad.clone(), terms.given_role([role])];
        if !vocabulary.is_super_admin(role) {
            together.extend([tenancy.is_super_admin.not(), tenancy.holds_only_what_it_may.clone()]);
        }
        let together = Formula::all(together);
        let can = |caller: &Formula, permission: &Permission| {
            search.may_happen(permission, &caller.and(&terms.allowed(permission)))
        };
        let answers = map_in_parallel(&permissions, |permission| {
            let can_alone = can(&alone, permission);
            (permission.name.clone(), can_alone, !can_alone && can(&together, permission))
        });
        let names = |is_wanted: fn(&&(String, bool, bool)) -> bool| {
            answers.iter().filter(is_wanted).map(|(name, ..)| name.clone()).collect()
        };
        RoleAbroad {
            role: role.clone(),
            alone: names(|(_, alone, _)| *alone),
            with_other_roles: names(|(.., together)| *together),
        }
    };
    vocabulary.roles.keys().filter(|role| vocabulary.crosses_tenants(role)).map(describe).collect()
}
