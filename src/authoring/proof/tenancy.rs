//! The tenancy rules as formulas, so that the solver considers only callers that the engine can
//! build.
//!
//! The engine evaluates a caller with two sets of roles: first those that can grant access in the
//! tenant, and then those together with the ones that can only deny. The second set can be any mix
//! of roles. The first cannot, and the formulas here say how it is limited.

use crate::check::policy::symbolic::{Formula, PolicyFormulas};
use crate::check::vocabulary::Vocabulary;

pub struct TenancyRules<'b> {
    vocabulary: &'b Vocabulary,
    terms: &'b PolicyFormulas<'b>,
    /// The request acts in a tenant that the caller does not belong to.
    pub in_other_tenant: Formula,
    /// The request acts in another tenant, or in none.
    pub outside_own_tenant: Formula,
    pub has_cross_tenant_role: Formula,
    pub is_super_admin: Formula,
    /// The caller is outside its tenant with a cross-tenant role, and is no super admin. Only that
    /// role and what it inherits can grant access there.
    pub is_visiting: Formula,
    /// True of every caller's first set of roles: a visitor has nothing but its cross-tenant roles.
    pub has_only_granting_roles: Formula,
    /// The caller has no permissions of its own, and no roles on single resources.
    has_only_roles: Formula,
}

impl<'b> TenancyRules<'b> {
    pub fn of(vocabulary: &'b Vocabulary, terms: &'b PolicyFormulas<'b>) -> Self {
        let (crossing, local): (Vec<_>, Vec<_>) =
            vocabulary.roles.keys().partition(|role| vocabulary.crosses_tenants(role));
        let (super_admins, visitor_roles): (Vec<_>, Vec<_>) =
            crossing.iter().copied().partition(|role| vocabulary.is_super_admin(role));
        let in_own_tenant = Formula::parse(
            "resource has tenant && principal has tenant && principal.tenant == resource.tenant",
        );
        let has_only_roles = Formula::parse(match vocabulary.member_of {
            Some(_) => "principal.permissions.isEmpty() && principal.memberships.isEmpty()",
            None => "principal.permissions.isEmpty()",
        });
        let outside_own_tenant = in_own_tenant.not();
        let is_super_admin = terms.given_role(super_admins);
        let is_visiting = Formula::all([
            terms.given_role(visitor_roles.clone()),
            outside_own_tenant.clone(),
            is_super_admin.not(),
        ]);

        let only_if_inherited = local.into_iter().map(|role| {
            let heirs =
                visitor_roles.iter().copied().filter(|heir| inherits(vocabulary, heir, role));
            Formula::any([terms.given_role([role]).not(), terms.given_role(heirs)])
        });
        let nothing_personal = [has_only_roles.clone(), terms.in_named_group().not()];
        let brings_nothing_else = Formula::all(only_if_inherited.chain(nothing_personal));
        Self {
            in_other_tenant: Formula::parse("resource has tenant").and(&outside_own_tenant),
            has_cross_tenant_role: terms.given_role(crossing),
            has_only_granting_roles: match visitor_roles.is_empty() {
                true => Formula::all([]),
                false => Formula::any([is_visiting.not(), brings_nothing_else]),
            },
            vocabulary,
            terms,
            outside_own_tenant,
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
        let (has_role, others) = (self.terms.given_role([role]), self.terms.given_role(others));
        Formula::all([
            has_role,
            others.not(),
            self.has_only_roles.clone(),
            self.terms.in_named_group().not(),
        ])
    }
}

fn inherits(vocabulary: &Vocabulary, heir: &str, role: &str) -> bool {
    vocabulary.roles.get(heir).is_some_and(|heir| heir.ancestors.contains(role))
}
