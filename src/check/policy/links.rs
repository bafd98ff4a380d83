//! Makes an ordinary policy of each link to a template, so that nothing else needs to know of slots.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use cedar_policy_core::ast::{self, EntityUID};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::listed::Named;
use super::rule::{Link, Rule, Template};
use super::values::Types;
use crate::common::input::{Problem, Problems, SourceFile, did_you_mean};

const MAX_REPORTED: usize = 100;

/// The form that Cedar's command line writes.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenLink {
    template_id: String,
    link_id: String,
    #[serde(with = "serde_with::rust::maps_duplicate_key_is_error")]
    args: BTreeMap<String, String>,
}

/// `files` is empty if the bundle names none.
pub fn link(
    templates: &[Template],
    files: &[SourceFile],
    types: &Types,
    problems: &mut Problems,
) -> Vec<Rule> {
    let mut by_id = HashMap::new();
    for template in templates {
        let problem = if files.is_empty() {
            Problem::error("nothing links this template, so it would never apply")
                .help("name a file of links under `links` in api.yaml, or replace each ?slot")
        } else if by_id.insert(&*template.id, template).is_some() {
            Problem::error(format!("another template has the id `{}`", template.id))
        } else {
            continue;
        };
        problems.push(problem.at(&template.file, template.span.clone()));
    }
    let (mut rules, mut faults) = (Vec::new(), Vec::new());
    for file in files {
        let items = serde_json::from_str::<Vec<&RawValue>>(&file.text);
        for item in problems.keep(items.map_err(|e| file.json_problem(&e))).unwrap_or_default() {
            let offset = item.get().as_ptr().addr().saturating_sub(file.text.as_ptr().addr());
            match read(item.get(), &by_id, (file, offset), types) {
                Ok(rule) => rules.push(rule),
                Err(problem) => faults.push((problem, file, offset)),
            }
        }
    }
    for (problem, file, offset) in faults.into_iter().take(MAX_REPORTED) {
        problems.push(problem.at(file, offset..offset + 1));
    }
    rules
}

fn read(
    json: &str,
    templates: &HashMap<&str, &Template>,
    (file, offset): (&SourceFile, usize),
    types: &Types,
) -> Result<Rule, Problem> {
    if !json.starts_with('{') {
        return Err(Problem::error("a link is an object with `template_id`, `link_id` and `args`"));
    }
    let WrittenLink { template_id, link_id, args } =
        serde_json::from_str(json).map_err(|error| {
            Problem::error(error.to_string().split(" at line ").next().unwrap_or_default())
        })?;
    let template = templates.get(template_id.as_str()).ok_or_else(|| {
        Problem::error(format!("unknown template `{template_id}`"))
            .help("name a template with `@id(\"...\")`")
            .maybe_help(did_you_mean(&template_id, templates.keys()))
    })?;
    if link_id.is_empty() {
        return Err(Problem::error("`link_id` is empty"));
    } else if templates.contains_key(link_id.as_str()) {
        return Err(Problem::error(format!("the id `{link_id}` is taken by a template")));
    }
    let body = &template.body;
    let slots = Vec::from_iter(body.slots().map(|slot| slot.id.to_string()));
    if let Some(extra) = args.keys().find(|name| !slots.contains(name)) {
        return Err(Problem::error(format!("`{template_id}` has no slot `{extra}`"))
            .maybe_help(did_you_mean(extra, &slots)));
    } else if let Some(missing) = slots.iter().find(|name| !args.contains_key(*name)) {
        return Err(Problem::error(format!("`args` has no value for `{missing}`")));
    }
    let value = |slot: &str| args.get(slot).map(|text| entity(text, types)).transpose();
    let (mut principal, mut resource) =
        (body.principal_constraint().clone(), body.resource_constraint().clone());
    if let Some(uid) = value("?principal")? {
        principal = principal.with_filled_slot(uid);
    }
    if let Some(uid) = value("?resource")? {
        resource = resource.with_filled_slot(uid);
    }
    let filled = ast::Template::new_shared(
        ast::PolicyID::from_string(&link_id),
        body.loc().cloned(),
        body.annotations_arc().clone(),
        body.effect(),
        principal,
        body.action_constraint().clone(),
        resource,
        body.non_scope_constraints_arc().cloned(),
    );
    let policy = ast::Template::try_as_policy(Arc::new(filled));
    Ok(Rule {
        id: link_id.into(),
        file: template.file.clone(),
        span: template.span.clone(),
        policy: policy.map_err(|error| Problem::error(error.to_string()))?,
        step_up: template.step_up.clone(),
        link: Some(Box::new(Link { template: template.id.clone(), file: file.clone(), offset })),
    })
}

fn entity(text: &str, types: &Types) -> Result<Arc<EntityUID>, Problem> {
    // The usual spelling, read many times faster than by Cedar's parser.
    let plain = text.strip_suffix('"').and_then(|text| text.split_once("::\""));
    let plain = plain.filter(|(_, id)| !id.contains(['"', '\\', '\r', '\n']));
    if let Some(uid) = plain.and_then(|(type_name, id)| types.uid(type_name, id).ok()) {
        return Ok(Arc::new(uid));
    }
    let parsed: EntityUID = text.parse().map_err(|_| {
        Problem::error(format!("`{text}` is not an entity")).help(r#"write "User::\"alice\"""#)
    })?;
    // Built anew, since the parsed one remembers a position in `text`.
    let type_name = parsed.entity_type().to_string();
    let uid = types.uid(&type_name, Named::of(&parsed).1).map_err(|_| {
        let namespaced = type_name.contains("::").then(|| "types have no namespace".to_owned());
        Problem::error(format!("unknown type `{type_name}`"))
            .maybe_help(namespaced.or(did_you_mean(&type_name, types.names())))
    })?;
    Ok(Arc::new(uid))
}
