//! Helpers for inspecting Cedar's syntax tree.

use cedar_policy_core::ast::{BinaryOp, EntityUID, Expr, ExprKind, Literal, Var};
use smol_str::SmolStr;

use crate::check::vocabulary::TAGS;

/// For `x.name` or `x has name.more`, returns `x` and the attribute names. All of an entity's tags
/// count as one attribute.
pub fn selection(expr: &Expr) -> Option<(&Expr, Vec<&SmolStr>)> {
    static ALL_TAGS: SmolStr = SmolStr::new_static(TAGS);
    match expr.expr_kind() {
        ExprKind::BinaryApp { op: BinaryOp::GetTag | BinaryOp::HasTag, arg1, .. } => {
            Some((arg1, vec![&ALL_TAGS]))
        }
        ExprKind::GetAttr { expr, attr } | ExprKind::HasAttr { expr, attr } => {
            Some((expr, vec![attr]))
        }
        ExprKind::ExtHasAttr { expr, attrs } => Some((expr, attrs.iter().collect())),
        _ => None,
    }
}

/// The names of all attributes that an expression reads or tests for.
pub fn selected(expr: &Expr) -> impl Iterator<Item = &str> {
    expr.subexpressions().filter_map(selection).flat_map(|(_, names)| names).map(AsRef::as_ref)
}

/// Finds a part that reads a built-in attribute of a principal other than the caller. Its result
/// depends on whether entities.json lists that principal.
pub fn read_of_unlisted(expr: &Expr) -> Option<&Expr> {
    // Every principal has these, so Cedar lets a policy read them with no `has`.
    const ALWAYS_PRESENT: [&str; 3] = ["permissions", "scopes", "memberships"];
    let reads_other_principal = |(of, names): (&Expr, Vec<&SmolStr>)| {
        let mut beyond_the_caller = names.into_iter().skip(is_var(of, Var::Principal).into());
        beyond_the_caller.any(|name| ALWAYS_PRESENT.contains(&name.as_str()))
    };
    expr.subexpressions().find(|part| selection(part).is_some_and(reads_other_principal))
}

pub fn is_var(expr: &Expr, var: Var) -> bool {
    matches!(expr.expr_kind(), ExprKind::Var(actual) if *actual == var)
}

pub fn literal(expr: &Expr) -> Option<&EntityUID> {
    match expr.expr_kind() {
        ExprKind::Lit(Literal::EntityUID(uid)) => Some(uid),
        _ => None,
    }
}

/// The operands of a chain of `&&`, in the order in which Cedar evaluates them.
pub fn conjuncts(condition: &Expr) -> impl Iterator<Item = &Expr> {
    let mut pending = vec![condition];
    std::iter::from_fn(move || {
        loop {
            let expr = pending.pop()?;
            let ExprKind::And { left, right } = expr.expr_kind() else { return Some(expr) };
            pending.extend([right.as_ref(), left.as_ref()]);
        }
    })
}
