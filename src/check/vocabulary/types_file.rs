//! The types that authors add in Cedar's schema language, and how their names resolve.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use indexmap::IndexMap;

use super::attribute::Field;
use super::names::{HIERARCHY_TYPES, check_attribute_name, check_type_name};
use super::{AttributeType, EntityShape, PRINCIPAL_TYPES};
use crate::common::input::{Problem, Problems, SourceFile, did_you_mean};

/// Types are written out in full wherever they are used, so a short file could expand without end.
const MAX_TYPE_DEPTH: usize = 32;
const MAX_TYPE_PARTS: usize = 1000;

/// A `.cedarschema` file as it is written.
pub struct TypesFile {
    pub source: SourceFile,
    /// Cedar's common types: `type Address = {...};`
    pub aliases: IndexMap<String, Spanned<Written>>,
    pub entities: IndexMap<String, Spanned<WrittenEntity>>,
    /// Each action, with the groups that it is directly in.
    pub actions: IndexMap<String, Spanned<Vec<String>>>,
}

pub struct Spanned<T> {
    pub value: T,
    pub span: Range<usize>,
}

pub enum Written {
    Name(String),
    Set(Box<Self>),
    /// Each field, and whether it is required.
    Record(BTreeMap<String, (Self, bool)>),
}

#[derive(Default)]
pub struct WrittenEntity {
    pub attributes: IndexMap<String, Spanned<(Written, bool)>>,
    pub parents: Vec<String>,
    pub tags: Option<Written>,
    pub choices: Option<BTreeSet<String>>,
}

/// Every name that a type can have in one bundle.
pub(super) struct TypeNames<'n> {
    /// Those of resources, and those in the file.
    pub entities: Vec<String>,
    pub file: Option<&'n TypesFile>,
}

impl Written {
    /// Reads a type in api.yaml: a name, or a `Set<…>` of one.
    pub(super) fn parse(text: &str) -> Self {
        match text.strip_prefix("Set<").and_then(|rest| rest.strip_suffix('>')) {
            Some(element) => Self::Set(Self::Name(element.trim().to_owned()).into()),
            None => Self::Name(text.to_owned()),
        }
    }
}

impl TypesFile {
    pub(super) fn report(&self, span: &Range<usize>, problem: Problem, problems: &mut Problems) {
        problems.push(problem.at(&self.source, span.clone()));
    }

    /// The entity types whose names are free to use.
    pub(super) fn entity_names(&self, problems: &mut Problems) -> Vec<String> {
        let mut names = Vec::new();
        for (name, entity) in &self.entities {
            match check_own_name(name) {
                Ok(()) => names.push(name.clone()),
                Err(problem) => self.report(&entity.span, problem, problems),
            }
        }
        names
    }

    pub(super) fn check_aliases(&self, names: &TypeNames, problems: &mut Problems) {
        for (name, alias) in &self.aliases {
            let checked = match names.entities.contains(name) {
                true => Err(Problem::error(format!("`{name}` is an entity type too"))),
                // Its name never reaches the schema, so it need not start with a capital.
                false
                    if name.starts_with(char::is_lowercase)
                        && AttributeType::built_in(name).is_none() =>
                {
                    names.resolve(&alias.value).map(drop)
                }
                false => check_own_name(name).and_then(|()| names.resolve(&alias.value).map(drop)),
            };
            checked.unwrap_or_else(|problem| self.report(&alias.span, problem, problems));
        }
    }

    pub(super) fn shape(
        &self,
        Spanned { value: entity, span }: &Spanned<WrittenEntity>,
        names: &TypeNames,
        problems: &mut Problems,
    ) -> EntityShape {
        let mut shape = EntityShape { choices: entity.choices.clone(), ..EntityShape::default() };
        for (name, Spanned { value: (written, is_required), span }) in &entity.attributes {
            match check_attribute_name(name, &["tenant"]).and_then(|()| names.resolve(written)) {
                Ok(kind) => {
                    shape.attributes.insert(name.clone(), kind);
                    shape.required.extend(is_required.then(|| name.clone()));
                }
                Err(problem) => self.report(span, problem, problems),
            }
        }
        // Every type can be in a tenant.
        for parent in entity.parents.iter().filter(|parent| *parent != "Tenant") {
            match names.parent(parent) {
                Ok(parent) => shape.parents.push(parent),
                Err(problem) => self.report(span, problem, problems),
            }
        }
        match entity.tags.as_ref().map(|written| names.resolve(written)).transpose() {
            Ok(tags) => shape.tags = tags,
            Err(problem) => self.report(span, problem, problems),
        }
        shape
    }
}

fn check_own_name(name: &str) -> Result<(), Problem> {
    let help = match name {
        _ if PRINCIPAL_TYPES.contains(&name) => {
            "give callers their `attributes`, `in` and `tags` under `principal` in api.yaml"
        }
        "Role" => "declare roles under `roles` in api.yaml, or give this type another name",
        "Group" | "Tenant" => "remove it to use the built-in type, or give it another name",
        "Context" => "add fields under `context` in api.yaml",
        _ => return check_type_name(name).map(drop),
    };
    Err(Problem::error(format!("`{name}` is built in, and cannot be redefined")).help(help))
}

impl TypeNames<'_> {
    pub fn resolve(&self, written: &Written) -> Result<AttributeType, Problem> {
        self.expand(written, 0, &Cell::new(0))
    }

    /// A type that other entities can be `in`.
    pub fn parent(&self, name: &str) -> Result<String, Problem> {
        if self.entities.iter().any(|known| known == name) {
            return Ok(name.to_owned());
        }
        let is_built_in = PRINCIPAL_TYPES.contains(&name) || HIERARCHY_TYPES.contains(&name);
        let help = match is_built_in {
            true => Some("only callers and groups are in a role or a group".to_owned()),
            false => did_you_mean(name, &self.entities),
        };
        let others = if self.file.is_some() { ", nor an entity type that you declare" } else { "" };
        Err(Problem::error(format!("`{name}` is not a resource type{others}")).maybe_help(help))
    }

    fn expand(
        &self,
        written: &Written,
        depth: usize,
        parts: &Cell<usize>,
    ) -> Result<AttributeType, Problem> {
        if depth > MAX_TYPE_DEPTH {
            return Err(Problem::error("the type contains itself, or is more than 32 levels deep"));
        } else if parts.replace(parts.get() + 1) >= MAX_TYPE_PARTS {
            return Err(Problem::error("the type has more than 1,000 parts when written out"));
        }
        let expand = |inner| self.expand(inner, depth + 1, parts);
        match written {
            Written::Set(element) => Ok(AttributeType::Set(expand(element)?.into())),
            Written::Record(fields) => {
                let fields = fields.iter().map(|(name, (written, is_required))| {
                    Ok((name.clone(), Field { kind: expand(written)?, is_required: *is_required }))
                });
                Ok(AttributeType::Record(Arc::new(fields.collect::<Result<_, Problem>>()?)))
            }
            Written::Name(name) => match self.file.and_then(|file| file.aliases.get(name)) {
                Some(alias) => expand(&alias.value),
                None => self.named(name.strip_prefix("__cedar::").unwrap_or(name)),
            },
        }
    }

    fn named(&self, name: &str) -> Result<AttributeType, Problem> {
        let fixed = PRINCIPAL_TYPES.into_iter().chain(HIERARCHY_TYPES);
        let entities = fixed.chain(self.entities.iter().map(String::as_str));
        if entities.clone().any(|known| known == name) {
            return Ok(AttributeType::Entity(name.to_owned()));
        }
        AttributeType::built_in(name).ok_or_else(|| {
            let aliases = self.file.iter().flat_map(|file| file.aliases.keys());
            let known = AttributeType::BUILT_IN.into_iter().chain(entities);
            Problem::error(format!("unknown type `{name}`"))
                .maybe_help(did_you_mean(name, known.chain(aliases.map(String::as_str))))
        })
    }
}
