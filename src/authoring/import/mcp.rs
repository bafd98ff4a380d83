//! Makes an MCP endpoint from a server's saved answers to `tools/list` and its other listings.

use std::collections::HashSet;
use std::path::PathBuf;

use serde_json::{Value, json};

use super::draft::{Draft, EXAMPLE_TENANT, EXAMPLE_VALUE, Endpoint, Example, Place, Rule, Target};
use super::guess::{Guess, keep_apart};
use super::role::{Role, is_verb};
use super::tenants::TenantNames;
use super::text::{folded, snake_case};
use crate::check::mapping::mcp::{Tool, ToolList, UriTemplate, merge_listings};
use crate::check::mapping::{Step, check_path_template};
use crate::check::vocabulary::{plural, singular};
use crate::common::input::{Disk, Problems};
use crate::common::text::{first_few, is_name};

pub struct Options<'a> {
    pub path: &'a str,
    pub tenants: TenantNames<'a>,
    /// What api.yaml calls the saved list.
    pub schema_name: &'a str,
}

/// A tool, a prompt or a resource, before its permission is settled.
struct Operation {
    target: Target,
    guess: Guess,
    role: Role,
    /// The values that could name a tenant or a resource.
    places: Vec<Place>,
    /// The noun that an id's name starts with. None if the operation is about no existing thing.
    noun: Option<String>,
}

pub fn import(files: &[PathBuf], options: &Options) -> Result<Draft, Problems> {
    check_path_template(options.path)?;
    let mut disk = Disk::default();
    let files = files.iter().map(|file| disk.read_text(file)).collect::<Result<Vec<_>, _>>()?;
    let list = ToolList::parse(&files)?;
    let mut draft = Draft {
        endpoint: Some(Endpoint::Mcp(options.path.to_owned())),
        attachments: vec![(options.schema_name.to_owned(), merge_listings(&files)?.into())],
        ..Draft::default()
    };
    if list.is_incomplete {
        draft.notes.insert("the list has another page, at its `nextCursor`; save that too".into());
    }
    note_what_to_review(&list, &mut draft);
    let mut operations = Vec::from_iter(list.tools.iter().map(|(name, tool)| of_tool(name, tool)));
    for (uri, name) in &list.resources {
        match of_resource(uri, name) {
            Ok(operation) => operations.push(operation),
            Err(why) => draft.unmapped.push(why),
        }
    }
    operations.extend(list.prompts.iter().map(|(name, arguments)| of_prompt(name, arguments)));
    keep_apart(operations.iter_mut().map(|operation| &mut operation.guess), &HashSet::new());
    for operation in operations {
        let rule = operation.rule(options.tenants, &list, &mut draft);
        draft.add(operation.target, rule);
    }
    options.tenants.note_unused(&mut draft);
    Ok(draft)
}

fn note_what_to_review(list: &ToolList, draft: &mut Draft) {
    let named = |test: fn(&Tool) -> bool| {
        let names =
            Vec::from_iter(list.tools.iter().filter(|(_, t)| test(t)).map(|(name, _)| name));
        (!names.is_empty()).then(|| first_few(names, 5))
    };
    draft.notes.extend(named(Tool::may_start_task).map(|names| {
        format!("tasks of {names} need rules under `methods` for tasks/get, tasks/result and tasks/cancel")
    }));
    draft.notes.extend(
        named(|tool| tool.hint("readOnlyHint") == Some(true))
            .map(|names| format!("taken to only read, because the server says so: {names}")),
    );
}

fn of_tool(name: &str, tool: &Tool) -> Operation {
    let (noun, action) = noun_and_action(name);
    let action = action.as_str();
    // The server's own hints can raise the role that the name suggests, and only one can lower it.
    let role = match (tool.hint("readOnlyHint"), tool.hint("destructiveHint")) {
        _ if snake_case(name).split('_').any(|word| word == "env") => Role::Admin,
        (Some(true), _) => Role::Viewer,
        (_, Some(true)) => Role::Admin,
        (Some(false), _) => Role::for_action(action).max(Role::Member),
        (None, _) => Role::for_action(action),
    };
    let top = tool.names_under(&[]).into_iter().map(|name| vec![Step::named(name)]);
    let paths = top.flat_map(|path| {
        let inner = tool.names_under(&path).into_iter();
        let inner = Vec::from_iter(inner.map(|name| [&path[..], &[Step::named(name)]].concat()));
        [path].into_iter().chain(inner)
    });
    let places = paths.filter_map(|path| {
        let argument = tool.argument(&path).ok().filter(|argument| argument.can_be_id())?;
        let names = Vec::from_iter(path.iter().map(|step| step.name.as_str()));
        // Policies would not see a default, so a call must give the value.
        let is_optional = !argument.is_required && !argument.has_default();
        let place = Place { source: format!("args.{}", names.join(".")), is_optional };
        names.iter().all(|name| is_name(name, b"_-")).then_some(place)
    });
    Operation {
        target: Target::Operation("tool", name.to_owned()),
        guess: guess(noun.as_deref().unwrap_or("tool"), action, &format!("tool {name}")),
        role: role.given_verbs_in(name).given_nouns_in(name),
        places: places.collect(),
        noun: Some(noun.unwrap_or_default()).filter(|_| action != "create"),
    }
}

/// Both `create_issue` and `issue_create` are in use, and so is `github_create_an_issue`.
fn noun_and_action(name: &str) -> (Option<String>, String) {
    let name = snake_case(name);
    let words = Vec::from_iter(name.split('_'));
    let is_reading = |word: &str| matches!(word, "get" | "fetch" | "show" | "retrieve");
    let position = words.iter().position(|word| is_verb(word) || is_reading(word));
    let Some((before, [verb, after @ ..])) = position.map(|at| words.split_at(at)) else {
        return (None, name);
    };
    // As in `create_or_update_file`.
    let (action, after) = match after {
        ["or", other, rest @ ..] => (format!("{verb}_or_{other}"), rest),
        _ => (if is_reading(verb) { "read" } else { verb }.to_owned(), after),
    };
    let noun = match after {
        [] => before.join("_"),
        ["a" | "an" | "the", rest @ ..] if !rest.is_empty() => rest.join("_"),
        _ => after.join("_"),
    };
    (Some(noun).filter(|noun| !noun.is_empty()), action)
}

fn of_resource(uri: &str, name: &str) -> Result<Operation, String> {
    let template = uri.contains(['{', '}']).then(|| UriTemplate::parse(uri)).transpose();
    let template = template.map_err(|problem| problem.to_string())?;
    let places = template.iter().flat_map(UriTemplate::required_names);
    let places = places.map(|name| Place { source: format!("uri.{name}"), is_optional: false });
    let noun = Some(snake_case(name)).filter(|noun| !noun.is_empty());
    let noun = noun.unwrap_or_else(|| "resource".to_owned());
    Ok(Operation {
        target: Target::Operation("resource", uri.to_owned()),
        guess: guess(&noun, "read", &format!("resource {uri}")),
        role: Role::Viewer.given_nouns_in(uri).given_nouns_in(name),
        places: places.collect(),
        noun: Some(noun),
    })
}

fn of_prompt(name: &str, arguments: &[(String, bool)]) -> Operation {
    let usable = arguments.iter().filter(|(name, _)| is_name(name, b"_-"));
    let places = usable.map(|(name, is_required)| Place {
        source: format!("args.{name}"),
        is_optional: !is_required,
    });
    Operation {
        target: Target::Operation("prompt", name.to_owned()),
        guess: guess("prompt", &snake_case(name), &format!("prompt {name}")),
        role: Role::Viewer.given_nouns_in(name),
        places: places.collect(),
        noun: None,
    }
}

fn guess(noun: &str, action: &str, operation: &str) -> Guess {
    let resource = plural(&singular(noun));
    let (kind, name) = operation.split_once(' ').unwrap_or_default();
    let longer = if kind == "tool" { snake_case(name) } else { format!("{action}_{kind}") };
    Guess {
        action: if action.is_empty() { "use" } else { action }.to_owned(),
        fallback: (!longer.is_empty()).then(|| (resource.clone(), longer)),
        resource,
        operation: operation.to_owned(),
    }
}

impl Operation {
    fn rule(&self, tenants: TenantNames, list: &ToolList, draft: &mut Draft) -> Rule {
        let tenant = self.places.iter().find(|place| tenants.is_tenant(&place.source));
        let others = || self.places.iter().filter(|place| Some(*place) != tenant);
        let id = self.noun.as_deref().and_then(|noun| others().find(|place| names_id(place, noun)));
        for place in others().filter(|p| Some(*p) != id && tenants.is_likely(&p.source)) {
            draft.add_unbound(&place.source, &self.target);
        }
        let mut rule = Rule {
            permissions: [self.guess.permission()].into(),
            is_guessed: true,
            tenant: tenant.cloned(),
            id: Vec::from_iter(id.cloned()),
            role: self.role,
            ..Rule::default()
        };
        rule.examples.extend(self.example(&rule, list).map(Example::Mcp));
        rule
    }

    /// None for a template whose URIs may need another template's permission too.
    fn example(&self, rule: &Rule, list: &ToolList) -> Option<String> {
        let Target::Operation(kind, name) = &self.target else { return None };
        let value = |source: &str| match &rule.tenant {
            Some(tenant) if tenant.source == source => EXAMPLE_TENANT,
            _ => EXAMPLE_VALUE,
        };
        if *kind == "resource" {
            let Some(template) =
                name.contains('{').then(|| UriTemplate::parse(name).ok()).flatten()
            else {
                return Some(format!("resource {name}"));
            };
            let uri = template.expand(|name| value(&format!("uri.{name}")));
            let others = list.resources.keys().filter(|other| *other != name);
            let mut others = others.filter_map(|other| UriTemplate::parse(other).ok());
            return others.all(|other| !other.may_match(&uri)).then(|| format!("resource {uri}"));
        }
        let mut arguments = json!({});
        for Place { source, .. } in rule.tenant.iter().chain(&rule.id) {
            let mut names = source.split('.').skip(1);
            let slot = names.try_fold(&mut arguments, |parent, name| {
                Some(parent.as_object_mut()?.entry(name).or_insert(json!({})))
            });
            *slot? = Value::from(value(source));
        }
        Some(format!("{kind} {name} {arguments}"))
    }
}

/// Such as `id`, or `task_id` and `taskIds` for the nouns `task` and `task_notes`.
fn names_id(place: &Place, noun: &str) -> bool {
    let name = folded(place.source.split_once('.').unwrap_or_default().1);
    let owner = name.strip_suffix("ids").or(name.strip_suffix("id"));
    let nouns = [noun, noun.split('_').next().unwrap_or_default()].map(|n| folded(&singular(n)));
    owner.is_some_and(|owner| owner.is_empty() || nouns.iter().any(|noun| noun == owner))
}
