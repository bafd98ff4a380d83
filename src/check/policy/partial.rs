//! Evaluates policies on a request that is only partly known. Any doubt gives
//! [`Certainty::Depends`].

use cedar_policy_core::ast::{BinaryOp, Expr, ExprKind, Literal, SlotEnv, UnaryOp, ValueKind, Var};
use cedar_policy_core::evaluator::Evaluator;

use super::syntax::{is_var, selected};
use super::{Context, Policies, Principal};
use crate::check::mapping::Access;

/// Whether something is so in every case, in none, or perhaps in some.
#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
pub enum Certainty {
    Never,
    Depends,
    Always,
}

impl Certainty {
    pub(super) fn negated(self) -> Self {
        match self {
            Self::Never => Self::Always,
            Self::Depends => Self::Depends,
            Self::Always => Self::Never,
        }
    }
}

impl Policies {
    /// Whether the access is allowed whatever the request's `context` is.
    pub fn decide_in_any_context(
        &self,
        principal: &Principal,
        access: &Access,
        tenant: Option<&str>,
    ) -> Certainty {
        // The access is to no resource in particular, so what is required of one could be anything.
        let required = self.vocabulary.types.get(&access.permission.type_name).map(|t| &t.required);
        let is_unknown = |test: &Expr| {
            reads_context(test)
                || selected(test).any(|name| required.is_some_and(|r| r.contains(name)))
        };
        let decide = || {
            let cedar_request =
                self.partial_request(principal, access, tenant, &Context::default()).ok()?;
            let candidates = self.index.candidates(
                &cedar_request.action,
                &cedar_request.principal,
                &cedar_request.resource,
            );
            let positions = candidates.iter().map(|candidate| candidate.position);
            let entities = self.entities_for(&cedar_request, positions).ok()?;
            let evaluator = cedar_request.evaluator(&entities);
            let (mut permitted, mut forbidden) = (Certainty::Never, Certainty::Never);
            for candidate in candidates {
                let applies = certainty(&candidate.condition, &evaluator, &is_unknown)?;
                let is_forbid = self.rules.get(candidate.position)?.is_forbid();
                let so_far = if is_forbid { &mut forbidden } else { &mut permitted };
                *so_far = applies.max(*so_far);
            }
            Some(permitted.min(forbidden.negated()))
        };
        // A policy that fails denies, and we cannot tell in which contexts it would.
        decide().unwrap_or(Certainty::Depends)
    }
}

fn reads_context(expr: &Expr) -> bool {
    expr.subexpressions().any(|part| is_var(part, Var::Context))
}

/// Evaluates a condition in three-valued logic: a test for which `is_unknown` holds may go either
/// way. None if the condition might fail to evaluate.
pub(super) fn certainty(
    condition: &Expr,
    evaluator: &Evaluator,
    is_unknown: &dyn Fn(&Expr) -> bool,
) -> Option<Certainty> {
    let of = |part: &Expr| certainty(part, evaluator, is_unknown);
    Some(match condition.expr_kind() {
        ExprKind::And { left, right } => match of(left)? {
            Certainty::Never => Certainty::Never,
            left => left.min(of(right)?),
        },
        ExprKind::Or { left, right } => match of(left)? {
            Certainty::Always => Certainty::Always,
            left => left.max(of(right)?),
        },
        ExprKind::UnaryApp { op: UnaryOp::Not, arg } => of(arg)?.negated(),
        ExprKind::If { test_expr, then_expr, else_expr } => match of(test_expr)? {
            Certainty::Always => of(then_expr)?,
            Certainty::Never => of(else_expr)?,
            Certainty::Depends => match (of(then_expr)?, of(else_expr)?) {
                (one, other) if one == other => one,
                _ => Certainty::Depends,
            },
        },
        _ if is_unknown(condition) => {
            if can_fail(condition) {
                return None;
            }
            Certainty::Depends
        }
        _ => match evaluator.interpret(condition, &SlotEnv::new()).ok()?.value {
            ValueKind::Lit(Literal::Bool(true)) => Certainty::Always,
            _ => Certainty::Never,
        },
    })
}

/// Whether evaluation can fail. In a validated policy only an overflow can, since validation has
/// checked that each constructor's argument is a literal.
pub(super) fn can_fail(expr: &Expr) -> bool {
    expr.subexpressions().any(|part| match part.expr_kind() {
        ExprKind::BinaryApp { op, .. } => {
            matches!(op, BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul)
        }
        ExprKind::UnaryApp { op, .. } => *op == UnaryOp::Neg,
        ExprKind::ExtensionFunctionApp { fn_name, .. } => {
            ["offset", "durationSince", "toDate"].contains(&fn_name.basename().as_ref())
        }
        _ => false,
    })
}
