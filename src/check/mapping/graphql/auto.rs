//! Rules made from the vocabulary: `tasks` lists, `task` reads, and `cancelTask` or `taskCancel`
//! cancels.

use std::sync::Arc;

use apollo_compiler::ast::OperationType;
use heck::{ToLowerCamelCase, ToSnakeCase, ToUpperCamelCase};
use indexmap::IndexMap;

use super::argument;
use super::rules::{Rule, Rules};
use super::sdl::ROOTS;
use super::spec::AutoSpec;
use crate::check::mapping::source::Source;
use crate::check::mapping::values::{Binding, Bindings};
use crate::check::vocabulary::{Permission, Resource, Vocabulary, plural, singular};
use crate::common::input::yaml::{At, NodeId, Report, Shorthand};
use crate::common::input::{Problem, did_you_mean};
use crate::common::text::first_few;

#[derive(PartialEq)]
enum Purpose {
    List,
    Read,
    Change,
    /// A mutation that starts with this noun, as `taskCancel` does.
    ChangeOf(String),
}

/// Adds a rule for each root field that has none yet, and that the SDL has if there is one.
pub fn add_rules(
    rules: &mut Rules,
    spec: &At<Shorthand<AutoSpec>>,
    vocabulary: &Vocabulary,
    report: &mut Report,
) {
    check_spec(spec, vocabulary, report);
    let mut proposed: IndexMap<_, Vec<_>> = IndexMap::new();
    for (name, resource) in vocabulary.declared_resources() {
        for (one, many) in nouns(name, spec, vocabulary) {
            for permission in &resource.actions {
                let mut propose = |kind, field, purpose| {
                    let key = (rules.root(kind).to_owned(), field);
                    proposed.entry(key).or_default().push((permission, purpose));
                };
                match purpose(permission, resource, spec) {
                    Purpose::List => propose(OperationType::Query, many.clone(), Purpose::List),
                    Purpose::Read => propose(OperationType::Query, one.clone(), Purpose::Read),
                    _ => {
                        let verb = permission.action();
                        let verb_first = verb.to_lower_camel_case() + &one.to_upper_camel_case();
                        let noun_first = one.clone() + &verb.to_upper_camel_case();
                        propose(OperationType::Mutation, verb_first, Purpose::Change);
                        propose(
                            OperationType::Mutation,
                            noun_first,
                            Purpose::ChangeOf(one.clone()),
                        );
                    }
                }
            }
        }
    }
    // A name that can be read verb first is read that way. One that has several readings with the
    // noun first gets no rule.
    proposed.retain(|_, candidates| {
        if candidates.len() > 1 {
            candidates.retain(|(_, purpose)| !matches!(purpose, Purpose::ChangeOf(_)));
        }
        !candidates.is_empty()
    });
    for ((root, field), candidates) in &proposed {
        let declared = rules.sdl.as_ref().map(|sdl| Some((sdl, sdl.field(root, field)?)));
        if declared.is_some_and(|definition| definition.is_none())
            || !rules.for_field(root, field).is_empty()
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
        for bindings in bindings(spec, permission, purpose, declared.flatten()) {
            let rule = Rule::new(&name, vec![(*permission).clone()]);
            rules.insert(root, field, Rule { bindings, is_automatic: true, ..rule });
        }
    }
    if let Some(tenant) = &spec.tenant {
        let is_noun_first = |root: &str, field: &str| {
            let candidates = proposed.get(&(root.to_owned(), field.to_owned()));
            matches!(candidates.map(Vec::as_slice), Some([(_, Purpose::ChangeOf(_))]))
        };
        add_tenant_to_written_rules(rules, tenant, is_noun_first);
    }
    warn_of_input_objects(rules, spec.node, report);
    let all = rules.all();
    let is_read = |written: &str| {
        let mut sources = all.iter().flat_map(|rule| rule.bindings.sources());
        sources.any(|source| source.written == written || source.written == in_input(written))
    };
    for written in spec.id.iter().chain(&spec.tenant).filter(|written| !is_read(written)) {
        report.error(written.node, format!("no mapped field has `{written}`"));
    }
}

/// Gives `auto.tenant` to the root fields whose rules, their own or an interface's, name no tenant.
fn add_tenant_to_written_rules(
    rules: &mut Rules,
    tenant: &str,
    is_noun_first: impl Fn(&str, &str) -> bool,
) {
    for root in ROOTS.map(|(kind, _)| rules.root(kind).to_owned()) {
        for (name, of_field) in rules.fields.get_mut(&root).into_iter().flatten() {
            let declared = rules.sdl.as_ref().and_then(|sdl| Some((sdl, sdl.field(&root, name)?)));
            let places = tenant_places(tenant, is_noun_first(&root, name), declared);
            if places.is_empty() || of_field.iter().any(|rule| rule.bindings.tenant.is_some()) {
                continue;
            }
            let with_tenant = |rule: Arc<Rule>| match rule.permissions.is_empty() {
                true => vec![rule],
                false => Vec::from_iter(places.iter().map(|place| {
                    let mut rule = Rule::clone(&rule);
                    rule.bindings.tenant = Some(place.clone());
                    Arc::new(rule)
                })),
            };
            *of_field = std::mem::take(of_field).into_iter().flat_map(with_tenant).collect();
        }
    }
}

/// An input object counts too, so that a request which uses it is refused and does not go unchecked.
fn tenant_places(tenant: &str, is_noun_first: bool, declared: argument::Declared) -> Vec<Source> {
    let locate = |written: &str| argument::locate(written, true, declared).ok();
    // In other fields, `input` need not be an object unless the SDL says so.
    let is_declared = |source: &Source| source.field().is_some_and(|f| !f.declared_type.is_empty());
    let nested = locate(&in_input(tenant)).filter(|source| is_noun_first || is_declared(source));
    locate(tenant).into_iter().chain(nested).collect()
}

/// A tenant that is no global id as an argument is none inside `input` either.
pub fn extend_plain_ids(rules: &mut Rules, spec: &AutoSpec) {
    if let Some((relay, tenant)) = rules.relay.as_mut().zip(spec.tenant.as_ref())
        && relay.plain.contains(&tenant.value)
    {
        relay.plain.push(in_input(tenant));
    }
}

fn warn_of_input_objects(rules: &Rules, node: NodeId, report: &mut Report) {
    let Some(sdl) = &rules.sdl else { return };
    let mut fields = Vec::new();
    for (type_name, by_field) in &rules.fields {
        for (name, of_field) in by_field {
            let declared = sdl.field(type_name, name).map(|field| (sdl, field));
            let mut sources = of_field.iter().flat_map(|rule| rule.bindings.sources());
            if sources.any(|source| argument::is_input_object(source, declared)) {
                fields.push(format!("{type_name}.{name}"));
            }
        }
    }
    if !fields.is_empty() {
        let message = format!(
            "these fields take their id or tenant as an input object, so a request that gives it is refused: {}",
            first_few(fields, 20)
        );
        let help = "write a rule that names a field of that object";
        report.add(node, Problem::warning(message).help(help));
    }
}

fn in_input(written: &str) -> String {
    written.replacen("args.", "args.input.", 1)
}

/// One for each place in which the field may have its id or its tenant. All of them are checked.
fn bindings(
    spec: &AutoSpec,
    permission: &Permission,
    purpose: &Purpose,
    declared: argument::Declared,
) -> Vec<Bindings> {
    let id = spec.id.as_deref().map_or("args.id", String::as_str);
    let mut ids = Vec::from_iter((*purpose != Purpose::List).then(|| id.to_owned()));
    let mut is_id_optional = true;
    // Schemas in this style mostly wrap the arguments in one input object.
    if let Purpose::ChangeOf(noun) = purpose {
        ids.push(format!("args.{noun}Id"));
        ids.extend(Vec::from_iter(ids.iter().map(|id| in_input(id))));
        ids.push(format!("args.{noun}.id"));
        // Without an SDL we cannot see where the id is, and must not check the change without it.
        if declared.is_none() {
            is_id_optional = permission.action() == "create";
            ids.truncate(1);
        }
    }
    let ids = ids.iter().filter_map(|id| argument::locate(id, is_id_optional, declared).ok());
    let is_noun_first = matches!(purpose, Purpose::ChangeOf(_));
    let tenants = spec.tenant.iter().flat_map(|t| tenant_places(t, is_noun_first, declared));
    let (ids, tenants) = (Vec::from_iter(ids), Vec::from_iter(tenants));
    let nth = |all: &[Source], n: usize| all.get(n).or(all.first()).cloned();
    let each = (0..ids.len().max(tenants.len()).max(1)).map(|n| Bindings {
        tenant: nth(&tenants, n),
        values: Vec::from_iter(nth(&ids, n).map(Binding::id)),
    });
    each.collect()
}

fn purpose(permission: &Permission, resource: &Resource, spec: &AutoSpec) -> Purpose {
    let is = |chosen: &Option<At<String>>, defaults: &[&str]| {
        let has =
            |action: &&str| resource.actions.iter().any(|declared| declared.action() == *action);
        chosen.as_deref().map(String::as_str).or(defaults.iter().copied().find(has))
            == Some(permission.action())
    };
    if is(&spec.list, &["list", "index"]) {
        Purpose::List
    } else if is(&spec.read, &["read", "show", "get"]) {
        Purpose::Read
    } else {
        Purpose::Change
    }
}

/// A resource's names in GraphQL, each as a singular and a plural. `tasker.workflow_step` is
/// `workflowStep`, and also `step` unless another resource ends in that word.
fn nouns(resource: &str, spec: &AutoSpec, vocabulary: &Vocabulary) -> Vec<(String, String)> {
    if let Some(name) = spec.names.get(&At::from(resource.to_owned())) {
        return vec![(
            name.singular.clone(),
            name.plural.clone().unwrap_or_else(|| plural(&name.singular)),
        )];
    }
    let full_name =
        |resource: &str| singular(&resource.rsplit('.').next().unwrap_or_default().to_snake_case());
    let last_word =
        |resource: &str| full_name(resource).rsplit('_').next().unwrap_or_default().to_owned();
    let short = last_word(resource);
    let is_unique = vocabulary
        .declared_resources()
        .all(|(other, _)| other == resource || last_word(other) != short)
        && spec.names.values().all(|name| name.singular != short);
    let short = (is_unique && short != full_name(resource)).then_some(short);
    let nouns = [full_name(resource).to_lower_camel_case()].into_iter().chain(short);
    nouns.map(|noun| (noun.clone(), plural(&noun))).collect()
}

fn check_spec(spec: &AutoSpec, vocabulary: &Vocabulary, report: &mut Report) {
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
        .filter(|action| actions().all(|declared| declared != action.as_str()))
    {
        let problem = Problem::error(format!("no resource has the action `{action}`"));
        report.add(action.node, problem.maybe_help(did_you_mean(action, actions())));
    }
}
