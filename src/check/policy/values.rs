//! Builds Cedar's values without parsing anything on the request path.

use std::collections::{BTreeMap, HashSet};
use std::sync::LazyLock;

use cedar_policy_core::ast::{
    Eid, Entity, EntityType, EntityUID, Literal, Name, PartialValue, Value, ValueKind,
};
use cedar_policy_core::extensions::Extensions;
use foldhash::HashMap;
use smol_str::SmolStr;

use crate::check::identity::Membership;
use crate::check::vocabulary::{AttributeValue, PRINCIPAL_TYPES, TAGS, Vocabulary};
use crate::common::input::Problem;
use crate::common::refusal::{Reason, Refusal};

pub type Attributes = BTreeMap<SmolStr, PartialValue>;

/// The entity types of one bundle.
pub struct Types {
    action: EntityType,
    role: EntityType,
    group: EntityType,
    tenant: EntityType,
    by_name: HashMap<String, EntityType>,
}

impl Types {
    pub fn new(vocabulary: &Vocabulary) -> Result<Self, Problem> {
        let parse = |name: &str| {
            EntityType::from_normalized_str(name).map_err(|error| Problem::error(error.to_string()))
        };
        let fixed = PRINCIPAL_TYPES.into_iter().chain(["Role", "Group", "Tenant"]);
        let names = fixed.chain(vocabulary.types.keys().map(String::as_str));
        Ok(Self {
            action: parse("Action")?,
            role: parse("Role")?,
            group: parse("Group")?,
            tenant: parse("Tenant")?,
            by_name: names
                .map(|name| Ok((name.to_owned(), parse(name)?)))
                .collect::<Result<_, Problem>>()?,
        })
    }

    pub fn names(&self) -> impl Iterator<Item = &String> {
        self.by_name.keys()
    }

    pub fn action(&self, name: &str) -> EntityUID {
        uid(&self.action, name)
    }

    pub fn role(&self, name: &str) -> EntityUID {
        uid(&self.role, name)
    }

    pub fn group(&self, name: &str) -> EntityUID {
        uid(&self.group, name)
    }

    pub fn tenant(&self, name: &str) -> EntityUID {
        uid(&self.tenant, name)
    }

    pub fn role_name<'u>(&self, uid: &'u EntityUID) -> Option<&'u str> {
        (*uid.entity_type() == self.role).then(|| uid.eid().as_ref())
    }

    pub fn group_name<'u>(&self, uid: &'u EntityUID) -> Option<&'u str> {
        (*uid.entity_type() == self.group).then(|| uid.eid().as_ref())
    }

    pub fn tenant_name<'u>(&self, uid: &'u EntityUID) -> Option<&'u str> {
        (*uid.entity_type() == self.tenant).then(|| uid.eid().as_ref())
    }

    pub fn uid(&self, type_name: &str, id: &str) -> Result<EntityUID, Refusal> {
        let unknown =
            || Reason::InternalError.because(format!("unknown entity type `{type_name}`"));
        Ok(uid(self.by_name.get(type_name).ok_or_else(unknown)?, id))
    }

    /// The roles held on single resources, with all that they inherit.
    pub fn memberships<'m>(
        &self,
        all: impl Iterator<Item = &'m Membership>,
        vocabulary: &Vocabulary,
    ) -> Value {
        let on_resources = all.filter_map(|m| {
            Some((self.uid(vocabulary.member_of.as_ref()?, m.resource.as_ref()?).ok()?, &m.roles))
        });
        let records = on_resources.flat_map(|(resource, roles)| {
            let declared = roles.iter().filter_map(|role| vocabulary.roles.get_key_value(role));
            let held = declared.flat_map(|(name, role)| role.ancestors.iter().chain([name]));
            held.map(move |role| {
                Value::record([("resource", resource.clone()), ("role", self.role(role))], None)
            })
        });
        Value::set(records, None)
    }

    pub fn value(&self, value: &AttributeValue) -> Result<Value, Refusal> {
        Ok(match value {
            AttributeValue::String(text) => text.as_str().into(),
            AttributeValue::Long(number) => (*number).into(),
            AttributeValue::Bool(flag) => (*flag).into(),
            AttributeValue::Extension(type_name, text) => extension_value(type_name, text)
                .ok_or_else(|| {
                    Reason::InternalError.because(format!("cannot build a {type_name}"))
                })?,
            AttributeValue::Entity { r#type, id } => self.uid(r#type, id)?.into(),
            AttributeValue::Set(items) => {
                let items = items.iter().map(|item| self.value(item));
                Value::set(items.collect::<Result<Vec<_>, _>>()?, None)
            }
            AttributeValue::Record(fields) => {
                let fields = fields.iter().map(|(name, field)| Ok((&**name, self.value(field)?)));
                Value::record(fields.collect::<Result<Vec<_>, Refusal>>()?, None)
            }
        })
    }
}

/// Calls the constructor of `datetime`, `duration`, `decimal` or `ipaddr`.
pub fn extension_value(type_name: &str, argument: &str) -> Option<Value> {
    static CONSTRUCTORS: LazyLock<[(&str, Option<Name>); 4]> = LazyLock::new(|| {
        let name = |type_name| if type_name == "ipaddr" { "ip" } else { type_name };
        ["datetime", "ipaddr", "duration", "decimal"].map(|kind| (kind, name(kind).parse().ok()))
    });
    let (_, constructor) = CONSTRUCTORS.iter().find(|(known, _)| *known == type_name)?;
    let constructor = Extensions::all_available().func(constructor.as_ref()?).ok()?;
    match constructor.call(&[argument.into()]).ok()? {
        PartialValue::Value(value) => Some(value),
        PartialValue::Residual(_) => None,
    }
}

fn uid(entity_type: &EntityType, id: &str) -> EntityUID {
    EntityUID::from_components(entity_type.clone(), Eid::new(id), None)
}

/// `ancestors` must be complete, since nothing computes the transitive closure afterwards.
pub fn entity(uid: EntityUID, mut attributes: Attributes, ancestors: HashSet<EntityUID>) -> Entity {
    let tags = match attributes.remove(TAGS) {
        Some(PartialValue::Value(Value { value: ValueKind::Record(tags), .. })) => {
            Vec::from_iter(tags.iter().map(|(key, value)| (key.clone(), value.clone().into())))
        }
        _ => Vec::new(),
    };
    Entity::new_with_attr_partial_value(uid, attributes, HashSet::new(), ancestors, tags)
}

/// An entity's attributes, with its tags as one more.
pub fn attributes_of(entity: &Entity) -> Attributes {
    let tags = entity.tags().filter_map(|(key, value)| Some((key.clone(), known(value)?.clone())));
    let tags = (entity.tags_len() > 0).then(|| (TAGS.into(), Value::record(tags, None).into()));
    entity.attrs().map(|(name, value)| (name.clone(), value.clone())).chain(tags).collect()
}

pub fn known(value: &PartialValue) -> Option<&Value> {
    if let PartialValue::Value(value) = value { Some(value) } else { None }
}

/// Visits the entities that a policy can select from a value. It cannot take one out of a set.
pub fn each_selectable<'v>(value: &'v Value, visit: &mut impl FnMut(&'v EntityUID)) {
    match &value.value {
        ValueKind::Lit(Literal::EntityUID(uid)) => visit(uid),
        ValueKind::Record(fields) => {
            fields.values().for_each(|field| each_selectable(field, visit))
        }
        _ => {}
    }
}

pub fn as_entity(value: &PartialValue) -> Option<&EntityUID> {
    match value {
        PartialValue::Value(Value { value: ValueKind::Lit(Literal::EntityUID(uid)), .. }) => {
            Some(uid)
        }
        _ => None,
    }
}

/// The entities in a value, at any depth.
pub fn entities_in(value: &PartialValue) -> impl Iterator<Item = &EntityUID> {
    let mut pending = if let PartialValue::Value(value) = value { vec![value] } else { Vec::new() };
    std::iter::from_fn(move || {
        loop {
            match &pending.pop()?.value {
                ValueKind::Lit(Literal::EntityUID(uid)) => return Some(uid.as_ref()),
                ValueKind::Set(items) => pending.extend(items.iter()),
                ValueKind::Record(fields) => pending.extend(fields.values()),
                ValueKind::Lit(_) | ValueKind::ExtensionValue(_) => {}
            }
        }
    })
}

/// The `memberships` of a listed entity, which its schema has checked.
pub fn read_memberships(attribute: Option<&PartialValue>) -> Vec<Membership> {
    let Some(PartialValue::Value(Value { value: ValueKind::Set(set), .. })) = attribute else {
        return Vec::new();
    };
    let read = |item: &Value| {
        let ValueKind::Record(fields) = &item.value else { return None };
        let id = |name: &str| {
            Some(as_entity(&fields.get(name)?.clone().into())?.eid().clone().into_smolstr().into())
        };
        Some(Membership {
            tenant: id("tenant"),
            resource: id("resource"),
            roles: vec![id("role")?],
        })
    };
    set.iter().filter_map(read).collect()
}
