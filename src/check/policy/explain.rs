//! Why policies did or did not apply to one access, in their authors' own words.

use cedar_policy_core::ast::{BinaryOp, Entity, Expr, ExprKind, SlotEnv, Value};
use cedar_policy_core::evaluator::Evaluator;
use serde::Serialize;

use super::syntax::conjuncts;
use super::values;
use super::{Policies, Principal, RequestContext, Rule};
use crate::check::mapping::Access;
use crate::common::refusal::Refusal;

/// The Cedar request, and the policies that bear on it.
#[derive(Serialize)]
pub struct Explanation {
    pub principal: String,
    pub action: String,
    pub resource: String,
    pub context: String,
    pub policies: Vec<Finding>,
}

#[derive(Serialize)]
pub struct Finding {
    pub id: String,
    pub place: String,
    pub effect: &'static str,
    pub applies: bool,
    /// The clauses that made it apply, or the one that kept it from applying.
    pub because: Vec<String>,
}

impl Policies {
    /// Finds each policy that applies or fails, and each permit for this action that does not apply.
    pub fn explain(
        &self,
        principal: &Principal,
        access: &Access,
        tenant: Option<&str>,
        request_context: &RequestContext,
    ) -> Result<Explanation, Refusal> {
        let cedar_request = self.cedar_request(
            principal,
            access,
            tenant,
            &request_context.context(&self.vocabulary, |_| true)?,
        )?;
        let relevant = (0..self.rules.len())
            .zip(&self.rules)
            .filter(|(_, rule)| rule.covers(&cedar_request.action));
        let mut findings = Vec::new();
        for (position, rule) in relevant {
            let entities = self.entities_for(&cedar_request, [position])?;
            findings.extend(rule.finding(&cedar_request.evaluator(&entities)));
        }
        findings.sort_by_key(|finding| !finding.applies);
        let context: Vec<_> = cedar_request
            .context
            .0
            .iter()
            .map(|(name, value)| format!("{name}: {value}"))
            .collect();
        Ok(Explanation {
            principal: describe(&cedar_request.principal),
            action: cedar_request.action.uid().to_string(),
            resource: describe(&cedar_request.resource),
            context: format!("{{{}}}", context.join(", ")),
            policies: findings,
        })
    }
}

impl Rule {
    fn finding(&self, evaluator: &Evaluator) -> Option<Finding> {
        let value = |expr: &Expr| evaluator.interpret(expr, &SlotEnv::new()).ok();
        let scope = [
            self.policy.principal_constraint().as_expr(),
            self.policy.resource_constraint().as_expr(),
        ];
        let condition = self.policy.non_scope_constraints().into_iter().flat_map(conjuncts);
        let mut clauses = scope.iter().chain(condition).filter(|clause| {
            !matches!(clause.expr_kind(), ExprKind::Lit(_)) || value(clause) != Some(true.into())
        });
        let quote = |clause: &Expr| {
            let written = clause
                .source_loc()
                .and_then(|loc| loc.snippet())
                .map_or_else(|| clause.to_string(), str::to_owned);
            written.split_whitespace().collect::<Vec<_>>().join(" ") + &operands(clause, &value)
        };
        let (applies, because) = match evaluator.evaluate(&self.policy) {
            Err(error) => (true, vec![format!("it failed, which denies: {error}")]),
            Ok(true) => (true, clauses.map(quote).collect()),
            Ok(false) if self.is_forbid() => return None,
            // A template can have thousands of links, which are for other callers and resources.
            Ok(false)
                if self.link.is_some() && scope.iter().any(|s| value(s) != Some(true.into())) =>
            {
                return None;
            }
            Ok(false) => (
                false,
                Vec::from_iter(
                    clauses.find(|clause| value(clause) != Some(true.into())).map(quote),
                ),
            ),
        };
        let mut place = format!("{}:{}", self.file.name, self.file.position(self.span.start).0);
        place.extend(self.template().map(|template| format!(", linked from {template}")));
        let effect = if self.is_forbid() { "forbid" } else { "permit" };
        Some(Finding { id: self.id.to_string(), place, effect, applies, because })
    }
}

/// The values of the attributes that a clause compares.
fn operands(clause: &Expr, value: &dyn Fn(&Expr) -> Option<Value>) -> String {
    let compared = clause.subexpressions().filter_map(|expr| match expr.expr_kind() {
        ExprKind::BinaryApp { op, arg1, arg2 } if *op != BinaryOp::GetTag => Some([arg1, arg2]),
        _ => None,
    });
    let attributes = compared
        .flatten()
        .filter(|operand| matches!(operand.expr_kind(), ExprKind::GetAttr { .. }));
    let shown: indexmap::IndexSet<_> =
        attributes.filter_map(|a| Some(format!("{a} is {}", value(a)?))).collect();
    if shown.is_empty() {
        String::new()
    } else {
        format!("  ({})", Vec::from_iter(shown).join(", "))
    }
}

fn describe(entity: &Entity) -> String {
    let mut ancestors: Vec<_> = entity.ancestors().map(ToString::to_string).collect();
    ancestors.sort();
    let attributes: Vec<_> = values::attributes_of(entity)
        .iter()
        .map(|(name, value)| format!("{name}: {value}"))
        .collect();
    format!("{} in [{}] {{{}}}", entity.uid(), ancestors.join(", "), attributes.join(", "))
}
