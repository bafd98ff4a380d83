//! What a bundle's policies make use of, for warning about what they do not.

use std::collections::HashSet;
use std::sync::Arc;

use cedar_policy_core::ast::{ActionConstraint, BinaryOp, Entity, EntityUID, ExprKind, Var};

use super::syntax::{is_var, selection};
use super::{Policies, Rule};

impl Policies {
    /// The roles that some policy names.
    pub fn roles_in_use(&self) -> HashSet<String> {
        let literals = self.rules.iter().flat_map(Rule::entity_literals);
        literals.filter_map(|uid| self.types.role_name(uid).map(str::to_owned)).collect()
    }

    /// By permission index, whether some policy for that action looks at the resource's tenant.
    pub fn tenant_is_read(&self) -> Vec<bool> {
        let readers: Vec<_> = self.rules.iter().filter(|rule| self.reads_tenant(rule)).collect();
        self.actions.iter().map(|action| readers.iter().any(|rule| rule.covers(action))).collect()
    }

    /// Whether one of these policies constrains the action in its scope.
    pub fn any_lists_actions(&self, ids: &[Arc<str>]) -> bool {
        let mut rules = self.rules.iter().filter(|rule| ids.contains(&rule.id));
        rules.any(Rule::lists_actions)
    }

    pub fn reads_attribute(&self, name: &str) -> bool {
        self.reads.attribute(name)
    }

    /// Whether a decision can depend on an attribute of this name.
    pub fn needs_attribute(&self, name: &str) -> bool {
        self.reads_attribute(name) || self.checks_value(name)
    }

    /// Whether a value of this name can get a request denied before any policy runs.
    pub fn checks_value(&self, name: &str) -> bool {
        let declared = self.vocabulary.declared_values().filter(|(declared, _)| *declared == name);
        let mut held = declared.flat_map(|(_, kind)| kind.entity_types());
        !self.guarantees.is_empty()
            && (self.vocabulary.shapes().any(|shape| shape.required.contains(name))
                || held.any(|type_name| self.guarantees.restricts_ids(type_name)))
    }

    pub fn reads_context(&self, name: &str) -> bool {
        self.reads.context(name)
    }

    fn reads_tenant(&self, rule: &Rule) -> bool {
        rule.policy.condition().subexpressions().any(|expr| match expr.expr_kind() {
            ExprKind::GetAttr { expr, attr } => attr == "tenant" && is_var(expr, Var::Resource),
            ExprKind::BinaryApp { op: BinaryOp::In, arg1, arg2 } if is_var(arg1, Var::Resource) => {
                arg2.subexpressions().any(|above| {
                    super::syntax::literal(above)
                        .is_some_and(|uid| self.types.tenant_name(uid).is_some())
                        || selection(above)
                            .is_some_and(|(_, names)| names.iter().any(|name| *name == "tenant"))
                })
            }
            _ => false,
        })
    }
}

impl Rule {
    pub(super) fn lists_actions(&self) -> bool {
        *self.policy.action_constraint() != ActionConstraint::Any
    }

    /// Whether the action is within the policy's scope.
    pub(super) fn covers(&self, action: &Entity) -> bool {
        let is_within = |group: &EntityUID| group == action.uid() || action.is_descendant_of(group);
        match self.policy.action_constraint() {
            ActionConstraint::Any => true,
            ActionConstraint::Eq(only) => **only == *action.uid(),
            ActionConstraint::In(groups) => groups.iter().any(|group| is_within(group)),
        }
    }
}
