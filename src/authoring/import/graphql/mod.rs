//! Reads a GraphQL schema. Every root field gets a permission of its own.

mod arguments;
mod introspection;
mod naming;

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use apollo_compiler::ast::{FieldDefinition, OperationType};

use super::draft::{Draft, EXAMPLE_TENANT, EXAMPLE_VALUE, Example, Rule, Target};
use super::guess::{self, Guess};
use super::role::Role;
use super::tenants::TenantNames;
use super::text::snake_case;
use crate::check::mapping::check_path_template;
use crate::check::mapping::graphql::Sdl;
use crate::common::input::{Disk, Problem, Problems, SourceFile};
pub use introspection::is_introspection;
use naming::Nouns;

const KINDS: [OperationType; 3] =
    [OperationType::Query, OperationType::Mutation, OperationType::Subscription];
const FEDERATION_FIELDS: [&str; 2] = ["_service", "_entities"];
/// Each with the argument that holds its ids.
const RELAY_FIELDS: [(&str, &str); 2] = [("node", "id"), ("nodes", "ids")];

pub struct Options<'o> {
    pub path: &'o str,
    pub tenants: TenantNames<'o>,
    /// What api.yaml calls the schema.
    pub schema_name: &'o str,
}

type Entry = (Target, Guess, Rule);

pub fn import(files: &[PathBuf], options: &Options) -> Result<Draft, Problems> {
    check_path_template(options.path)?;
    let sources = files.iter().map(|file| read_sdl(file)).collect::<Result<Vec<_>, _>>()?;
    let sdl = Sdl::parse(&sources)?;
    let text = Vec::from_iter(sources.iter().map(|source| &*source.text)).join("\n");
    let mut draft = Draft {
        endpoint: Some(super::Endpoint::Graphql(options.path.to_owned())),
        ..Draft::default()
    };
    let (nouns, mut entries, mut relay) = (Nouns::of(&sdl), Vec::new(), Vec::new());
    let roots = KINDS.into_iter().filter_map(|kind| Some((kind, sdl.root(kind)?)));
    for (kind, root) in roots.filter(|(_, root)| !sdl.is_ordinary_type(root)) {
        for field in sdl.field_names(root).into_iter().filter_map(|name| sdl.field(root, name)) {
            let target = Target::Field(format!("{root}.{}", field.name));
            if FEDERATION_FIELDS.contains(&field.name.as_str()) {
                // The SDL's reader adds these to every schema.
                if text.contains("@key") || text.contains("_entities") {
                    draft
                        .unmapped
                        .push(format!("{}: it is for a federation's router", target.name()));
                }
            } else if field.name.starts_with("__") {
                draft.unmapped.push(format!("{}: GraphQL keeps its name", target.name()));
            } else if kind == OperationType::Query && is_relay(field, &sdl) {
                relay.push(field);
            } else {
                let (guess, rule, unbound) = root_field(kind, field, &sdl, &nouns, options.tenants);
                unbound.iter().for_each(|source| draft.add_unbound(source, &target));
                entries.push((target, guess, rule));
            }
        }
    }
    add_node_types(&relay, &sdl, &mut entries);
    guess::keep_apart(entries.iter_mut().map(|(_, guess, _)| guess), &HashSet::new());
    for (target, guess, rule) in entries {
        draft.add(
            target,
            Rule { permissions: [guess.permission()].into(), is_guessed: true, ..rule },
        );
    }
    if sdl.root(OperationType::Subscription).is_some() {
        let note = "subscriptions over a WebSocket stay denied until you set `websocket`";
        draft.notes.insert(note.to_owned());
    }
    options.tenants.note_unused(&mut draft);
    draft.attachments.push((options.schema_name.to_owned(), text.into_bytes()));
    Ok(draft)
}

fn read_sdl(file: &Path) -> Result<SourceFile, Problem> {
    let source = Disk::default().read_text(file)?;
    if !source.text.trim_start().starts_with('{') {
        return Ok(source);
    }
    let sdl = introspection::to_sdl(&source.text);
    let text = sdl.map_err(|why| Problem::error(why).in_file(&source.name))?.into();
    Ok(SourceFile { text, ..source })
}

/// Also returns the arguments that may name a tenant, and are not read as one.
fn root_field(
    kind: OperationType,
    field: &FieldDefinition,
    sdl: &Sdl,
    nouns: &Nouns,
    tenants: TenantNames,
) -> (Guess, Rule, Vec<String>) {
    let (reading, all) = (nouns.read(kind, field), arguments::of(field, sdl));
    let tenant = all.iter().find(|one| tenants.is_tenant(&one.place.source));
    let id = arguments::id(&all, &reading);
    let others = all.iter().filter(|one| tenant.is_none_or(|tenant| tenant.place != one.place));
    let unbound = others.clone().map(|one| one.place.source.clone()).filter(|source| {
        tenants.is_tenant(source) || (tenant.is_none() && tenants.is_likely(source))
    });

    let own_id = others.clone().find(|one| id.is_some_and(|id| id.place == one.place));
    let values = [tenant.zip(Some(EXAMPLE_TENANT)), own_id.zip(Some(EXAMPLE_VALUE))];
    let mut selection = field.name.to_string();
    if tenant.or(id).is_some() {
        selection +=
            &format!("({})", arguments::written(&Vec::from_iter(values.into_iter().flatten())));
    }
    selection += subselection(field, sdl);
    let rule = Rule {
        tenant: tenant.map(|one| one.place.clone()),
        id: Vec::from_iter(id.map(|one| one.place.clone())),
        role: reading.role(kind, &field.name),
        examples: vec![Example::Graphql(format!("{} {{ {selection} }}", kind.name()))],
        ..Rule::default()
    };
    (reading.guess(kind, &field.name), rule, unbound.collect())
}

fn subselection(field: &FieldDefinition, sdl: &Sdl) -> &'static str {
    sdl.possible_types(field.ty.inner_named_type()).map_or("", |_| " { __typename }")
}

fn is_relay(field: &FieldDefinition, sdl: &Sdl) -> bool {
    let returned = field.ty.inner_named_type();
    let takes_ids = |(name, ids): &(&str, &str)| {
        let argument = field.argument_by_name(ids).filter(|_| field.name == *name);
        argument.is_some_and(|argument| !sdl.is_input_object(argument.ty.inner_named_type()))
    };
    let is_abstract = sdl.possible_types(returned).is_some_and(|all| !all.contains(returned));
    is_abstract && RELAY_FIELDS.iter().any(takes_ids)
}

/// `node` reads a book as `book(id:)` does. They share a permission, or one would get round the
/// policies of the other.
fn add_node_types(fields: &[&FieldDefinition], sdl: &Sdl, entries: &mut Vec<Entry>) {
    let (mut taken, mut by_type, mut seen) = (HashSet::new(), HashMap::new(), HashSet::new());
    for (target, guess, rule) in entries.iter().filter(|(_, guess, _)| guess.action == "read") {
        taken.insert(guess.resource.clone());
        let (root, name) = target.name().split_once('.').unwrap_or_default();
        let is_query_by_id = guess.operation.starts_with("query ") && !rule.id.is_empty();
        if let Some(field) = sdl.field(root, name).filter(|_| is_query_by_id) {
            by_type.insert(field.ty.inner_named_type(), guess.clone());
        }
    }
    // A root type can be a node too, and its fields have their rules already.
    seen.extend(KINDS.into_iter().filter_map(|kind| sdl.root(kind)));
    for field in fields {
        let objects = sdl.possible_types(field.ty.inner_named_type()).unwrap_or_default();
        for object in objects.iter().filter(|object| seen.insert(*object)) {
            // Selecting only the id needs no permission, so a type with no other field needs no rule.
            let names = sdl.field_names(object).into_iter().filter(|name| *name != "id");
            let Some(selected) = names.filter_map(|name| sdl.field(object, name)).next() else {
                continue;
            };
            let resource = naming::resource_of(&snake_case(object));
            let guess = by_type.remove(object).unwrap_or_else(|| Guess {
                action: if taken.contains(&resource) { "read_node" } else { "read" }.to_owned(),
                resource,
                fallback: None,
                operation: format!("node {object}"),
            });
            let ids = match field.name.as_str() {
                "node" => format!("id: \"{EXAMPLE_VALUE}\""),
                _ => format!("ids: [\"{EXAMPLE_VALUE}\"]"),
            };
            let selection = format!("{}{}", selected.name, subselection(selected, sdl));
            let query = format!(
                "query {{ {}({ids}) {{ ... on {object} {{ {selection} }} }} }}",
                field.name
            );
            let rule = Rule {
                role: Role::Viewer.given_nouns_in(object),
                examples: vec![Example::Graphql(query)],
                ..Rule::default()
            };
            entries.push((Target::Node(object.to_string()), guess, rule));
        }
    }
}
