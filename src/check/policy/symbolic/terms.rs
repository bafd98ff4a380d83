//! A bundle's policies as formulas.
//!
//! In a formula, a caller is `in` only the roles that it was given. Inheritance is spelt out in the
//! policies' conditions instead, so the solver cannot invent any, and two bundles can differ in it.
//! Authors' action groups are spelt out in the same way.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use cedar_policy_core::ast::{BinaryOp, EntityUID, Expr, ExprKind, Var};

use super::Formula;
use crate::check::policy::listed::Named;
use crate::check::policy::partial::can_fail;
use crate::check::policy::syntax::{is_var, literal, selected, selection};
use crate::check::policy::{Policies, Rule};
use crate::check::vocabulary::{AttributeType, PRINCIPAL_TYPES, Permission};

/// A bundle's policies, or its invariants, as formulas.
pub struct PolicyFormulas<'p> {
    policies: &'p Policies,
    /// Each rule's scope and conditions, without its scope's action.
    pub rules: Vec<(&'p Rule, Formula)>,
    /// Set where a role is used in a way in which inheritance could not be spelt out.
    hides_inheritance: AtomicBool,
}

impl<'p> PolicyFormulas<'p> {
    pub fn of(policies: &'p Policies) -> Result<Self, String> {
        let mut declared = policies.vocabulary.declared_values();
        let has_role_attribute = declared.any(|(_, kind)| kind.holds("Role"));
        let mut terms =
            Self { policies, rules: Vec::new(), hides_inheritance: has_role_attribute.into() };
        for rule in &policies.rules {
            let scope = [
                rule.policy.principal_constraint().as_expr(),
                rule.policy.resource_constraint().as_expr(),
            ];
            let parts = scope
                .iter()
                .chain(rule.policy.non_scope_constraints())
                .map(|part| terms.rewrite(part).map(Formula));
            let parts = parts.collect::<Option<Vec<_>>>();
            terms.rules.push((
                rule,
                Formula::all(parts.ok_or_else(|| {
                    format!("`{}` has a construct that proofs do not support", rule.id)
                })?),
            ));
        }
        Ok(terms)
    }

    pub fn hides_inheritance(&self) -> bool {
        self.hides_inheritance.load(Ordering::Relaxed)
    }

    /// Whether a policy can notice that a credential's permission is dropped for being undeclared,
    /// as `principal.permissions.isEmpty()` can. Looking for one particular action cannot.
    pub fn reads_whole_permissions(&self) -> bool {
        let is_permissions = |expr: &Expr| matches!(expr.expr_kind(), ExprKind::GetAttr { attr, .. } if attr == "permissions");
        let is_lookup = |expr: &&Expr| match expr.expr_kind() {
            ExprKind::BinaryApp { op: BinaryOp::In, arg2: set, .. }
            | ExprKind::BinaryApp {
                op: BinaryOp::Contains | BinaryOp::ContainsAll | BinaryOp::ContainsAny,
                arg1: set,
                ..
            } => is_permissions(set),
            _ => false,
        };
        let parts = || self.rules.iter().flat_map(|(_, formula)| formula.0.subexpressions());
        parts().filter(|part| is_permissions(part)).count() > parts().filter(is_lookup).count()
    }

    /// The rules whose scope has this permission, each with its position.
    pub fn covering(&self, permission: &str) -> Vec<(usize, &'p Rule, &Formula)> {
        let all = self
            .rules
            .iter()
            .enumerate()
            .map(|(position, (rule, formula))| (position, *rule, formula));
        all.filter(|(_, rule, _)| self.covers(rule, permission)).collect()
    }

    pub fn covers(&self, rule: &Rule, permission: &str) -> bool {
        let Policies { vocabulary, actions, .. } = self.policies;
        vocabulary
            .permissions
            .get(permission)
            .and_then(|own| actions.get(own.index))
            .is_some_and(|action| rule.covers(action))
    }

    /// A formula that is true if some forbid, or some permit, applies. `except` leaves one rule
    /// out.
    pub fn some_rule(
        &self,
        permission: &Permission,
        is_forbid: bool,
        except: Option<usize>,
    ) -> Formula {
        let rules = self.covering(&permission.name).into_iter();
        let rules = rules.filter(|(position, rule, _)| {
            rule.is_forbid() == is_forbid && Some(*position) != except
        });
        Formula::any(rules.map(|(.., formula)| formula.clone()))
    }

    /// A formula that is true if a permit applies whose scope names the permission or a group of it.
    pub fn some_permit_by_name(&self, permission: &Permission) -> Formula {
        let rules = self.covering(&permission.name).into_iter();
        let named = rules.filter(|(_, rule, _)| !rule.is_forbid() && rule.lists_actions());
        Formula::any(named.map(|(.., formula)| formula.clone()))
    }

    /// A formula that is true if the permission is allowed. It fails where a policy would, which
    /// denies.
    pub fn allowed(&self, permission: &Permission) -> Formula {
        let fallible =
            self.covering(&permission.name).into_iter().filter(|(.., formula)| formula.can_fail());
        let decision =
            [self.some_rule(permission, false, None), self.some_rule(permission, true, None).not()];
        Formula::all(fallible.map(|(.., formula)| formula.evaluates()).chain(decision))
    }

    /// A formula that is true if the caller was given one of these roles.
    pub fn given_role<'r>(&self, roles: impl IntoIterator<Item = &'r String>) -> Formula {
        let is_in = |role: &String| {
            Formula(Expr::is_in(
                Expr::var(Var::Principal),
                Expr::val(self.policies.types.role(role)),
            ))
        };
        Formula::any(roles.into_iter().map(is_in))
    }

    /// A formula that is true if the caller is in one of the groups that the policies name.
    pub fn in_named_group(&self) -> Formula {
        let named = self.policies.rules.iter().flat_map(Rule::entity_literals);
        let groups =
            BTreeSet::from_iter(named.filter(|uid| self.policies.types.group_name(uid).is_some()));
        let is_in =
            |group: &EntityUID| Expr::is_in(Expr::var(Var::Principal), Expr::val(group.clone()));
        Formula::any(groups.into_iter().map(is_in).map(Formula))
    }

    /// Whether no permit can apply to a caller who has only this role, and no permissions of its
    /// own. This is told from the scopes and conditions alone, so false means "perhaps".
    pub fn nothing_permits(&self, role: &str, permission: &Permission) -> bool {
        let own = self.policies.types.role(role);
        let is_false = |test: &Expr| match test.expr_kind() {
            ExprKind::BinaryApp { op: BinaryOp::In, arg1, arg2 }
                if is_var(arg1, Var::Principal) =>
            {
                literal(arg2)
                    .is_some_and(|uid| *uid != own && self.policies.types.role_name(uid).is_some())
            }
            ExprKind::BinaryApp { op: BinaryOp::In, arg2, .. } => selection(arg2)
                .is_some_and(|(of, names)| is_var(of, Var::Principal) && names == ["permissions"]),
            _ => false,
        };
        self.some_rule(permission, false, None).is_false_if(&is_false)
    }

    /// Spells out role inheritance in an expression. Returns None for a construct that proofs do
    /// not support.
    fn rewrite(&self, expr: &Expr) -> Option<Expr> {
        let rewrite = |part: &Arc<Expr>| self.rewrite(part);
        let rewrite_all = |parts: &[Expr]| {
            parts.iter().map(|part| self.rewrite(part)).collect::<Option<Vec<_>>>()
        };
        let is_role = literal(expr).is_some_and(|uid| self.inheriting_roles(uid).is_some());
        if is_role
            || selection(expr)
                .is_some_and(|(_, names)| names.iter().any(|name| *name == "memberships"))
        {
            self.hides_inheritance.store(true, Ordering::Relaxed);
        }
        Some(match expr.expr_kind() {
            ExprKind::Lit(_) if self.action_group(expr).is_some() => return None,
            ExprKind::Lit(_) | ExprKind::Var(_) => expr.clone(),
            ExprKind::BinaryApp { op: BinaryOp::In, arg1, arg2 } => {
                self.is_in(&rewrite(arg1)?, arg2)?
            }
            ExprKind::BinaryApp { op: BinaryOp::Contains, arg1, arg2 }
                if self.membership(arg1, arg2).is_some() =>
            {
                self.membership(arg1, arg2)?
            }
            ExprKind::BinaryApp { op, arg1, arg2 } => {
                Expr::binary_app(*op, rewrite(arg1)?, rewrite(arg2)?)
            }
            ExprKind::If { test_expr, then_expr, else_expr } => {
                Expr::ite(rewrite(test_expr)?, rewrite(then_expr)?, rewrite(else_expr)?)
            }
            ExprKind::And { left, right } => Expr::and(rewrite(left)?, rewrite(right)?),
            ExprKind::Or { left, right } => Expr::or(rewrite(left)?, rewrite(right)?),
            ExprKind::UnaryApp { op, arg } => Expr::unary_app(*op, rewrite(arg)?),
            ExprKind::ExtensionFunctionApp { fn_name, args } => {
                Expr::call_extension_fn(fn_name.clone(), rewrite_all(args)?)
            }
            ExprKind::GetAttr { expr, attr } => Expr::get_attr(rewrite(expr)?, attr.clone()),
            // The engine always sets it, even where the schema leaves it out.
            ExprKind::HasAttr { expr, attr }
                if attr == "memberships" && is_var(expr, Var::Principal) =>
            {
                Expr::val(true)
            }
            ExprKind::HasAttr { expr, attr } => Expr::has_attr(rewrite(expr)?, attr.clone()),
            ExprKind::ExtHasAttr { expr: of, .. } => {
                rewrite(of)?.eq_shape(of).then(|| expr.clone())?
            }
            ExprKind::Like { expr, pattern } => Expr::like(rewrite(expr)?, pattern.clone()),
            ExprKind::Is { expr, entity_type } => {
                Expr::is_entity_type(rewrite(expr)?, entity_type.clone())
            }
            ExprKind::Set(items) => Expr::set(rewrite_all(items)?),
            ExprKind::Record(fields) => {
                let fields =
                    fields.iter().map(|(name, field)| Some((name.clone(), self.rewrite(field)?)));
                Expr::record(fields.collect::<Option<Vec<_>>>()?).ok()?
            }
            _ => return None,
        })
    }

    fn is_in(&self, member: &Expr, group: &Expr) -> Option<Expr> {
        if let Some(name) = self.action_group(group).filter(|_| is_var(member, Var::Action)) {
            let permissions = self.policies.vocabulary.action_groups.permissions_in(name);
            let is =
                |name| Expr::is_eq(member.clone(), Expr::val(self.policies.types.action(name)));
            return Some(Formula::any(permissions.map(is).map(Formula)).0);
        }
        let tenant = AttributeType::Entity("Tenant".to_owned());
        let is_tenant = match group.expr_kind() {
            ExprKind::Set(items) if !items.is_empty() && !can_fail(group) => {
                let rewritten = items.iter().map(|item| self.is_in(member, item).map(Formula));
                return Some(Formula::any(rewritten.collect::<Option<Vec<_>>>()?).0);
            }
            ExprKind::GetAttr { expr, attr }
                if matches!(expr.expr_kind(), ExprKind::Var(Var::Principal | Var::Resource))
                    && attr == "tenant" =>
            {
                true
            }
            _ => {
                literal(group).is_some_and(|uid| self.policies.types.tenant_name(uid).is_some())
                    || self.is_declared_as(group, &tenant)
            }
        };
        let are_tenants = self.is_declared_as(group, &AttributeType::Set(tenant.into()));
        Some(
            if let Some(inheriting_roles) =
                literal(group).and_then(|uid| self.inheriting_roles(uid))
            {
                Formula::any(
                    inheriting_roles
                        .into_iter()
                        .map(|inheritor| Formula(Expr::is_in(member.clone(), inheritor))),
                )
                .0
            } else if (is_tenant || are_tenants)
                && (is_var(member, Var::Principal) || is_var(member, Var::Resource))
            {
                // These are in their own tenant and in no other.
                let own = Expr::get_attr(member.clone(), "tenant".into());
                let test = if is_tenant { Expr::is_eq } else { Expr::contains };
                let has_own = Expr::has_attr(member.clone(), "tenant".into());
                Expr::and(has_own, test(self.rewrite(group)?, own))
            } else if self.may_test_tenant_by_parent(member, group) {
                return None;
            } else {
                Expr::is_in(member.clone(), self.rewrite(group)?)
            },
        )
    }

    /// Whether it selects a name that has this type wherever it is declared.
    fn is_declared_as(&self, value: &Expr, kind: &AttributeType) -> bool {
        let (
            ExprKind::GetAttr { .. } | ExprKind::BinaryApp { op: BinaryOp::GetTag, .. },
            Some((of, names)),
        ) = (value.expr_kind(), selection(value))
        else {
            return false;
        };
        let is_plain = |part: &Expr| !matches!(part.expr_kind(), ExprKind::Record(_));
        let name = names.first().map_or("", |name| name.as_str());
        let built_in = (name == "tenant").then(|| AttributeType::Entity("Tenant".to_owned()));
        let mut all = self.policies.vocabulary.types_of(name).chain(&built_in).peekable();
        all.peek().is_some()
            && all.all(|declared| declared == kind)
            && of.subexpressions().all(is_plain)
            && !can_fail(value)
    }

    /// To the solver, a caller is in its team's tenant, and a resource's children are in the tenant
    /// that the request gives it. Neither need be so on the engine.
    fn may_test_tenant_by_parent(&self, member: &Expr, group: &Expr) -> bool {
        let vocabulary = &self.policies.vocabulary;
        let may_be = |value: &Expr, type_name: &str| {
            let mut named = value.subexpressions().filter_map(literal);
            named.any(|uid| Named::of(uid).0 == type_name)
                || selected(value).any(|name| vocabulary.attribute_can_hold(name, type_name))
        };
        let is_callers_attribute =
            selection(member).is_some_and(|(of, _)| is_var(of, Var::Principal));
        let may_be_caller = PRINCIPAL_TYPES.iter().any(|name| may_be(member, name))
            || (member.subexpressions().any(|part| is_var(part, Var::Principal))
                && !is_callers_attribute);
        (is_var(member, Var::Resource)
            || (may_be_caller && !vocabulary.principal.parents.is_empty()))
            && (may_be(group, "Tenant") || selected(group).any(|name| name == "tenant"))
    }

    fn action_group<'e>(&self, expr: &'e Expr) -> Option<&'e str> {
        let name = literal(expr).filter(|uid| uid.is_action())?.eid().as_ref();
        self.policies.vocabulary.action_groups.contains(name).then_some(name)
    }

    /// Reads `principal.memberships.contains({resource: R, role: Role::"NAME"})`.
    fn membership(&self, set: &Expr, item: &Expr) -> Option<Expr> {
        let (ExprKind::GetAttr { expr: of, attr }, ExprKind::Record(fields)) =
            (set.expr_kind(), item.expr_kind())
        else {
            return None;
        };
        let inheriting_roles = self
            .inheriting_roles(literal(fields.get("role")?)?)
            .filter(|_| attr == "memberships" && is_var(of, Var::Principal) && fields.len() == 2)?;
        let resource = self.rewrite(fields.get("resource")?)?;
        let holds = |role| {
            Some(Formula(Expr::contains(
                set.clone(),
                Expr::record([("resource".into(), resource.clone()), ("role".into(), role)])
                    .ok()?,
            )))
        };
        Some(Formula::any(inheriting_roles.into_iter().map(holds).collect::<Option<Vec<_>>>()?).0)
    }

    /// A role and all that inherit it. None for any other entity.
    fn inheriting_roles(&self, uid: &EntityUID) -> Option<Vec<Expr>> {
        let Policies { types, vocabulary, .. } = self.policies;
        let name = types.role_name(uid)?;
        let inheriting_roles = vocabulary
            .roles
            .iter()
            .filter(|(inheritor, role)| *inheritor == name || role.ancestors.contains(name));
        Some(inheriting_roles.map(|(inheritor, _)| Expr::val(types.role(inheritor))).collect())
    }
}
