//! What policies can read, so that a check builds no more than that. Always an over-estimate.

use cedar_policy_core::ast::{BinaryOp, Expr, ExprKind, Literal, Var};
use foldhash::HashSet;
use smol_str::SmolStr;

use super::Rule;
use super::syntax::{is_var, selection};

#[derive(Default)]
pub struct Reads {
    attributes: HashSet<SmolStr>,
    context: HashSet<SmolStr>,
    whole_context: bool,
    tags: HashSet<SmolStr>,
    all_tags: bool,
    /// The longest chain of attributes, as the 2 of `resource.project.owner`.
    pub depth: usize,
}

impl Reads {
    pub fn of(rules: &[Rule]) -> Self {
        let mut reads = Self::default();
        for condition in rules.iter().filter_map(|rule| rule.policy.non_scope_constraints()) {
            let (mut mentions, mut selections) = (0, 0);
            for expr in condition.subexpressions() {
                mentions += usize::from(is_var(expr, Var::Context));
                if let ExprKind::BinaryApp { op: BinaryOp::GetTag, arg2, .. } = expr.expr_kind() {
                    match arg2.expr_kind() {
                        ExprKind::Lit(Literal::String(key)) => drop(reads.tags.insert(key.clone())),
                        _ => reads.all_tags = true,
                    }
                }
                let Some((of, names)) = selection(expr) else { continue };
                if is_var(of, Var::Context) {
                    selections += 1;
                    reads.context.extend(names.iter().copied().cloned());
                }
                reads.attributes.extend(names.into_iter().cloned());
                reads.depth = reads.depth.max(chain_length(expr));
            }
            // A policy that uses `context` other than to select a field could read any of them.
            reads.whole_context |= mentions != selections;
        }
        reads
    }

    pub fn attribute(&self, name: &str) -> bool {
        self.attributes.contains(name)
    }

    pub fn tag(&self, key: &str) -> bool {
        self.all_tags || self.tags.contains(key)
    }

    pub fn any_context(&self) -> bool {
        self.whole_context || !self.context.is_empty()
    }

    pub fn context(&self, name: &str) -> bool {
        self.whole_context || self.context.contains(name)
    }
}

/// Counts every selection below this one, which covers chains through `if` and record literals.
fn chain_length(expr: &Expr) -> usize {
    expr.subexpressions().filter_map(selection).map(|(_, names)| names.len()).sum()
}
