//! A question's action and resource, as a permission on one of the bundle's resources.

use std::collections::HashMap;
use std::sync::Arc;

use super::message::{Entity, invalid, shortened};
use crate::check::mapping::{Access, check_value};
use crate::check::vocabulary::{Permission, Vocabulary};
use crate::common::refusal::Refusal;

pub const TENANT: &str = "tenant";

/// Whether it stands for the bundle's routes. A declared resource keeps its name.
pub fn is_route(resource: &Entity, vocabulary: &Vocabulary) -> bool {
    resource.r#type == "route"
        && !vocabulary.resources.contains_key("route")
        && !vocabulary.types.contains_key("route")
}

/// The type is a resource's name or its Cedar type.
fn permissions_on<'v>(
    kind: &str,
    vocabulary: &'v Vocabulary,
) -> impl Iterator<Item = &'v Arc<Permission>> {
    let resources = vocabulary.declared_resources();
    let named =
        resources.filter(move |(name, resource)| *name == kind || resource.type_name == kind);
    named.flat_map(|(_, resource)| &resource.actions)
}

/// The action is bare, or a whole permission.
pub fn permission<'v>(
    kind: &str,
    action: &str,
    vocabulary: &'v Vocabulary,
) -> Result<&'v Arc<Permission>, Refusal> {
    let mut matching = permissions_on(kind, vocabulary)
        .filter(|permission| permission.name == action || permission.action() == action);
    let (kind, action) = (shortened(kind), shortened(action));
    match (matching.next(), matching.next()) {
        (Some(permission), None) => Ok(permission),
        (None, _) => Err(invalid(format!("the bundle has no action `{action}` on `{kind}`"))),
        _ => Err(invalid(format!(
            "several resources of type `{kind}` have `{action}`; name the whole permission"
        ))),
    }
}

/// The shortest name by which [`permission`] finds each action on this type.
pub fn action_names<'v>(kind: &str, vocabulary: &'v Vocabulary) -> Result<Vec<&'v str>, Refusal> {
    let mut uses = HashMap::<&str, usize>::new();
    for permission in permissions_on(kind, vocabulary) {
        *uses.entry(permission.action()).or_default() += 1;
    }
    if uses.is_empty() {
        return Err(invalid(format!("the bundle has no action on `{}`", shortened(kind))));
    }
    let name = |permission: &'v Arc<Permission>| match uses.get(permission.action()) {
        Some(1) => permission.action(),
        _ => permission.name.as_str(),
    };
    Ok(permissions_on(kind, vocabulary).map(name).collect())
}

/// The properties that are read for this permission.
pub fn property_names<'v>(
    permission: &Permission,
    vocabulary: &'v Vocabulary,
) -> impl Iterator<Item = &'v str> + use<'v> {
    let declared = vocabulary.types.get(&permission.type_name).into_iter();
    declared.flat_map(|kind| kind.attributes.keys()).map(String::as_str).chain([TENANT])
}

/// The access, and the tenant that the resource is said to be in.
pub fn access(
    resource: &Entity,
    id: &str,
    permission: &Arc<Permission>,
    vocabulary: &Vocabulary,
) -> Result<(Access, Option<String>), Refusal> {
    let refuse = |name: &str, why: &str| invalid(format!("the resource's `{name}` {why}"));
    let mut access = Access::new(permission.clone(), Some(id.to_owned()));
    let declared = vocabulary.types.get(&permission.type_name).into_iter();
    for (name, kind) in declared.flat_map(|declared| &declared.attributes) {
        let Some(value) = resource.property(name).filter(|value| !value.is_null()) else {
            continue;
        };
        let value =
            kind.read_json(value).ok_or_else(|| refuse(name, &format!("is not a {kind}")))?;
        access.object.attributes.push((name.clone(), value));
    }
    let tenant = resource.property(TENANT);
    let tenant = tenant.map(|value| value.as_str().ok_or_else(|| refuse(TENANT, "is not text")));
    let tenant = check_value("resource.properties.tenant", tenant.transpose()?, true)?;
    Ok((access, tenant.map(str::to_owned)))
}
