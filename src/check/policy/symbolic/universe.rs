//! The types and permissions that the solver is told about.
//!
//! A large API has hundreds of both, and the solver's time grows with their number. But policies
//! cannot tell most of them apart, so one permission stands in for each class of alike ones.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use cedar_policy_core::ast::ExprKind;
use cedar_policy_symcc::CompiledSchema;

use super::PolicyFormulas;
use crate::check::policy::schema;
use crate::check::policy::syntax::literal;
use crate::check::vocabulary::{Permission, Vocabulary, is_built_in};
use crate::common::input::Problem;

pub struct Universe {
    /// Only the stand-ins, and the types that they or the formulas need.
    pub(super) vocabulary: Vocabulary,
    pub(super) schema: CompiledSchema,
    /// For each permission's name, the permission that stands in for its class.
    stand_ins: HashMap<String, Arc<Permission>>,
}

impl Universe {
    /// The smallest universe that serves for queries made of these terms.
    pub fn of(vocabulary: &Vocabulary, terms: &[&PolicyFormulas]) -> Result<Self, Problem> {
        let (actions, mut types) = named_in(terms);
        types.extend(vocabulary.linked_types().map(str::to_owned));

        let named = actions.iter().filter_map(|name| vocabulary.permissions.get(name));
        let groups_with_named = HashSet::<_>::from_iter(named.map(|named| named.group()));
        let (mut classes, mut stand_ins) = (HashMap::new(), HashMap::new());
        for (name, permission) in &vocabulary.permissions {
            let group = permission.group();
            let type_class = match vocabulary.types.get(&permission.type_name) {
                Some(kind) if !types.contains(&permission.type_name) => {
                    format!("{kind:?}")
                }
                _ => permission.type_name.clone(),
            };
            let action_class = [name, &group].map(|name| actions.get(name));
            // One wildcard in `principal.permissions` grants both it and a named action.
            let shared_group = groups_with_named.get(&group).cloned();
            let class = (type_class, action_class, shared_group, is_built_in(name));
            stand_ins.insert(name.clone(), Arc::clone(classes.entry(class).or_insert(permission)));
        }

        let kept = HashSet::<_>::from_iter(classes.values().map(|permission| &permission.name));
        let vocabulary = vocabulary.reduced_to(
            |name| kept.iter().any(|kept| *kept == name) || actions.contains(name),
            |name| types.contains(name),
        );
        let schema = CompiledSchema::new(&schema::parse(&schema::schema_text(&vocabulary))?);
        let schema = schema.map_err(|error| Problem::error(error.to_string()))?;
        Ok(Self { vocabulary, schema, stand_ins })
    }

    pub(super) fn stand_in<'p>(&'p self, permission: &'p Permission) -> &'p Permission {
        self.stand_ins.get(&permission.name).map_or(permission, AsRef::as_ref)
    }
}

/// The actions and the entity types that the formulas name.
fn named_in(terms: &[&PolicyFormulas]) -> (HashSet<String>, HashSet<String>) {
    let (mut actions, mut types) = (HashSet::new(), HashSet::new());
    let formulas = terms.iter().flat_map(|terms| &terms.rules).map(|(_, formula)| formula);
    for part in formulas.flat_map(|formula| formula.0.subexpressions()) {
        match (part.expr_kind(), literal(part)) {
            (_, Some(uid)) if uid.is_action() => {
                actions.insert(AsRef::<str>::as_ref(uid.eid()).to_owned())
            }
            (_, Some(uid)) => types.insert(uid.entity_type().to_string()),
            (ExprKind::Is { entity_type, .. }, _) => types.insert(entity_type.to_string()),
            _ => false,
        };
    }
    (actions, types)
}
