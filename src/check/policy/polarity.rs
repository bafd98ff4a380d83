//! Which way each test in a policy pushes a decision: towards an allow, a denial or either.

use cedar_policy_core::ast::{Expr, ExprKind, UnaryOp};

use super::partial::can_fail;
use super::{Policies, Rule};

/// What can happen to a decision when a test turns from false to true.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Polarity {
    pub may_allow: bool,
    pub may_deny: bool,
}

impl Polarity {
    pub const ALLOWS: Self = Self { may_allow: true, may_deny: false };
    pub const DENIES: Self = Self { may_allow: false, may_deny: true };
    pub const EITHER: Self = Self { may_allow: true, may_deny: true };

    /// The effect of the opposite change.
    pub fn reversed(self) -> Self {
        Self { may_allow: self.may_deny, may_deny: self.may_allow }
    }

    pub fn add(&mut self, other: Self) {
        self.may_allow |= other.may_allow;
        self.may_deny |= other.may_deny;
    }
}

impl Policies {
    /// Visits each test that the policies combine with `&&`, `||`, `!` and `if`.
    pub(super) fn each_test(&self, visit: &mut dyn FnMut(&Expr, Polarity)) {
        self.rules.iter().for_each(|rule| rule.each_test(visit));
    }
}

impl Rule {
    pub(super) fn each_test(&self, visit: &mut dyn FnMut(&Expr, Polarity)) {
        let conditions = self.policy.non_scope_constraints();
        let polarity = match self.is_forbid() {
            // A policy that fails denies, and any of its tests may decide whether it gets that far.
            _ if conditions.is_some_and(can_fail) => Polarity::EITHER,
            true => Polarity::DENIES,
            false => Polarity::ALLOWS,
        };
        let scope = [
            self.policy.principal_constraint().as_expr(),
            self.policy.resource_constraint().as_expr(),
        ];
        scope.iter().chain(conditions).for_each(|part| descend(part, polarity, visit));
    }
}

fn descend(expr: &Expr, polarity: Polarity, visit: &mut dyn FnMut(&Expr, Polarity)) {
    match expr.expr_kind() {
        ExprKind::And { left, right } | ExprKind::Or { left, right } => {
            descend(left, polarity, visit);
            descend(right, polarity, visit);
        }
        ExprKind::UnaryApp { op: UnaryOp::Not, arg } => descend(arg, polarity.reversed(), visit),
        ExprKind::If { test_expr, then_expr, else_expr } => {
            descend(test_expr, Polarity::EITHER, visit);
            descend(then_expr, polarity, visit);
            descend(else_expr, polarity, visit);
        }
        _ => visit(expr, polarity),
    }
}

/// Whether a test has another inside it, as `[a in b].contains(false)` has.
pub(super) fn has_inner_test(test: &Expr) -> bool {
    test.subexpressions().skip(1).any(|part| {
        !matches!(
            part.expr_kind(),
            ExprKind::Lit(_)
                | ExprKind::Var(_)
                | ExprKind::GetAttr { .. }
                | ExprKind::Set(_)
                | ExprKind::Record(_)
        )
    })
}
