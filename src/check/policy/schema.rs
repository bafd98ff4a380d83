//! The Cedar schema that a vocabulary stands for.

use crate::check::vocabulary::{Attributes, PRINCIPAL_TYPES, Vocabulary, is_built_in};
use crate::common::input::Problem;

const CONTEXT: &str = "type Context = {
  time: datetime,
  weekday: Long,
  client_address?: ipaddr,
  method: String,
  host: String,
  path: String,
  auth_method: String,
  issuer?: String,
  peer?: String,
  acr?: String,
  amr: Set<String>,
  auth_time?: datetime,
";

/// The schema that policies are validated against.
pub fn schema_text(vocabulary: &Vocabulary) -> String {
    let mut from_credential = "  permissions: Set<Action>,\n  scopes: Set<String>,\n".to_owned();
    from_credential.extend(
        vocabulary
            .member_of
            .iter()
            .map(|name| format!("  memberships: Set<{{resource: {name}, role: Role}}>,\n")),
    );
    let mut text = entity_types(vocabulary, &from_credential, Some("Tenant"));
    text += &format!("\n{CONTEXT}");
    text.extend(vocabulary.delegation_context().map(|name| format!("  {name}?: String,\n")));
    text += &format!("{}}};\n\naction \"*\";\n", optional_fields(&vocabulary.context));
    for (name, resource) in &vocabulary.resources {
        let above = if is_built_in(name) { "" } else { " in [\"*\"]" };
        text += &format!("\naction \"{name}:*\"{above};\n");
        if !resource.actions.is_empty() {
            let actions: Vec<_> =
                resource.actions.iter().map(|a| format!("\"{}\"", a.name)).collect();
            text += &format!(
                "action {} in [\"{name}:*\"] appliesTo {{\n  principal: [{}],\n  resource: {},\n  \
                 context: Context,\n}};\n",
                actions.join(", "),
                PRINCIPAL_TYPES.join(", "),
                resource.type_name,
            );
        }
    }
    text
}

/// The schema for entities.json: without what only a credential or a `tenant` attribute can say.
pub(super) fn data_schema_text(vocabulary: &Vocabulary) -> String {
    let resource = vocabulary
        .member_of
        .as_ref()
        .map(|name| format!("resource?: {name}, "))
        .unwrap_or_default();
    entity_types(
        vocabulary,
        &format!("  memberships?: Set<{{tenant?: Tenant, {resource}role: Role}}>,\n"),
        None,
    )
}

pub(super) fn parse(text: &str) -> Result<cedar_policy::Schema, Problem> {
    let parsed = cedar_policy::Schema::from_cedarschema_str(text).map(|(schema, _)| schema);
    parsed.map_err(|error| Problem::error(format!("api.yaml gives no valid Cedar schema: {error}")))
}

fn optional_fields(declared: &Attributes) -> String {
    declared.iter().map(|(name, ty)| format!("  \"{name}\"?: {ty},\n")).collect()
}

fn entity_types(vocabulary: &Vocabulary, from_credential: &str, tenant: Option<&str>) -> String {
    let declare = |names: &str, parents: Vec<&str>, built_in: &str, declared: &Attributes| {
        let parents = parents.into_iter().chain(tenant).collect::<Vec<_>>().join(", ");
        let declared = optional_fields(declared);
        format!("\nentity {names} in [{parents}] {{\n  tenant?: Tenant,\n{built_in}{declared}}};\n")
    };
    let mut text =
        "entity Tenant;\nentity Role in [Role];\nentity Group in [Group, Role];\n".to_owned();
    text += &declare(
        &PRINCIPAL_TYPES.join(", "),
        vec!["Role", "Group"],
        &format!("  email?: String,\n{from_credential}"),
        &vocabulary.principal_attributes,
    );
    for (name, resource) in &vocabulary.types {
        text += &declare(
            name,
            resource.parents.iter().map(String::as_str).collect(),
            "",
            &resource.attributes,
        );
    }
    text
}
