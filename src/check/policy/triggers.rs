//! Finds the groups, roles, scopes and permissions whose holders some policy denies.
//!
//! Losing one of these from a token would turn a denial into an allow. Always an over-estimate.

use cedar_policy_core::ast::{BinaryOp, EntityUID, Expr, ExprKind, Literal, Var};

use super::Policies;
use super::polarity::has_inner_test;
use super::syntax::{is_var, literal, selected, selection};
use crate::check::identity::DenialTriggers;
use crate::check::mapping::RouteTable;
use crate::check::vocabulary::{AttributeType, EntityShape};

impl Policies {
    pub fn denial_triggers(&self, routes: &RouteTable) -> DenialTriggers {
        let mut triggers = DenialTriggers::default();
        self.each_test(&mut |test, polarity| {
            if polarity.may_deny || !is_monotonic_test(test) {
                self.collect_from_test(test, &mut triggers);
            }
        });
        if triggers.groups.matches_any_name {
            let values = self.data.attribute_values();
            triggers.groups.named.extend(values.filter_map(|uid| self.group_name(uid)));
            triggers.reads_group_from_attribute = true;
            triggers.groups.matches_any_name = self.takes_group_from_outside(routes);
        }

        let inheriting = self.vocabulary.roles.iter().filter(|(_, role)| {
            triggers.roles.matches_any_name
                || role.ancestors.iter().any(|r| triggers.roles.named.contains(r))
        });
        let inheriting = Vec::from_iter(inheriting.map(|(name, _)| name.clone()));
        triggers.roles.named.extend(inheriting);

        let is_trigger = |uid: &EntityUID| {
            self.types.role_name(uid).is_some_and(|role| triggers.roles.named.contains(role))
                || self.types.group_name(uid).is_some_and(|g| triggers.groups.named.contains(g))
        };
        let groups = || self.data.all().filter(|e| self.types.group_name(e.uid()).is_some());
        let subgroups = groups().filter(|group| group.ancestors().any(is_trigger));
        let subgroups = Vec::from_iter(subgroups.filter_map(|group| self.group_name(group.uid())));
        triggers.groups.named.extend(subgroups);

        let literals = self.rules.iter().flat_map(super::Rule::entity_literals);
        let known = groups().map(|group| group.uid()).chain(literals);
        triggers.groups.known.extend(known.filter_map(|uid| self.group_name(uid)));
        triggers.roles.known.extend(self.vocabulary.roles.keys().cloned());
        triggers
    }

    /// The group, and those that entity data puts it in.
    pub fn groups_above<'g>(&'g self, group: &'g str) -> impl Iterator<Item = &'g str> {
        let ancestors = self.data.named("Group", group).into_iter().flat_map(|g| g.ancestors());
        ancestors.filter_map(|uid| self.types.group_name(uid)).chain([group])
    }

    /// The groups in which entity data puts something.
    pub fn groups_with_members(&self) -> std::collections::HashSet<&str> {
        let ancestors = self.data.all().flat_map(|entity| entity.ancestors());
        ancestors.filter_map(|uid| self.types.group_name(uid)).collect()
    }

    fn collect_from_test(&self, test: &Expr, triggers: &mut DenialTriggers) {
        let reads = |name: &str| selected(test).any(|attribute| attribute == name);
        let containers = test.subexpressions().filter_map(|part| match part.expr_kind() {
            ExprKind::BinaryApp { op: BinaryOp::In, arg2, .. } => Some(arg2.as_ref()),
            _ => None,
        });
        for container in containers.chain(reads("memberships").then_some(test)) {
            for uid in container.subexpressions().filter_map(literal) {
                triggers.groups.named.extend(self.group_name(uid));
                triggers.roles.named.extend(self.types.role_name(uid).map(str::to_owned));
            }
            for name in selected(container) {
                triggers.groups.matches_any_name |=
                    self.vocabulary.attribute_can_hold(name, "Group");
                triggers.roles.matches_any_name |= self.vocabulary.attribute_can_hold(name, "Role");
            }
        }
        if reads("scopes") {
            let texts = test.subexpressions().filter_map(|part| match part.expr_kind() {
                ExprKind::Lit(Literal::String(text)) => Some(text.to_string()),
                _ => None,
            });
            triggers.scopes.named.extend(texts);
            // Unless they are compared with literals alone, any name could be the one.
            triggers.scopes.matches_any_name |=
                !is_monotonic_test(test) || selected(test).count() > 1;
        }
        let sets = self.sets_of_caller_in(test);
        triggers.attributes.extend(sets.map(|(name, kind)| (name.to_owned(), kind.clone())));
        triggers.permissions.matches_any_name |= reads("permissions");
    }

    /// The attributes with a set in them that a test reads of something which may be the caller.
    fn sets_of_caller_in<'t>(
        &'t self,
        test: &'t Expr,
    ) -> impl Iterator<Item = (&'t str, &'t AttributeType)> {
        let is_presence =
            matches!(test.expr_kind(), ExprKind::HasAttr { .. } | ExprKind::ExtHasAttr { .. });
        let selections = test.subexpressions().filter(move |_| !is_presence).filter_map(selection);
        let names = selections.flat_map(|(of, names)| {
            names.into_iter().skip((is_var(of, Var::Resource) || is_var(of, Var::Context)).into())
        });
        let declared = names.filter_map(|name| {
            Some((name.as_str(), self.vocabulary.principal.attributes.get(name.as_str())?))
        });
        declared
            .filter(|(_, kind)| matches!(kind, AttributeType::Set(_) | AttributeType::Record(_)))
    }

    /// Whether a claim or a request can put a group into an attribute, as only entity data usually does.
    fn takes_group_from_outside(&self, routes: &RouteTable) -> bool {
        let holds_group = |kind: &AttributeType| kind.holds("Group");
        let is_supplied = |(type_name, resource): (&String, &EntityShape)| {
            let mut groups = resource.attributes.iter().filter(|(_, kind)| holds_group(kind));
            groups.any(|(name, _)| routes.supplies_attribute(type_name, name))
        };
        self.vocabulary.principal.attributes.values().any(holds_group)
            || self.vocabulary.context.values().any(holds_group)
            || self.vocabulary.types.iter().any(is_supplied)
    }

    fn group_name(&self, uid: &EntityUID) -> Option<String> {
        self.types.group_name(uid).map(str::to_owned)
    }
}

/// Whether one more group, role, scope or permission can only make this test true, never false.
fn is_monotonic_test(test: &Expr) -> bool {
    let is_membership_test = match test.expr_kind() {
        ExprKind::BinaryApp { op: BinaryOp::ContainsAll, arg2, .. } => {
            selected(arg2).next().is_none()
        }
        ExprKind::BinaryApp { op, .. } => {
            matches!(op, BinaryOp::In | BinaryOp::Contains | BinaryOp::ContainsAny)
        }
        _ => false,
    };
    is_membership_test && !has_inner_test(test)
}
