//! What each fact in entity data can do to a decision, going by where the policies test for it.

use std::collections::HashMap;

use cedar_policy_core::ast::{BinaryOp, EntityUID, Expr, ExprKind};

use crate::check::policy::Policies;
use crate::check::policy::polarity::{Polarity, has_inner_test};
use crate::check::policy::syntax::{literal, read_of_unlisted, selected, selection};
use crate::check::vocabulary::TAGS;

/// The effects that each fact can have on a decision. It is always an over-estimate.
pub struct Influence<'p> {
    policies: &'p Policies,
    /// The effect of being in one particular entity.
    in_entity: HashMap<EntityUID, Polarity>,
    /// The effect of being in whatever an attribute holds. None stands for the principal or the
    /// resource.
    in_value: HashMap<Option<String>, Polarity>,
    attributes: HashMap<String, AttributeInfluence>,
    /// Whether a policy reads the tenant of an entity other than the principal and the resource.
    pub reads_others_tenant: bool,
    /// Whether it matters that another principal is listed at all.
    pub reads_listing: bool,
}

#[derive(Clone, Copy, Default)]
pub struct AttributeInfluence {
    /// The effect of having the attribute.
    pub presence: Polarity,
    /// The effect of the attribute turning true, or of its set gaining an item.
    pub growth: Polarity,
}

impl<'p> Influence<'p> {
    pub fn of(policies: &'p Policies) -> Self {
        let mut influence = Self {
            policies,
            in_entity: HashMap::new(),
            in_value: HashMap::new(),
            attributes: HashMap::new(),
            reads_others_tenant: false,
            reads_listing: false,
        };
        policies.each_test(&mut |test, polarity| influence.add_test(test, polarity));
        influence
    }

    pub fn of_being_in(&self, container: &EntityUID) -> Polarity {
        let type_name = container.entity_type().to_string();
        let mut effect = self.in_entity.get(container).copied().unwrap_or_default();
        for (attribute, polarity) in &self.in_value {
            let can_hold_it = match attribute {
                Some(name) => self.policies.vocabulary.attribute_can_hold(name, &type_name),
                None => !matches!(type_name.as_str(), "Role" | "Group"),
            };
            if can_hold_it {
                effect.add(*polarity);
            }
        }
        effect
    }

    pub fn of_attribute(&self, name: &str) -> AttributeInfluence {
        self.attributes.get(name).copied().unwrap_or_default()
    }

    fn add_test(&mut self, test: &Expr, polarity: Polarity) {
        self.reads_listing |= read_of_unlisted(test).is_some();
        let inner = if has_inner_test(test) { Polarity::EITHER } else { polarity };
        for part in test.subexpressions() {
            if let Some((of, names)) = selection(part) {
                let mut beyond_a_variable = names.iter().skip(is_variable(of).into());
                self.reads_others_tenant |= beyond_a_variable.any(|name| *name == "tenant");
            }
            match part.expr_kind() {
                ExprKind::HasAttr { .. } | ExprKind::ExtHasAttr { .. } => {
                    let names = selection(part).into_iter().flat_map(|(_, names)| names);
                    names.for_each(|name| self.attribute(name).presence.add(inner));
                }
                ExprKind::BinaryApp { op: BinaryOp::HasTag, .. } => {
                    *self.attribute(TAGS) =
                        AttributeInfluence { presence: Polarity::EITHER, growth: Polarity::EITHER };
                }
                ExprKind::BinaryApp { op: BinaryOp::In, arg1, arg2 } => {
                    self.add_in(arg1, arg2, inner)
                }
                _ => {}
            }
        }
        match test.expr_kind() {
            ExprKind::GetAttr { .. } => self.add_growing(test, inner),
            ExprKind::HasAttr { expr, .. } => self.add_compared(expr),
            ExprKind::BinaryApp { op: BinaryOp::In, arg1: item, arg2: set }
            | ExprKind::BinaryApp { op: BinaryOp::Contains, arg1: set, arg2: item } => {
                self.add_growing(set, inner);
                self.add_compared(item);
            }
            ExprKind::BinaryApp { op: BinaryOp::ContainsAny, arg1, arg2 } => {
                self.add_growing(arg1, inner);
                self.add_growing(arg2, inner);
            }
            _ => self.add_compared(test),
        }
    }

    fn add_in(&mut self, member: &Expr, container: &Expr, polarity: Polarity) {
        let names_tenant = |part: &Expr| {
            literal(part).is_some_and(|uid| self.policies.types.tenant_name(uid).is_some())
        };
        let is_tenant_attribute = |name: &str| {
            name == "tenant" || self.policies.vocabulary.attribute_can_hold(name, "Tenant")
        };
        let may_be_tenant = container.subexpressions().any(names_tenant)
            || selected(container).any(is_tenant_attribute);
        self.reads_others_tenant |= may_be_tenant && !is_variable(member);

        for uid in container.subexpressions().filter_map(literal) {
            self.in_entity.entry(uid.clone()).or_default().add(polarity);
        }
        for name in selected(container) {
            self.in_value.entry(Some(name.to_owned())).or_default().add(polarity);
        }
        let variables = container.subexpressions().filter(|part| is_variable(part)).count();
        let selections = container.subexpressions().filter_map(selection);
        if variables > selections.filter(|(of, _)| is_variable(of)).count() {
            self.in_value.entry(None).or_default().add(polarity);
        }
    }

    /// For a value whose growth pushes the test one way.
    fn add_growing(&mut self, value: &Expr, polarity: Polarity) {
        match value.expr_kind() {
            ExprKind::GetAttr { expr, attr } => {
                self.attribute(attr).growth.add(polarity);
                self.add_compared(expr);
            }
            _ => self.add_compared(value),
        }
    }

    /// For a value of which any change may turn the test either way.
    fn add_compared(&mut self, value: &Expr) {
        selected(value).for_each(|name| self.attribute(name).growth.add(Polarity::EITHER));
    }

    fn attribute(&mut self, name: &str) -> &mut AttributeInfluence {
        self.attributes.entry(name.to_owned()).or_default()
    }
}

fn is_variable(expr: &Expr) -> bool {
    matches!(expr.expr_kind(), ExprKind::Var(_))
}
