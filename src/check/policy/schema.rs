//! The Cedar schema that a vocabulary stands for.

use indexmap::IndexMap;

use crate::check::vocabulary::{EntityShape, PRINCIPAL_TYPES, Vocabulary, is_built_in};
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

/// Where entity data gives roles in a tenant. Policies cannot read it.
pub(super) const TENANT_MEMBERSHIPS: &str = "tenant_memberships";

/// The schema for Cedar's own tools, which check policies and entity data against the same one.
pub fn published_schema(vocabulary: &Vocabulary) -> String {
    with_principal_fields(vocabulary, &tenant_memberships(vocabulary))
}

/// The schema that policies are validated against.
pub(super) fn schema_text(vocabulary: &Vocabulary) -> String {
    with_principal_fields(vocabulary, "")
}

fn with_principal_fields(vocabulary: &Vocabulary, more: &str) -> String {
    let mut of_principal = "  permissions: Set<Action>,\n  scopes: Set<String>,\n".to_owned();
    if let Some(name) = &vocabulary.member_of {
        of_principal += &format!("  memberships: Set<{{resource: {name}, role: Role}}>,\n");
    }
    let mut text = entity_types(vocabulary, &(of_principal + more), Purpose::Policies);
    text += &format!("\n{CONTEXT}");
    text.extend(vocabulary.delegation_context().map(|name| format!("  {name}?: String,\n")));
    text.extend(vocabulary.context.iter().map(|(name, kind)| format!("  \"{name}\"?: {kind},\n")));
    text + "};\n\n" + &actions(vocabulary)
}

fn actions(vocabulary: &Vocabulary) -> String {
    let quoted =
        |names: &[&str]| Vec::from_iter(names.iter().map(|n| format!("\"{n}\""))).join(", ");
    let groups = &vocabulary.action_groups;
    let mut text = "action \"*\";\n".to_owned();
    for name in groups.names() {
        text += &match &Vec::from_iter(groups.above(name))[..] {
            [] => format!("action \"{name}\";\n"),
            above => format!("action \"{name}\" in [{}];\n", quoted(above)),
        };
    }
    for (name, resource) in &vocabulary.resources {
        let above = if is_built_in(name) { "" } else { " in [\"*\"]" };
        let wildcard = format!("{name}:*");
        text += &format!("\naction \"{wildcard}\"{above};\n");
        let mut by_groups = IndexMap::<_, Vec<_>>::new();
        for permission in &resource.actions {
            let above = [wildcard.as_str()].into_iter().chain(groups.above(&permission.name));
            by_groups.entry(Vec::from_iter(above)).or_default().push(permission.name.as_str());
        }
        for (above, names) in by_groups {
            text += &format!(
                "action {} in [{}] appliesTo {{\n  principal: [{}],\n  resource: {},\n  \
                 context: Context,\n}};\n",
                quoted(&names),
                quoted(&above),
                PRINCIPAL_TYPES.join(", "),
                resource.type_name,
            );
        }
    }
    text
}

/// The schema for entity data. A tenant is an attribute there and not a parent, and what is
/// required is checked apart.
pub(super) fn data_schema_text(vocabulary: &Vocabulary) -> String {
    let of_principal = format!(
        "  permissions?: Set<String>,\n  scopes?: Set<String>,\n  \
         memberships?: Set<{{tenant?: Tenant, {}role: Role}}>,\n{}",
        membership_resource(vocabulary),
        tenant_memberships(vocabulary),
    );
    entity_types(vocabulary, &of_principal, Purpose::Data)
}

fn membership_resource(vocabulary: &Vocabulary) -> String {
    vocabulary.member_of.iter().map(|name| format!("resource?: {name}, ")).collect()
}

/// Nothing, if the bundle has an attribute of its own by that name.
fn tenant_memberships(vocabulary: &Vocabulary) -> String {
    if vocabulary.principal.attributes.contains_key(TENANT_MEMBERSHIPS) {
        return String::new();
    }
    format!(
        "  // For entity data alone.\n  {TENANT_MEMBERSHIPS}?: Set<{{tenant: Tenant, {}role: Role}}>,\n",
        membership_resource(vocabulary)
    )
}

pub(super) fn parse(text: &str) -> Result<cedar_policy::Schema, Problem> {
    let parsed = cedar_policy::Schema::from_cedarschema_str(text).map(|(schema, _)| schema);
    parsed.map_err(|error| Problem::error(format!("api.yaml gives no valid Cedar schema: {error}")))
}

#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Policies,
    Data,
}

fn entity_types(vocabulary: &Vocabulary, of_principal: &str, purpose: Purpose) -> String {
    let is_for_policies = purpose == Purpose::Policies;
    let declare = |names: &str, parents: &[&str], built_in: &str, shape: &EntityShape| {
        if let Some(choices) = &shape.choices {
            let ids = Vec::from_iter(choices.iter().map(|id| format!("\"{}\"", id.escape_debug())));
            return format!("\nentity {names} enum [{}];\n", ids.join(", "));
        }
        let parents = parents.iter().copied().chain(shape.parents.iter().map(String::as_str));
        let parents = Vec::from_iter(parents.chain(is_for_policies.then_some("Tenant"))).join(", ");
        let declared = String::from_iter(shape.attributes.iter().map(|(name, kind)| {
            let mark = if is_for_policies && shape.required.contains(name) { "" } else { "?" };
            format!("  \"{name}\"{mark}: {kind},\n")
        }));
        let tags = String::from_iter(shape.tags.iter().map(|kind| format!(" tags {kind}")));
        format!(
            "\nentity {names} in [{parents}] {{\n  tenant?: Tenant,\n{built_in}{declared}}}{tags};\n"
        )
    };
    let mut text =
        "entity Tenant;\nentity Role in [Role];\nentity Group in [Group, Role];\n".to_owned();
    text += &declare(
        &PRINCIPAL_TYPES.join(", "),
        &["Role", "Group"],
        &format!("  email?: String,\n{of_principal}"),
        &vocabulary.principal,
    );
    text.extend(vocabulary.types.iter().map(|(name, shape)| declare(name, &[], "", shape)));
    text
}
