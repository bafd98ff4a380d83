//! The names that resources, types and attributes can have.

use heck::ToUpperCamelCase;

use super::{AttributeType, PRINCIPAL_TYPES};
use crate::common::input::Problem;
use crate::common::text::is_name;

pub(super) const HIERARCHY_TYPES: [&str; 3] = ["Role", "Group", "Tenant"];
const CEDAR_TYPES: [&str; 8] =
    ["Action", "Boolean", "Set", "Record", "Entity", "Extension", "Context", "Membership"];

pub(super) fn default_type_name(resource: &str) -> String {
    let name = super::singular(resource).to_upper_camel_case();
    match check_type_name(&name) {
        Ok(name) => name,
        Err(_) if check_type_name(&format!("{name}Resource")).is_ok() => format!("{name}Resource"),
        Err(_) => format!("Resource{name}"),
    }
}

pub(super) fn check_name(kind: &str, name: &str) -> Result<(), Problem> {
    if is_name(name, b"_-.") {
        return Ok(());
    }
    Err(Problem::error(format!("`{name}` is not a valid {kind} name"))
        .help("use letters, digits, `_`, `-` and `.`, and write several as [a, b]"))
}

pub(super) fn check_type_name(name: &str) -> Result<String, Problem> {
    let taken = [&PRINCIPAL_TYPES[..], &HIERARCHY_TYPES, &CEDAR_TYPES, &AttributeType::BUILT_IN];
    if taken.concat().contains(&name) || name.starts_with("Cedargate") {
        // If a resource could be a `User`, a request could name its own caller and set its tenant.
        Err(Problem::error(format!("`{name}` is a built-in type, so a resource cannot have it"))
            .help(format!("use another name, such as `{name}Resource`")))
    } else if is_identifier(name) && name.starts_with(|c: char| c.is_ascii_uppercase()) {
        Ok(name.to_owned())
    } else {
        Err(Problem::error(format!("`{name}` is not a valid type name"))
            .help("start with a capital, then use letters, digits and `_`"))
    }
}

fn is_identifier(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphabetic()) && is_name(name, b"_")
}

pub(super) fn check_attribute_name(name: &str, built_in: &[&str]) -> Result<(), Problem> {
    if built_in.contains(&name) {
        Err(Problem::error(format!("`{name}` is a built-in attribute")))
    } else if !is_identifier(name) {
        Err(Problem::error("an attribute's name takes letters, digits and `_`"))
    } else {
        Ok(())
    }
}
