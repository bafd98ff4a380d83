//! Reads the files of entity data entity by entity, so that each mistake has its line.

use cedar_policy_core::ast::{Entity, EntityUID, PartialValue, Value};
use serde::Deserialize;
use serde_json::value::RawValue;
use smol_str::SmolStr;

use super::listed::{Listed, ListedSet, Named, References};
use super::schema;
use super::values::{self, Types};
use crate::check::vocabulary::{AttributeType, PRINCIPAL_TYPES, Vocabulary};
use crate::common::input::{Problem, SourceFile, did_you_mean};

/// The entities as the files have them, with only their direct parents as ancestors.
pub struct EntityFiles {
    pub entities: ListedSet,
    pub places: Vec<Place>,
}

/// Which file an entity is in, and where.
#[derive(Clone, Copy)]
pub struct Place {
    pub file: usize,
    pub offset: usize,
}

#[derive(Debug, PartialEq)]
pub struct ParsedEntity {
    pub attributes: Vec<(SmolStr, PartialValue)>,
    parents: Vec<EntityUID>,
}

pub fn read(
    files: &[SourceFile],
    vocabulary: &Vocabulary,
    types: &Types,
    references: &mut References,
    faults: &mut Vec<(Place, Problem)>,
) -> Result<EntityFiles, Problem> {
    let schema = schema::parse(&schema::data_schema_text(vocabulary))?;
    let items = items(files)?;
    let mut all = ListedSet::with_capacity_and_hasher(items.len(), Default::default());
    let mut places = Vec::with_capacity(items.len());
    for (place, item) in items {
        let read = read_plain(item.get(), vocabulary, types).map_or_else(
            || {
                faults.extend(unknown_key(item.get()).map(|warning| (place, warning)));
                read_with_cedar(item.get(), &schema)
            },
            Ok,
        );
        let checked = read.and_then(|(uid, written)| {
            let is_unknown = |role: &&str| !vocabulary.roles.contains_key(*role);
            let why = match written
                .parents
                .iter()
                .filter_map(|parent| types.role_name(parent))
                .find(is_unknown)
            {
                Some(role) => return Err(vocabulary.unknown_role(role)),
                None if types.role_name(&uid).is_some() => {
                    "is a role; roles are declared in api.yaml"
                }
                None if all.contains(&Named::of(&uid)) => "is listed twice",
                None if AsRef::<str>::as_ref(uid.eid()).is_empty() => "has an empty id",
                None => return Ok((uid, written)),
            };
            Err(Problem::error(format!("`{uid}` {why}")))
        });
        match checked {
            Ok((uid, ParsedEntity { attributes, parents })) => {
                let attributes =
                    attributes.into_iter().map(|(name, v)| (name, references.value(v)));
                let attributes = Vec::from_iter(attributes);
                all.insert(Listed::new(uid, attributes, &parents, references));
                places.push(place);
            }
            Err(problem) => faults.push((place, problem)),
        }
    }
    Ok(EntityFiles { entities: all, places })
}

/// The JSON of each entity, in the files' order.
fn items(files: &[SourceFile]) -> Result<Vec<(Place, &RawValue)>, Problem> {
    let mut all = Vec::new();
    for (file, source) in files.iter().enumerate() {
        let items: Vec<&RawValue> =
            serde_json::from_str(&source.text).map_err(|e| source.json_problem(&e))?;
        let start = source.text.as_ptr().addr();
        all.extend(items.into_iter().map(|item| {
            (Place { file, offset: item.get().as_ptr().addr().saturating_sub(start) }, item)
        }));
    }
    Ok(all)
}

/// Cedar ignores such a key, so a misspelt `tags` would switch a `forbid` off.
fn unknown_key(json: &str) -> Option<Problem> {
    const KNOWN: [&str; 4] = ["uid", "attrs", "parents", "tags"];
    let keys: std::collections::BTreeMap<String, &RawValue> = object(json)?;
    let key = keys.keys().find(|key| !KNOWN.contains(&key.as_str()))?;
    Some(Problem::warning(format!("`{key}` is ignored")).maybe_help(did_you_mean(key, KNOWN)))
}

pub(super) fn read_with_cedar(
    json: &str,
    schema: &cedar_policy::Schema,
) -> Result<(EntityUID, ParsedEntity), Problem> {
    let entity = cedar_policy::Entity::from_json_str(json, Some(schema)).map_err(|error| {
        let causes =
            std::iter::successors(Some(&error as &dyn std::error::Error), |e| (*e).source());
        let message = causes.last().map(ToString::to_string).unwrap_or_default();
        let help = message
            .contains("ancestor of type `Tenant`")
            .then(|| "set its `tenant` attribute".to_owned());
        Problem::error(message.split(" at line ").next().unwrap_or_default()).maybe_help(help)
    })?;
    let entity: &Entity = entity.as_ref();
    let attributes = values::attributes_of(entity).into_iter().collect();
    let written = ParsedEntity { attributes, parents: entity.ancestors().cloned().collect() };
    Ok((entity.uid().clone(), written))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Plain<'j> {
    #[serde(borrow)]
    uid: &'j RawValue,
    #[serde(with = "serde_with::rust::maps_duplicate_key_is_error")]
    attrs: std::collections::BTreeMap<&'j str, &'j RawValue>,
    parents: Vec<&'j RawValue>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Reference<'j> {
    r#type: &'j str,
    id: &'j str,
}

/// Reads the common forms of an entity many times faster than Cedar. Returns None for anything
/// else, mistakes included, which Cedar then reads.
pub(super) fn read_plain(
    json: &str,
    vocabulary: &Vocabulary,
    types: &Types,
) -> Option<(EntityUID, ParsedEntity)> {
    let Plain { uid, attrs, parents } = object(json)?;
    let Reference { r#type: type_name, id } = object(uid.get())?;
    let (shape, mut parent_types) = match vocabulary.types.get(type_name) {
        Some(shape) if shape.choices.is_none() => (shape, Vec::new()),
        None if PRINCIPAL_TYPES.contains(&type_name) => {
            (&vocabulary.principal, vec!["Role", "Group"])
        }
        _ => return None,
    };
    parent_types.extend(shape.parents.iter().map(String::as_str));
    let attributes = attrs.into_iter().map(|(name, json)| {
        let value = match name {
            "tenant" => reference(json, &["Tenant"], types)?.into(),
            _ => value(json, shape.attributes.get(name)?, types)?,
        };
        Some((name.into(), value.into()))
    });
    let parents = parents.into_iter().map(|parent| reference(parent, &parent_types, types));
    let written = ParsedEntity {
        attributes: attributes.collect::<Option<_>>()?,
        parents: parents.collect::<Option<_>>()?,
    };
    Some((types.uid(type_name, id).ok()?, written))
}

fn value(json: &RawValue, declared: &AttributeType, types: &Types) -> Option<Value> {
    let text = json.get();
    Some(match declared {
        AttributeType::String => serde_json::from_str::<&str>(text).ok()?.into(),
        AttributeType::Long => serde_json::from_str::<i64>(text).ok()?.into(),
        AttributeType::Bool => serde_json::from_str::<bool>(text).ok()?.into(),
        AttributeType::Entity(name) => reference(json, &[name], types)?.into(),
        AttributeType::Set(element) => {
            let items = serde_json::from_str::<Vec<&RawValue>>(text).ok()?.into_iter();
            Value::set(
                items.map(|item| value(item, element, types)).collect::<Option<Vec<_>>>()?,
                None,
            )
        }
        AttributeType::Extension(_) | AttributeType::Record(_) => return None,
    })
}

fn reference(json: &RawValue, allowed_types: &[&str], types: &Types) -> Option<EntityUID> {
    let Reference { r#type, id } = object(json.get())?;
    types.uid(r#type, id).ok().filter(|_| allowed_types.contains(&r#type))
}

/// Accepts only a JSON object, although serde would also read a struct from a list.
fn object<'j, T: Deserialize<'j>>(json: &'j str) -> Option<T> {
    serde_json::from_str(json).ok().filter(|_| json.starts_with('{'))
}
