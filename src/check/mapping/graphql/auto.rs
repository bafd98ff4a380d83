//! Rules made from the vocabulary: `tasks` lists, `task` reads, and `cancelTask` cancels.

use apollo_compiler::ast::OperationType;
use heck::{ToLowerCamelCase, ToSnakeCase, ToUpperCamelCase};
use indexmap::IndexMap;

use super::argument::Argument;
use super::rules::{Rule, Rules};
use super::spec::AutoSpec;
use crate::check::vocabulary::{Permission, Resource, Vocabulary, plural, singular};
use crate::common::input::yaml::{At, Report, Shorthand};
use crate::common::input::{Problem, did_you_mean};

#[derive(PartialEq)]
enum Use {
    List,
    Read,
    Change,
}

/// Adds a rule for each root field that has none yet, and that the SDL has if there is one.
pub fn add_rules(
    rules: &mut Rules,
    spec: &At<Shorthand<AutoSpec>>,
    vocabulary: &Vocabulary,
    report: &mut Report,
) {
    check(spec, vocabulary, report);
    let mut proposed: IndexMap<_, Vec<_>> = IndexMap::new();
    for (name, resource) in vocabulary.declared_resources() {
        for (one, many) in nouns(name, spec, vocabulary) {
            for permission in &resource.actions {
                let purpose = purpose(permission, resource, spec);
                let (kind, field) = match purpose {
                    Use::List => (OperationType::Query, many.clone()),
                    Use::Read => (OperationType::Query, one.clone()),
                    Use::Change => {
                        let verb = permission.action().to_lower_camel_case();
                        (OperationType::Mutation, verb + &one.to_upper_camel_case())
                    }
                };
                proposed
                    .entry((rules.root(kind).to_owned(), field))
                    .or_default()
                    .push((permission, purpose));
            }
        }
    }
    for ((root, field), candidates) in proposed {
        let declared = rules.sdl.as_ref().map(|sdl| Some((sdl, sdl.field(&root, &field)?)));
        if declared.is_some_and(|found| found.is_none())
            || !rules.for_field(&root, &field).is_empty()
        {
            continue;
        }
        let name = format!("{root}.{field}");
        let [(permission, purpose)] = candidates.as_slice() else {
            let names: Vec<_> =
                candidates.iter().map(|(permission, _)| permission.name.as_str()).collect();
            let problem =
                Problem::error(format!("`{name}` would stand for {}", names.join(" and ")));
            report.add(spec.node, problem.help("give it a rule under `fields`, or set `names`"));
            continue;
        };
        let argument = |written: &str| Argument::compile(written, true, declared.flatten()).ok();
        let rule = Rule {
            id: argument(spec.id.as_deref().map_or("args.id", String::as_str))
                .filter(|_| *purpose != Use::List),
            tenant: spec.tenant.as_ref().and_then(|written| argument(written)),
            is_automatic: true,
            ..Rule::new(&name, vec![(*permission).clone()])
        };
        rules.insert(&root, &field, rule);
    }
    let all = rules.all();
    let is_read = |written: &str| {
        all.iter().flat_map(|rule| rule.id.iter().chain(&rule.tenant)).any(|a| a.written == written)
    };
    for written in spec.id.iter().chain(&spec.tenant).filter(|written| !is_read(written)) {
        report.error(written.node, format!("no mapped field has `{written}`"));
    }
}

fn purpose(permission: &Permission, resource: &Resource, spec: &AutoSpec) -> Use {
    let is = |chosen: &Option<At<String>>, usual: &[&str]| {
        let has = |action: &&str| resource.actions.iter().any(|own| own.action() == *action);
        chosen.as_deref().map(String::as_str).or(usual.iter().copied().find(has))
            == Some(permission.action())
    };
    if is(&spec.list, &["list", "index"]) {
        Use::List
    } else if is(&spec.read, &["read", "show", "get"]) {
        Use::Read
    } else {
        Use::Change
    }
}

/// `tasker.workflow_step` is `workflowStep`, and also `step` unless another resource ends so.
fn nouns(resource: &str, spec: &AutoSpec, vocabulary: &Vocabulary) -> Vec<(String, String)> {
    if let Some(name) = spec.names.get(&At::from(resource.to_owned())) {
        return vec![(
            name.singular.clone(),
            name.plural.clone().unwrap_or_else(|| plural(&name.singular)),
        )];
    }
    let whole =
        |resource: &str| singular(&resource.rsplit('.').next().unwrap_or_default().to_snake_case());
    let last_word =
        |resource: &str| whole(resource).rsplit('_').next().unwrap_or_default().to_owned();
    let short = last_word(resource);
    let is_own = vocabulary
        .declared_resources()
        .all(|(other, _)| other == resource || last_word(other) != short)
        && spec.names.values().all(|name| name.singular != short);
    let short = (is_own && short != whole(resource)).then_some(short);
    let nouns = [whole(resource).to_lower_camel_case()].into_iter().chain(short);
    nouns.map(|noun| (noun.clone(), plural(&noun))).collect()
}

fn check(spec: &AutoSpec, vocabulary: &Vocabulary, report: &mut Report) {
    for name in spec.names.keys().filter(|name| !vocabulary.resources.contains_key(name.as_str())) {
        let known = vocabulary.declared_resources().map(|(name, _)| name);
        report.add(
            name.node,
            Problem::error(format!("unknown resource `{name}`"))
                .maybe_help(did_you_mean(name, known)),
        );
    }
    let actions = || vocabulary.permissions.values().map(|permission| permission.action());
    for action in spec
        .list
        .iter()
        .chain(&spec.read)
        .filter(|action| actions().all(|own| own != action.as_str()))
    {
        let problem = Problem::error(format!("no resource has the action `{action}`"));
        report.add(action.node, problem.maybe_help(did_you_mean(action, actions())));
    }
}
