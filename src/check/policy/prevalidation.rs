//! Finds the policies that are certain to pass Cedar's validator, so that it can skip them.
//!
//! The validator types each policy against every action, which takes minutes on a large bundle.
//! This runs the same checks on the actions in a policy's scope alone, and once for all policies
//! that differ only in the ids that they name.

use std::collections::HashMap;

use cedar_policy_core::ast::{ActionConstraint, EntityType, EntityUID};
use cedar_policy_core::validator::typecheck::{PolicyCheck, Typechecker};
use cedar_policy_core::validator::types::RequestEnv;
use cedar_policy_core::validator::{
    ValidationMode, Validator, ValidatorSchema, confusable_string_checks,
};

use super::Rule;

/// A policy without its entity ids: the text between its entities, and for each entity its type and
/// the index of its first mention. Policies of one shape type-check alike.
type Shape<'r> = (Vec<&'r str>, Vec<(&'r EntityType, usize)>);

pub struct Prevalidator<'s> {
    schema: &'s ValidatorSchema,
    by_action: HashMap<&'s EntityUID, Vec<RequestEnv<'s>>>,
    by_shape: HashMap<Shape<'s>, bool>,
}

impl<'s> Prevalidator<'s> {
    pub fn new(schema: &'s ValidatorSchema) -> Self {
        let mut by_action = HashMap::<_, Vec<_>>::new();
        for request in schema.unlinked_request_envs(ValidationMode::Strict) {
            if let RequestEnv::DeclaredAction { action, .. } = request {
                by_action.entry(action).or_default().push(request);
            }
        }
        Self { schema, by_action, by_shape: HashMap::new() }
    }

    /// Whether Cedar's validator would report neither an error nor a warning.
    pub fn is_clean(&mut self, rule: &'s Rule) -> bool {
        let shape = shape(rule);
        let cached = shape.as_ref().and_then(|shape| self.by_shape.get(shape).copied());
        let is_well_typed = cached.unwrap_or_else(|| self.is_well_typed(rule));
        if let Some(shape) = shape {
            self.by_shape.insert(shape, is_well_typed);
        }
        is_well_typed
            && confusable_string_checks([rule.policy.template()].into_iter()).next().is_none()
    }

    fn is_well_typed(&self, rule: &Rule) -> bool {
        let (policy, schema) = (rule.policy.template(), self.schema);
        if Validator::validate_entity_types_and_literals(schema, policy).next().is_some() {
            return false;
        }
        let actions: Vec<_> = match rule.policy.action_constraint() {
            ActionConstraint::Any => self.by_action.keys().copied().collect(),
            listed => {
                let groups = listed.iter_euids().filter_map(|uid| schema.get_action_id(uid));
                groups.flat_map(|group| group.descendants()).chain(listed.iter_euids()).collect()
            }
        };
        let checker = Typechecker::new(schema, ValidationMode::Strict);
        let mut can_apply = false;
        for request in actions.iter().filter_map(|action| self.by_action.get(action)).flatten() {
            match checker.typecheck_by_single_request_env(policy, request) {
                PolicyCheck::Success(_) => can_apply = true,
                PolicyCheck::Irrelevant(errors, _) if errors.is_empty() => {}
                _ => return false,
            }
        }
        can_apply
    }
}

/// A linked policy's template, and the types of the entities in its scope.
pub fn link_shape(rule: &Rule) -> Option<(&str, [Option<&EntityType>; 2])> {
    let policy = rule.policy.template();
    let scope = [policy.principal_constraint().as_inner(), policy.resource_constraint().as_inner()];
    Some((rule.template()?, scope.map(|part| part.get_euid().map(|uid| uid.entity_type()))))
}

/// The schema knows actions by id, so those stay part of the text. Other ids matter to typing only
/// in being equal or not.
fn shape(rule: &Rule) -> Option<Shape<'_>> {
    let mut entities = rule
        .entity_literals()
        .filter(|uid| !uid.is_action())
        .map(|uid| uid.loc().map(|location| (location.start(), location.end(), uid)))
        .collect::<Option<Vec<_>>>()?;
    entities.sort_by_key(|(start, ..)| *start);
    entities.dedup_by_key(|(start, ..)| *start);
    let annotations =
        rule.policy.annotations().filter_map(|(_, annotation)| annotation.loc.as_ref());
    let mut from = annotations.map(|location| location.end()).max().unwrap_or(rule.span.start);
    let (mut shape, mut first_mentions) = (Shape::default(), HashMap::new());
    for (position, (start, end, uid)) in entities.into_iter().enumerate() {
        shape.0.push(rule.file.text.get(from..start)?);
        shape.1.push((uid.entity_type(), *first_mentions.entry(uid).or_insert(position)));
        from = end;
    }
    shape.0.push(rule.file.text.get(from..rule.span.end)?);
    Some(shape)
}
