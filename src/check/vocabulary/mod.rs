//! The names that a bundle declares: resources, permissions, roles and attributes.

mod action_groups;
mod attribute;
mod credential_kind;
mod extension;
mod inflect;
mod names;
mod resources;
mod roles;
mod shape;
mod spelling;
mod step_up;
mod types_file;

use std::sync::Arc;

use indexmap::IndexMap;

use crate::common::input::yaml::{At, Report};
use crate::common::input::{Problem, Problems, did_you_mean};
use action_groups::ActionGroups;
pub use attribute::{AttributeType, AttributeValue, Field};
pub use credential_kind::{AcceptedKinds, CredentialKind};
pub use inflect::{plural, singular};
pub use resources::{AttributeSpecs, PrincipalSpec, ResourceSpec};
use roles::SUPER_ADMIN;
pub use roles::{Role, RoleSpec};

pub use shape::{Attributes, EntityShape, TAGS};
pub use spelling::Spelling;
pub use step_up::{StepUp, StepUpSpec};
pub use types_file::{Spanned, TypesFile, Written, WrittenEntity};

pub const PRINCIPAL_TYPES: [&str; 3] = ["User", "ApiKey", "Service"];

/// The fields of `context` that every bundle has.
pub const BUILT_IN_CONTEXT: [&str; 12] = [
    "time",
    "weekday",
    "client_address",
    "method",
    "host",
    "path",
    "auth_method",
    "issuer",
    "peer",
    "acr",
    "amr",
    "auth_time",
];

/// Fields of `context` from the token. A bundle that declares one of these names has its own instead.
pub const DELEGATION_CONTEXT: [&str; 2] = ["azp", "act"];

pub const INTROSPECT: &str = "cedargate.graphql:introspect";
pub const SET_KEY_ATTRIBUTES: &str = "cedargate.keys:set_attributes";
pub const REVOKE_IN_ALL_TENANTS: &str = "cedargate.revocations:all_tenants";
pub const EVALUATE: &str = "cedargate.decisions:evaluate";
pub const WATCH: &str = "cedargate.decisions:watch";
pub const READ_USAGE: &str = "cedargate.usage:read";
pub const READ_BUNDLE: &str = "cedargate.bundle:read";
pub const READ_CONFIG: &str = "cedargate.config:read";
pub const READ_STATUS: &str = "cedargate.status:read";

/// cedargate's own resources with their actions. They are outside `Action::"*"`.
const BUILT_IN: [(&str, &[&str]); 9] = [
    ("cedargate.bundle", &["read"]),
    ("cedargate.config", &["read"]),
    ("cedargate.usage", &["read"]),
    ("cedargate.decisions", &["evaluate", "watch"]),
    ("cedargate.graphql", &["introspect"]),
    ("cedargate.status", &["read"]),
    ("cedargate.keys", &["list", "create", "revoke", "rotate", "set_attributes"]),
    ("cedargate.providers", &["list", "create", "delete"]),
    ("cedargate.revocations", &["create", "all_tenants"]),
];

pub fn is_built_in(name: &str) -> bool {
    name.starts_with("cedargate.")
}

#[derive(Default)]
pub struct Vocabulary {
    pub resources: IndexMap<String, Resource>,
    /// The types of resources, and those that the `types` file adds.
    pub types: IndexMap<String, EntityShape>,
    pub permissions: IndexMap<String, Arc<Permission>>,
    pub roles: IndexMap<String, Role>,
    /// What users, keys and services have beside the built-in attributes.
    pub principal: EntityShape,
    pub action_groups: ActionGroups,
    /// The fields of `context` that the bundle adds.
    pub context: Attributes,
    /// The resource type on which callers can hold roles.
    pub member_of: Option<String>,
    constants: spelling::Constants,
}

#[derive(Clone)]
pub struct Resource {
    pub type_name: String,
    pub actions: Vec<Arc<Permission>>,
}

/// What api.yaml and its `types` file declare.
pub struct Declarations<'d> {
    pub resources: &'d IndexMap<At<String>, ResourceSpec>,
    pub roles: &'d IndexMap<At<String>, RoleSpec>,
    pub principal: &'d PrincipalSpec,
    pub context: &'d AttributeSpecs,
    pub types: Option<&'d TypesFile>,
}

#[derive(Debug)]
pub struct Permission {
    /// `resource:action`.
    pub name: String,
    pub type_name: String,
    /// Its position in [`Vocabulary::permissions`].
    pub index: usize,
}

impl Permission {
    /// The wildcard that covers it, such as `tasks:*`.
    pub fn group(&self) -> String {
        format!("{}:*", self.name.rsplit_once(':').unwrap_or_default().0)
    }

    pub fn action(&self) -> &str {
        self.name.rsplit(':').next().unwrap_or_default()
    }
}

impl Vocabulary {
    /// Mistakes in api.yaml go to `report`, and those in the `types` file to `problems`.
    pub fn compile(declared: &Declarations, report: &mut Report, problems: &mut Problems) -> Self {
        let mut vocabulary =
            Self { roles: roles::compile(declared.roles, report), ..Self::default() };
        resources::declare(&mut vocabulary, declared, report, problems);
        if let Some(file) = declared.types {
            vocabulary.action_groups = ActionGroups::declare(file, &vocabulary, problems);
        }
        vocabulary.constants = spelling::Constants::of(&vocabulary);
        vocabulary
    }

    /// The union of both vocabularies, in which the policies of both bundles can be type-checked. A
    /// permission's `index` means nothing in the result, which has no action groups.
    pub fn with_names_of(&self, other: &Self) -> Self {
        let mut all = Self {
            member_of: self.member_of.clone().or(other.member_of.clone()),
            principal: other.principal.clone(),
            ..Self::default()
        };
        all.principal.widen(&self.principal);
        for side in [other, self] {
            all.roles.extend(side.roles.clone());
            all.context.extend(side.context.clone());
            for (name, shape) in &side.types {
                all.types.entry(name.clone()).or_insert_with(|| shape.clone()).widen(shape);
            }
            for (name, resource) in &side.resources {
                let mut merged = resource.clone();
                let earlier =
                    all.resources.get(name).into_iter().flat_map(|earlier| &earlier.actions);
                merged.actions.extend(
                    earlier.filter(|action| !side.permissions.contains_key(&action.name)).cloned(),
                );
                all.resources.insert(name.clone(), merged);
            }
            all.permissions.extend(side.permissions.clone());
        }
        all
    }

    /// A copy with only the permissions and wildcards that `keeps_grant` accepts, and only the
    /// types that those are about or that `keeps_type` accepts. A permission's `index` means
    /// nothing in the result.
    pub fn reduced_to(
        &self,
        keeps_grant: impl Fn(&str) -> bool,
        keeps_type: impl Fn(&str) -> bool,
    ) -> Self {
        let mut reduced = self.with_names_of(self);
        reduced.permissions.retain(|name, _| keeps_grant(name));
        reduced.resources.retain(|name, resource| {
            resource.actions.retain(|permission| keeps_grant(&permission.name));
            !resource.actions.is_empty() || keeps_grant(&format!("{name}:*"))
        });
        let needed = Vec::from_iter(reduced.resources.values().map(|r| r.type_name.clone()));
        reduced.types.retain(|name, _| keeps_type(name) || needed.contains(name));
        reduced
    }

    /// The shapes of all declared entity types, and that of callers.
    pub fn shapes(&self) -> impl Iterator<Item = &EntityShape> {
        self.types.values().chain([&self.principal])
    }

    /// Every declared attribute, set of tags and field of `context`.
    pub fn declared_values(&self) -> impl Iterator<Item = (&str, &AttributeType)> {
        let context = self.context.iter().map(|(name, kind)| (name.as_str(), kind));
        self.shapes().flat_map(EntityShape::parts).chain(context)
    }

    /// The types that a declared value, an `in` or `member_of` names, with repeats.
    pub fn linked_types(&self) -> impl Iterator<Item = &str> {
        let parents = self.shapes().flat_map(|shape| &shape.parents).chain(&self.member_of);
        let held = self.declared_values().flat_map(|(_, kind)| kind.entity_types());
        held.chain(parents.map(String::as_str))
    }

    pub fn declared_resources(&self) -> impl Iterator<Item = (&String, &Resource)> {
        self.resources.iter().filter(|(name, _)| !is_built_in(name))
    }

    /// Every attribute that some entity can have, and every field of a record.
    pub fn attribute_names(&self) -> Vec<&str> {
        let declared = self.shapes().flat_map(EntityShape::parts).map(|(name, _)| name);
        declared
            .chain(self.record_fields().map(|(name, _)| name))
            .chain(resources::PRINCIPAL_ATTRIBUTES)
            .collect()
    }

    /// The type of each declared value, and each field of a record, that has this name.
    pub fn types_of(&self, name: &str) -> impl Iterator<Item = &AttributeType> {
        let all = self.declared_values().chain(self.record_fields());
        all.filter(move |(declared, _)| *declared == name).map(|(_, kind)| kind)
    }

    fn record_fields(&self) -> impl Iterator<Item = (&str, &AttributeType)> {
        self.declared_values().flat_map(|(_, kind)| kind.fields())
    }

    /// Looks up permissions by name, and reports the names that are unknown.
    pub fn resolve(&self, names: &[At<String>], report: &mut Report) -> Vec<Arc<Permission>> {
        names.iter().filter_map(|name| report.check(name.node, self.permission(name))).collect()
    }

    pub fn permission(&self, name: &str) -> Result<Arc<Permission>, Problem> {
        self.permissions.get(name).cloned().ok_or_else(|| {
            Problem::error(format!("unknown permission `{name}`"))
                .help("declare it under `resources`")
                .maybe_help(self.suggest_permission(name))
        })
    }

    fn suggest_permission(&self, name: &str) -> Option<String> {
        let mut all = self.permissions.values().filter(|known| !is_built_in(&known.name));
        match all.find(|known| known.action() == name) {
            Some(known) => Some(format!("an action starts with its resource: `{}`", known.name)),
            None => did_you_mean(name, self.permissions.keys()),
        }
    }

    pub fn delegation_context(&self) -> impl Iterator<Item = &'static str> {
        DELEGATION_CONTEXT.into_iter().filter(|name| !self.context.contains_key(*name))
    }

    pub fn context_type(&self, name: &str) -> Result<&AttributeType, Problem> {
        self.context.get(name).ok_or_else(|| {
            Problem::error(format!("unknown field of context `{name}`"))
                .help("declare it under the top-level `context` of api.yaml")
                .maybe_help(did_you_mean(name, self.context.keys()))
        })
    }

    /// Reads declared fields of `context` that an author or an application gives as JSON.
    pub fn read_context<'v>(
        &self,
        fields: impl IntoIterator<Item = (&'v String, &'v serde_json::Value)>,
    ) -> Result<Vec<(String, AttributeValue)>, Problem> {
        let given = fields.into_iter().filter(|(_, value)| !value.is_null());
        let read = given.map(|(name, value)| {
            let kind = self.context_type(name)?;
            let unfit = || Problem::error(format!("`context.{name}` is not a {kind}"));
            Ok((name.clone(), kind.read_json(value).ok_or_else(unfit)?))
        });
        read.collect()
    }

    /// Whether a credential can hold this: a permission, `resource:*` or `*`.
    pub fn is_grant(&self, name: &str) -> bool {
        name == "*"
            || self.permissions.contains_key(name)
            || name.strip_suffix(":*").is_some_and(|name| self.resources.contains_key(name))
    }

    pub fn crosses_tenants(&self, role: &str) -> bool {
        self.roles.get(role).is_some_and(|role| role.crosses_tenants)
    }

    /// Whether the role is `super_admin`, or inherits it.
    pub fn is_super_admin(&self, role: &str) -> bool {
        role == SUPER_ADMIN
            || self.roles.get(role).is_some_and(|role| role.ancestors.contains(SUPER_ADMIN))
    }

    /// Whether some declared value of this name holds entities of this type.
    pub fn attribute_can_hold(&self, name: &str, type_name: &str) -> bool {
        self.declared_values().any(|(declared, kind)| declared == name && kind.holds(type_name))
    }

    pub fn unknown_role(&self, name: &str) -> Problem {
        roles::unknown(name, self.roles.keys())
    }
}
