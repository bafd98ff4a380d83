//! Statements about a request, as Cedar expressions.

use cedar_policy_core::ast::{BinaryOp, Expr, ExprKind, Literal, Var};

use crate::check::policy::partial::can_fail;
use crate::check::policy::syntax::{is_var, literal, read_of_unlisted, selection};
use crate::check::vocabulary::PRINCIPAL_TYPES;

#[derive(Clone)]
pub struct Formula(pub(super) Expr);

impl Formula {
    /// Parses text that cedargate itself wrote. A mistake in it gives a formula that does not
    /// type-check, so the solver's answer is "unknown".
    pub fn parse(text: &str) -> Self {
        Self(text.parse().unwrap_or_else(|_| Expr::val(0)))
    }

    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        Self(balanced(&Vec::from_iter(parts), true, Expr::and))
    }

    pub fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        Self(balanced(&Vec::from_iter(parts), false, Expr::or))
    }

    pub fn and(&self, other: &Self) -> Self {
        Self::all([self.clone(), other.clone()])
    }

    pub fn not(&self) -> Self {
        Self(Expr::not(self.0.clone()))
    }

    /// True unless evaluating it fails.
    pub fn evaluates(&self) -> Self {
        Self(Expr::or(self.0.clone(), Expr::val(true)))
    }

    pub fn can_fail(&self) -> bool {
        can_fail(&self.0)
    }

    /// Why the solver's answer about this formula cannot be trusted, if it cannot. The solver
    /// assumes that every entity exists, and that every request has a method, host and path.
    pub fn why_unmodelled(&self) -> Option<String> {
        if let Some(read) = read_of_unlisted(&self.0) {
            return Some(format!(
                "`{read}` depends on whether entities.json lists that entity, which proofs do not model"
            ));
        }
        let tests_presence = |part: &&Expr| match part.expr_kind() {
            ExprKind::HasAttr { expr, attr } => {
                is_var(expr, Var::Context) && matches!(attr.as_str(), "method" | "host" | "path")
            }
            _ => false,
        };
        let test = self.0.subexpressions().find(tests_presence)?;
        Some(format!(
            "`{test}` is false only for some AuthZEN questions, which proofs do not model"
        ))
    }

    pub(super) fn reads_action(&self) -> bool {
        self.0.subexpressions().any(|part| is_var(part, Var::Action))
    }

    /// False if it says the same of a user, a key and a service that are otherwise alike.
    pub(super) fn tells_principal_types_apart(&self) -> bool {
        let is_principal_type = |name: &dyn ToString| PRINCIPAL_TYPES.contains(&&*name.to_string());
        let is_variable = |expr: &Expr| is_var(expr, Var::Principal) || is_var(expr, Var::Context);
        let (mut mentions, mut harmless) = (0, 0);
        for part in self.0.subexpressions() {
            mentions += usize::from(is_variable(part));
            let is_harmless = match (part.expr_kind(), selection(part)) {
                (_, Some((of, names))) => {
                    is_variable(of) && names.iter().all(|n| *n != "auth_method")
                }
                (ExprKind::BinaryApp { op: BinaryOp::In, arg1, .. }, _) => is_variable(arg1),
                _ if literal(part).is_some_and(|uid| is_principal_type(uid.entity_type())) => {
                    return true;
                }
                _ => false,
            };
            harmless += usize::from(is_harmless);
        }
        // An attribute can hold the principal itself, which `principal in` would then notice.
        let is_in_a_value = |part: &Expr| match part.expr_kind() {
            ExprKind::BinaryApp { op: BinaryOp::In, arg1, arg2 } => {
                is_var(arg1, Var::Principal) && literal(arg2).is_none()
            }
            _ => false,
        };
        mentions != harmless || self.0.subexpressions().any(is_in_a_value)
    }

    /// Whether it must be false, given that the tests which `is_false` accepts are.
    pub(super) fn is_false_if(&self, is_false: &dyn Fn(&Expr) -> bool) -> bool {
        fn must_be_false(expr: &Expr, is_false: &dyn Fn(&Expr) -> bool) -> bool {
            let is = |part: &Expr| must_be_false(part, is_false);
            match expr.expr_kind() {
                ExprKind::Lit(Literal::Bool(value)) => !value,
                ExprKind::And { left, right } => is(left) || is(right),
                ExprKind::Or { left, right } => is(left) && is(right),
                _ => is_false(expr),
            }
        }
        must_be_false(&self.0, is_false)
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        self.0.eq_shape(&other.0)
    }

    pub fn context_is(name: &str, value: &str) -> Self {
        Self(Expr::is_eq(Expr::get_attr(Expr::var(Var::Context), name.into()), Expr::val(value)))
    }
}

/// Joins the parts as a balanced tree, because a chain of thousands would be as deep as it is long.
fn balanced(parts: &[Formula], empty: bool, join: fn(Expr, Expr) -> Expr) -> Expr {
    match parts {
        [] => Expr::val(empty),
        [only] => only.0.clone(),
        _ => {
            let (left, right) = parts.split_at(parts.len() / 2);
            join(balanced(left, empty, join), balanced(right, empty, join))
        }
    }
}
