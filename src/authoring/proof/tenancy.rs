//! The tenancy rules as formulas, so that the solver considers the callers that the engine builds.
//!
//! The engine judges a caller on the roles that hold, and again with those that only deny added.
//! The second reading can have any mix of roles. The first cannot, which is what this file says.

use crate::check::policy::symbolic::{Formula, Terms};
use crate::check::vocabulary::Vocabulary;

pub struct TenancyRules<'b> {
    vocabulary: &'b Vocabulary,
    terms: &'b Terms<'b>,
    /// The request acts in a tenant that the caller does not belong to.
    pub abroad: Formula,
    /// That, or it acts in no tenant.
    pub outside: Formula,
    pub has_cross_tenant_role: Formula,
    pub is_super_admin: Formula,
    /// The caller is outside on a role that brings only itself.
    pub is_visiting: Formula,
    /// True of every caller's first reading.
    pub holds_only_what_it_may: Formula,
    /// The caller has no permissions of its own, and no roles on single resources.
    has_only_roles: Formula,
}

impl<'b> TenancyRules<'b> {
    pub fn of(vocabulary: &'b Vocabulary, terms: &'b Terms<'b>) -> Self {
        let (crossing, local): (Vec<_>, Vec<_>) =
            vocabulary.roles.keys().partition(|role| vocabulary.crosses_tenants(role));
        let (super_admins, visitors): (Vec<_>, Vec<_>) =
            crossing.iter().copied().partition(|role| vocabulary.is_super_admin(role));
        let at_home = Formula::parse(
            "resource has tenant && principal has tenant && principal.tenant == resource.tenant",
        );
        let has_only_roles = Formula::parse(match vocabulary.member_of {
            Some(_) => "principal.permissions.isEmpty() && principal.memberships.isEmpty()",
            None => "principal.permissions.isEmpty()",
        });
        let (outside, is_super_admin) = (at_home.not(), terms.given_role(super_admins));
        let is_visiting = Formula::all([
            terms.given_role(visitors.clone()),
            outside.clone(),
            is_super_admin.not(),
        ]);

        let only_if_inherited = local.into_iter().map(|role| {
            let heirs = visitors.iter().copied().filter(|heir| inherits(vocabulary, heir, role));
            Formula::any([terms.given_role([role]).not(), terms.given_role(heirs)])
        });
        let nothing_personal = [has_only_roles.clone(), terms.in_named_group().not()];
        let brings_nothing_else = Formula::all(only_if_inherited.chain(nothing_personal));
        Self {
            abroad: Formula::parse("resource has tenant").and(&outside),
            has_cross_tenant_role: terms.given_role(crossing),
            holds_only_what_it_may: match visitors.is_empty() {
                true => Formula::all([]),
                false => Formula::any([is_visiting.not(), brings_nothing_else]),
            },
            vocabulary,
            terms,
            outside,
            is_super_admin,
            is_visiting,
            has_only_roles,
        }
    }

    /// The caller has this role and what it inherits, and no other right.
    pub fn has_only(&self, role: &String) -> Formula {
        let roles = self.vocabulary.roles.keys();
        let others =
            roles.filter(|other| *other != role && !inherits(self.vocabulary, role, other));
        let (own, others) = (self.terms.given_role([role]), self.terms.given_role(others));
        Formula::all([
            own,
            others.not(),
            self.has_only_roles.clone(),
            self.terms.in_named_group().not(),
        ])
    }
}

fn inherits(vocabulary: &Vocabulary, heir: &str, role: &str) -> bool {
    vocabulary.roles.get(heir).is_some_and(|heir| heir.ancestors.contains(role))
}
