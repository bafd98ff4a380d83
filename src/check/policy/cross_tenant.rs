//! Whether a cross-tenant role can do anything in a tenant that its holder does not belong to.

use cedar_policy_core::ast::{Expr, ExprKind, Var};

use super::partial::{Certainty, certainty};
use super::syntax::{is_var, literal, selection};
use super::{Context, Holdings, Policies, Principal, Rule};
use crate::check::identity::Caller;
use crate::check::mapping::Access;
use crate::check::vocabulary::CredentialKind;

/// The attributes whose values we know for the made-up holder and resource. Any other could be
/// anything.
const KNOWN_ATTRIBUTES: [&str; 3] = ["tenant", "permissions", "memberships"];

impl Policies {
    /// Returns false only if that is certain: no permit is about the role, or a forbid always
    /// outweighs it.
    pub fn may_grant_in_other_tenants(&self, role: &str) -> bool {
        [CredentialKind::Jwt, CredentialKind::ApiKey, CredentialKind::Mtls].into_iter().any(
            |method| {
                let holdings = Holdings {
                    tenant: Some("home"),
                    roles: [role].into_iter().collect(),
                    ..Holdings::default()
                };
                let holder = self.principal(&Caller { method, ..Caller::default() }, &holdings);
                let Ok(holder) = holder else { return true };
                let is_about_role = |rule: &&Rule| {
                    rule.entity_literals().any(|uid| {
                        self.types.role_name(uid).is_some_and(|named| holder.holds_role(named))
                    })
                };
                let permits = self.rules.iter().filter(|rule| !rule.is_forbid());
                let permits = Vec::from_iter(permits.filter(is_about_role));
                self.vocabulary.permissions.values().any(|permission| {
                    let access = Access::new(permission.clone(), None);
                    self.may_permit(&holder, &access, &permits).unwrap_or(true)
                })
            },
        )
    }

    fn may_permit(&self, holder: &Principal, access: &Access, permits: &[&Rule]) -> Option<bool> {
        let cedar_request =
            self.partial_request(holder, access, Some("abroad"), &Context::default()).ok()?;
        let entities = self.entities_for(&cedar_request, []).ok()?;
        let evaluator = cedar_request.evaluator(&entities);
        let applies = |rule: &Rule| match rule.covers(&cedar_request.action) {
            true => certainty(&rule.policy.condition(), &evaluator, &|test| self.is_unknown(test))
                .unwrap_or(Certainty::Depends),
            false => Certainty::Never,
        };
        let mut forbids = self.rules.iter().filter(|rule| rule.is_forbid());
        Some(
            permits.iter().any(|rule| applies(rule) != Certainty::Never)
                && forbids.all(|rule| applies(rule) != Certainty::Always),
        )
    }

    /// Whether a test depends on something that differs between real requests, and so could go
    /// either way.
    fn is_unknown(&self, test: &Expr) -> bool {
        test.subexpressions().any(|part| {
            let is_other_entity = literal(part).is_some_and(|uid| {
                !uid.is_action()
                    && self.types.role_name(uid).or(self.types.group_name(uid)).is_none()
            });
            let is_other_attribute = selection(part).is_some_and(|(of, names)| {
                !matches!(of.expr_kind(), ExprKind::Var(_))
                    || names.iter().any(|name| !KNOWN_ATTRIBUTES.contains(&name.as_str()))
            });
            is_var(part, Var::Context) || is_other_entity || is_other_attribute
        })
    }
}

impl Policies {
    /// The first entity whose membership of a tenant names this role.
    pub fn member_with_role(&self, role: &str) -> Option<String> {
        let members = self.data.all_memberships().filter(|(_, membership)| {
            membership.tenant_joined().is_some()
                && membership.roles.iter().any(|named| named == role)
        });
        members.map(|(uid, _)| uid).min().map(ToString::to_string)
    }
}
