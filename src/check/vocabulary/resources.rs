//! Resources, their Cedar types and their actions.

use std::sync::Arc;

use heck::ToUpperCamelCase;
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::names::{
    HIERARCHY_TYPES, check_attribute_name, check_name, check_type_name, default_type_name,
};
use super::types_file::{TypeNames, Written};
use super::{
    BUILT_IN, BUILT_IN_CONTEXT, Declarations, EntityShape, Permission, Resource, Vocabulary,
    is_built_in,
};
use crate::common::input::yaml::{At, Report};
use crate::common::input::{Problem, Problems};

const RESOURCE_ATTRIBUTES: [&str; 1] = ["tenant"];
pub(super) const PRINCIPAL_ATTRIBUTES: [&str; 5] =
    ["tenant", "email", "permissions", "scopes", "memberships"];

pub type AttributeSpecs = IndexMap<At<String>, At<String>>;

#[derive(Deserialize, JsonSchema)]
pub struct ResourceSpec {
    /// The Cedar entity type, which may be one from the `types` file. By default `workflow_steps`
    /// gives `WorkflowStep`.
    r#type: Option<At<String>>,
    /// Each gives the permission `RESOURCE:ACTION`.
    #[serde(default)]
    pub actions: Vec<At<String>>,
    /// Names and types of attributes, such as `owner: User` or `labels: Set<String>`. A `!` after
    /// the type makes one required.
    #[serde(default)]
    #[schemars(with = "std::collections::BTreeMap<String, String>")]
    attributes: AttributeSpecs,
    /// The types that entity data may give as this type's parents.
    #[serde(default)]
    r#in: Vec<At<String>>,
}

#[derive(Default, Deserialize, JsonSchema)]
pub struct PrincipalSpec {
    /// Names and types of callers' attributes, such as `department: String`. A `!` after the
    /// type makes one required.
    #[serde(default)]
    #[schemars(with = "std::collections::BTreeMap<String, String>")]
    attributes: AttributeSpecs,
    /// The resource type on which callers hold roles, such as `Project`.
    member_of: Option<At<String>>,
    /// The types that entity data may put callers in beside roles and groups, such as `Team`.
    #[serde(default)]
    r#in: Vec<At<String>>,
    /// The type of the tags that entity data may give callers, such as `String`.
    tags: Option<At<String>>,
}

pub(super) fn declare(
    vocabulary: &mut Vocabulary,
    declared: &Declarations,
    report: &mut Report,
    problems: &mut Problems,
) {
    let Declarations { resources, principal, context, types: file, .. } = *declared;
    for (name, spec) in resources {
        declare_resource(vocabulary, name, spec, report);
    }
    let from_file = file.map(|file| file.entity_names(problems)).unwrap_or_default();
    for name in &from_file {
        vocabulary.types.entry(name.clone()).or_default();
    }
    // Attributes and parents may name a type that is declared further down.
    let names = &TypeNames { entities: vocabulary.types.keys().cloned().collect(), file };
    if let Some(file) = file {
        file.check_aliases(names, problems);
        for (name, entity) in file.entities.iter().filter(|(name, _)| from_file.contains(name)) {
            vocabulary.types.insert(name.clone(), file.shape(entity, names, problems));
        }
    }
    for (name, spec) in resources {
        let Some(Resource { type_name, .. }) = vocabulary.resources.get(name.as_str()) else {
            continue;
        };
        let Some(shape) = vocabulary.types.get_mut(type_name) else { continue };
        if from_file.contains(type_name) {
            report.check(name.node, check_use_of_file_type(spec, type_name, shape));
        } else {
            add_attributes(shape, &spec.attributes, &RESOURCE_ATTRIBUTES, names, report);
            add_parents(shape, &spec.r#in, names, report);
        }
    }
    for (name, actions) in BUILT_IN {
        insert(vocabulary, name, name.to_upper_camel_case(), actions);
    }
    declare_principal(vocabulary, principal, names, report);

    let mut fields = EntityShape::default();
    add_attributes(&mut fields, context, &BUILT_IN_CONTEXT, names, report);
    for (_, written) in context.iter().filter(|(name, _)| fields.required.contains(name.as_str())) {
        let problem = Problem::error("a field of `context` cannot be required");
        report.add(written.node, problem.help("all actions share `context`, so test with `has`"));
    }
    vocabulary.context = fields.attributes;
}

fn declare_principal(
    vocabulary: &mut Vocabulary,
    spec: &PrincipalSpec,
    names: &TypeNames,
    report: &mut Report,
) {
    vocabulary.member_of =
        spec.member_of.as_ref().and_then(|name| report.check(name.node, names.parent(name)));
    let shape = &mut vocabulary.principal;
    add_attributes(shape, &spec.attributes, &PRINCIPAL_ATTRIBUTES, names, report);
    // Callers can always be in the built-in types.
    let parents = spec.r#in.iter().filter(|name| !HIERARCHY_TYPES.contains(&name.as_str()));
    add_parents(shape, parents, names, report);
    let tags = spec.tags.as_ref();
    shape.tags =
        tags.and_then(|kind| report.check(kind.node, names.resolve(&Written::parse(kind))));
}

/// A type is defined in one place, so that neither file changes the other's in silence.
fn check_use_of_file_type(
    spec: &ResourceSpec,
    name: &str,
    shape: &EntityShape,
) -> Result<(), Problem> {
    let redefines = |help: String| {
        Err(Problem::error(format!("the `types` file defines `{name}` too")).help(help))
    };
    if !spec.attributes.is_empty() || !spec.r#in.is_empty() {
        redefines("keep its attributes and parents in one of the two files".to_owned())
    } else if spec.r#type.is_none() {
        redefines(format!("to use that definition, write `type: {name}` here"))
    } else if shape.choices.is_some() {
        Err(Problem::error(format!("`{name}` is enumerated, so a resource cannot have it")))
    } else {
        Ok(())
    }
}

fn declare_resource(
    vocabulary: &mut Vocabulary,
    name: &At<String>,
    spec: &ResourceSpec,
    report: &mut Report,
) {
    if report.check(name.node, check_name("resource", name)).is_none() {
        return;
    }
    if name.as_str() == "cedargate" || is_built_in(name) {
        return report.error(name.node, "resource names under `cedargate.` are built in");
    }
    let written = spec.r#type.as_ref();
    let type_name = written.and_then(|name| report.check(name.node, check_type_name(name)));
    let type_name = type_name.unwrap_or_else(|| default_type_name(name));
    let mut actions = Vec::new();
    for action in &spec.actions {
        if actions.contains(&action.as_str()) {
            report.error(action.node, format!("action `{action}` is listed twice"));
        } else if report.check(action.node, check_name("action", action)).is_some() {
            actions.push(action);
        }
    }
    insert(vocabulary, name, type_name, &actions);
}

fn insert(vocabulary: &mut Vocabulary, resource: &str, type_name: String, actions: &[&str]) {
    let mut permissions = Vec::with_capacity(actions.len());
    for action in actions {
        let name = format!("{resource}:{action}");
        let index = vocabulary.permissions.len();
        let permission =
            Arc::new(Permission { name: name.clone(), type_name: type_name.clone(), index });
        vocabulary.permissions.insert(name, permission.clone());
        permissions.push(permission);
    }
    vocabulary.types.entry(type_name.clone()).or_default();
    vocabulary.resources.insert(resource.to_owned(), Resource { type_name, actions: permissions });
}

fn add_attributes(
    shape: &mut EntityShape,
    specs: &AttributeSpecs,
    built_in: &[&str],
    names: &TypeNames,
    report: &mut Report,
) {
    for (name, written) in specs {
        let required = written.strip_suffix('!');
        let kind = names.resolve(&Written::parse(required.unwrap_or(written)));
        let Some(kind) = report.check(written.node, kind) else { continue };
        if report.check(name.node, check_attribute_name(name, built_in)).is_none() {
            continue;
        }
        let earlier = shape.attributes.insert(name.value.clone(), kind.clone());
        let was_required = shape.required.contains(name.as_str());
        if earlier.is_some_and(|earlier| earlier != kind || was_required != required.is_some()) {
            report
                .error(name.node, format!("`{name}` has another type on a resource of this type"));
        }
        shape.required.extend(required.map(|_| name.value.clone()));
    }
}

fn add_parents<'p>(
    shape: &mut EntityShape,
    parents: impl IntoIterator<Item = &'p At<String>>,
    names: &TypeNames,
    report: &mut Report,
) {
    for parent in parents {
        let parent = report.check(parent.node, names.parent(parent));
        shape.parents.extend(parent.filter(|parent| !shape.parents.contains(parent)));
    }
}
