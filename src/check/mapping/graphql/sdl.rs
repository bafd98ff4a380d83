//! What the API's SDL says about types: which fields they have, and what those can return.

use std::collections::HashMap;

use apollo_compiler::ast::{FieldDefinition, OperationType};
use apollo_compiler::diagnostic::ToCliReport;
use apollo_compiler::schema::ExtendedType;
use apollo_compiler::{Name, Schema};

use crate::common::input::{Problem, Problems, SourceFile};

/// A federation subgraph has these without declaring them.
pub const FEDERATION_FIELDS: [&str; 2] = ["_service", "_entities"];

pub const ROOTS: [(OperationType, &str); 3] = [
    (OperationType::Query, "Query"),
    (OperationType::Mutation, "Mutation"),
    (OperationType::Subscription, "Subscription"),
];

pub struct Sdl {
    schema: Schema,
    /// The object types that each composite type can be, in order of name.
    possible: HashMap<Name, Vec<Name>>,
}

impl Sdl {
    /// The schema without its comments and layout, for comparing it with another.
    pub fn text(&self) -> String {
        self.schema.to_string()
    }

    /// Does not validate, since subgraphs and code generators use directives that they never declare.
    pub fn parse(files: &[SourceFile]) -> Result<Self, Problems> {
        let builder = Schema::builder().adopt_orphan_extensions().ignore_builtin_redefinitions();
        let builder =
            files.iter().fold(builder, |builder, file| builder.parse(&*file.text, &*file.name));
        let mut schema = builder.build().map_err(|failed| {
            let mut problems = Problems::default();
            for error in failed.errors.iter() {
                let problem = Problem::error(format!("invalid SDL: {}", error.error));
                let path = error
                    .error
                    .location()
                    .and_then(|span| Some(error.sources.get(&span.file_id())?.path()));
                let file = files
                    .iter()
                    .find(|file| path.is_some_and(|path| path.as_os_str() == &*file.name));
                problems.push(match file.zip(error.line_column_range()) {
                    Some((file, range)) => {
                        let [start, end] =
                            [range.start, range.end].map(|at| file.offset(at.line, at.column));
                        problem.at(file, start..end)
                    }
                    None => problem,
                });
            }
            problems
        })?;
        let has_federation =
            |root: &Name| FEDERATION_FIELDS.iter().any(|f| schema.type_field(root, f).is_ok());
        let query =
            schema.root_operation(OperationType::Query).map_or("Query", Name::as_str).to_owned();
        if !schema.root_operation(OperationType::Query).is_some_and(has_federation) {
            add_federation(&mut schema, &query);
        }

        let mut possible: HashMap<Name, Vec<Name>> = HashMap::new();
        for (name, definition) in &schema.types {
            match definition {
                ExtendedType::Object(object) => {
                    for supertype in
                        object.implements_interfaces.iter().map(|i| &i.name).chain([name])
                    {
                        possible.entry(supertype.clone()).or_default().push(name.clone());
                    }
                }
                ExtendedType::Union(union) => {
                    possible
                        .entry(name.clone())
                        .or_default()
                        .extend(union.members.iter().map(|m| m.name.clone()));
                }
                ExtendedType::Interface(_) => drop(possible.entry(name.clone()).or_default()),
                _ => {}
            }
        }
        for (name, types) in &mut possible {
            types.sort();
            // An interface that nothing implements stands for itself, so that its fields are known.
            if types.is_empty() {
                types.push(name.clone());
            }
        }
        Ok(Self { schema, possible })
    }

    /// The type behind `Query`, `Mutation` or `Subscription`, which an SDL may name otherwise.
    pub fn root(&self, kind: OperationType) -> Option<&Name> {
        let default_name = ROOTS.iter().find(|(root, _)| *root == kind).map(|(_, name)| *name);
        self.schema
            .root_operation(kind)
            .or_else(|| Some(self.schema.types.get_key_value(default_name?)?.0))
    }

    /// Whether it is only named like a root, as in a billing API whose `schema` lists no subscription.
    pub fn is_ordinary_type(&self, name: &str) -> bool {
        is_ordinary_type(&self.schema, name)
    }

    /// The object types that an object, interface or union can be. None for any other name.
    pub fn possible_types(&self, name: &str) -> Option<&[Name]> {
        self.possible.get(name).map(Vec::as_slice)
    }

    pub fn composite_names(&self) -> impl Iterator<Item = &Name> {
        self.schema
            .types
            .keys()
            .filter(|name| self.possible.contains_key(*name) && !name.starts_with('_'))
    }

    pub fn field(&self, type_name: &str, field: &str) -> Option<&FieldDefinition> {
        self.schema.type_field(type_name, field).ok().map(|definition| &***definition)
    }

    pub fn field_names(&self, type_name: &str) -> Vec<&Name> {
        match self.schema.types.get(type_name) {
            Some(ExtendedType::Object(object)) => object.fields.keys().collect(),
            Some(ExtendedType::Interface(interface)) => interface.fields.keys().collect(),
            _ => Vec::new(),
        }
    }

    /// None for a custom scalar, which may be JSON of any shape.
    pub fn input_fields(
        &self,
        type_name: &str,
    ) -> Option<Vec<&apollo_compiler::ast::InputValueDefinition>> {
        match self.schema.types.get(type_name) {
            Some(ExtendedType::InputObject(input)) => {
                Some(input.fields.values().map(|field| &***field).collect())
            }
            Some(scalar @ ExtendedType::Scalar(_)) if !scalar.is_built_in() => None,
            _ => Some(Vec::new()),
        }
    }

    pub fn is_object(&self, type_name: &str) -> bool {
        self.schema.get_object(type_name).is_some()
    }

    pub fn is_input_object(&self, type_name: &str) -> bool {
        self.schema.get_input_object(type_name).is_some()
    }
}

fn is_ordinary_type(schema: &Schema, name: &str) -> bool {
    let has_root = |kind| schema.root_operation(kind).is_some();
    name == "Subscription"
        && has_root(OperationType::Query)
        && !has_root(OperationType::Subscription)
}

/// Adds what a federation library adds. Any object type may be an entity.
fn add_federation(schema: &mut Schema, query: &str) {
    let roots: Vec<_> = ROOTS
        .iter()
        .map(|(kind, default_name)| {
            schema.root_operation(*kind).map_or(*default_name, Name::as_str)
        })
        .filter(|name| !is_ordinary_type(schema, name))
        .collect();
    let objects = schema.types.iter().filter(|(name, ty)| {
        ty.is_object() && !ty.is_built_in() && !roots.contains(&name.as_str())
    });
    let members: String = objects.map(|(name, _)| format!(" | {name}")).collect();
    let text = format!(
        "scalar _Any type _Service {{ sdl: String }} union _Entity = _Service{members}
        type {query} {{ _service: _Service _entities(representations: [_Any!]!): [_Entity] }}"
    );
    for (name, added) in Schema::parse(text, "federation").into_iter().flat_map(|added| added.types)
    {
        match (schema.types.entry(name).or_insert(added.clone()), added) {
            (ExtendedType::Object(existing), ExtendedType::Object(added))
                if existing.name == query =>
            {
                existing.make_mut().fields.extend(added.fields.clone());
            }
            _ => {}
        }
    }
}
