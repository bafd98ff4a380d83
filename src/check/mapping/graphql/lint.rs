//! Warnings about an endpoint's rules that its SDL makes possible.

use std::collections::{HashMap, HashSet};

use apollo_compiler::ast::{FieldDefinition, InputValueDefinition, OperationType};

use super::rules::{Rule, Rules};
use super::sdl::{FEDERATION_FIELDS, ROOTS, Sdl};
use crate::common::input::Problem;
use crate::common::input::yaml::{NodeId, Report};
use crate::common::text::first_few;

pub fn warn(rules: &Rules, node: NodeId, report: &mut Report) {
    let Some(sdl) = &rules.sdl else { return };
    let mut unmapped = Vec::new();
    let roots = ROOTS.map(|(kind, _)| rules.root(kind));
    for root in roots.into_iter().filter(|root| rules.is_root(root)) {
        let fields = sdl.field_names(root).into_iter();
        let fields = fields.filter(|name| !FEDERATION_FIELDS.contains(&name.as_str()));
        let fields = fields.filter(|field| rules.for_field(root, field).is_empty());
        unmapped.extend(fields.map(|field| format!("{root}.{field}")));
    }
    if !unmapped.is_empty() {
        let message =
            format!("these root fields have no rule, and are denied: {}", unmapped.join(", "));
        report.add(node, Problem::warning(message));
    }
    let bypasses = Bypasses::of(rules, sdl).all();
    if !bypasses.is_empty() {
        let message = format!(
            "these fields pick an object without an `id`, so they get round a policy on one \
             object: {}",
            first_few(bypasses, 20)
        );
        let help = "give each rule an `id`; for `node` and `nodes`, set `relay`";
        report.add(node, Problem::warning(message).help(help));
    }
}

/// Finds the fields that reach, without an id, what other fields reach with one.
struct Bypasses<'r> {
    rules: &'r Rules,
    sdl: &'r Sdl,
    /// For each object type that a query fetches by id, that query's rule.
    fetched_by_id: HashMap<&'r str, &'r str>,
    /// For each Cedar type that some rule gives an id, that rule.
    checked_by_id: HashMap<&'r str, &'r str>,
}

impl<'r> Bypasses<'r> {
    fn of(rules: &'r Rules, sdl: &'r Sdl) -> Self {
        let (mut fetched_by_id, mut checked_by_id) = (HashMap::new(), HashMap::new());
        for (type_name, fields) in &rules.fields {
            let all =
                fields.iter().flat_map(|(field, all)| all.iter().map(move |rule| (field, rule)));
            for (field, rule) in all.filter(|(_, rule)| has_id(rule)) {
                for permission in &rule.permissions {
                    checked_by_id.entry(permission.type_name.as_str()).or_insert(&*rule.name);
                }
                if let Some(field) = sdl.field(type_name, field).filter(|field| !field.ty.is_list())
                    && type_name == rules.root(OperationType::Query)
                {
                    for object in returned_by(field, sdl) {
                        fetched_by_id.entry(object).or_insert(&*rule.name);
                    }
                }
            }
        }
        Self { rules, sdl, fetched_by_id, checked_by_id }
    }

    /// Each as `Query.node (see Query.book)`.
    fn all(&self) -> Vec<String> {
        let objects = self.sdl.composite_names().filter(|name| self.sdl.is_object(name));
        let fields = objects.flat_map(|object| {
            self.sdl.field_names(object).into_iter().map(move |field| (object, field))
        });
        let bypassing = fields.filter_map(|(object, field)| {
            let other = self.rule_bypassed_by(object, self.sdl.field(object, field)?)?;
            Some(format!("{object}.{field} (see {other})"))
        });
        bypassing.collect()
    }

    fn rule_bypassed_by(&self, parent: &str, field: &FieldDefinition) -> Option<&'r str> {
        let own = self.rules.for_field(parent, &field.name);
        let is_denied = own.is_empty() && self.rules.is_root(parent);
        if is_denied
            || own.iter().any(|rule| has_id(rule))
            || self.rules.node_ids(parent, &field.name).is_some()
        {
            return None;
        }
        let read = own.iter().flat_map(|rule| rule.bindings.sources());
        let read =
            HashSet::<_>::from_iter(read.filter_map(|source| source.written.rsplit('.').next()));
        let unread = |input: &&InputValueDefinition| !read.contains(input.name.as_str());
        let mut arguments = field.arguments.iter().map(AsRef::as_ref).filter(unread);
        if parent == self.rules.root(OperationType::Mutation) {
            let inputs =
                |a: &'_ InputValueDefinition| self.sdl.input_fields(a.ty.inner_named_type());
            let nested = Vec::from_iter(arguments.clone().filter_map(inputs).flatten());
            let mut changing = own.iter().flat_map(|rule| &rule.permissions);
            let changed = changing.find(|p| {
                p.action() != "create" && self.checked_by_id.contains_key(&*p.type_name)
            })?;
            let takes_id = arguments.chain(nested).filter(unread).any(is_id);
            return self.checked_by_id.get(&*changed.type_name).copied().filter(|_| takes_id);
        }
        // A list that is merely filtered, as by its owner's id, picks no object.
        let picks = |argument: &InputValueDefinition| match field.ty.is_list() {
            true => argument.ty.is_list() && (is_id(argument) || field.name == "_entities"),
            false => is_id(argument) || argument.is_required(),
        };
        let other = returned_by(field, self.sdl).find_map(|object| self.fetched_by_id.get(object));
        other.copied().filter(|_| arguments.any(picks))
    }
}

fn has_id(rule: &Rule) -> bool {
    rule.bindings.id().next().is_some()
}

fn is_id(input: &InputValueDefinition) -> bool {
    input.ty.inner_named_type() == "ID" || input.name == "id"
}

fn returned_by<'s>(
    field: &FieldDefinition,
    sdl: &'s Sdl,
) -> impl Iterator<Item = &'s str> + use<'s> {
    let possible = sdl.possible_types(field.ty.inner_named_type());
    possible.unwrap_or_default().iter().map(|name| name.as_str())
}
