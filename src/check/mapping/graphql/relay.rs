//! Rules for Relay's `node` and `nodes`, which fetch an object of any type by its id.

use std::collections::BTreeMap;
use std::sync::Arc;

use apollo_compiler::Name;
use apollo_compiler::ast::OperationType;

use super::argument;
use super::rules::{Compiler, Relay, Rule, Rules, object_types_of};
use super::sdl::Sdl;
use super::spec::{IdForm, RelaySpec};
use crate::check::mapping::source::Source;
use crate::check::mapping::values::{Binding, Bindings};
use crate::check::vocabulary::Vocabulary;
use crate::common::input::Problem;
use crate::common::input::yaml::{At, Report, Shorthand};
use crate::common::text::first_few;

const FIELDS: [(&str, &str); 2] = [("node", "args.id"), ("nodes", "args.ids")];

pub fn add_rules(
    rules: &mut Rules,
    spec: &At<Shorthand<RelaySpec>>,
    vocabulary: &Vocabulary,
    report: &mut Report,
) {
    let query = rules.root(OperationType::Query).to_owned();
    let Some(sdl) = &rules.sdl else {
        let problem = Problem::error("`relay` needs the API's SDL");
        return report.add(spec.node, problem.help("name the SDL file under `schema`"));
    };
    let fields = Vec::from_iter(FIELDS.into_iter().filter_map(|(name, ids)| {
        Some((name, argument::compile(ids, false, Some((sdl, sdl.field(&query, name)?))).ok()?))
    }));
    if fields.is_empty() && spec.ids == IdForm::Plain {
        report.error(spec.node, "the SDL has neither `node(id:)` nor `nodes(ids:)`");
    }
    let written = written_rules(spec, sdl, &mut Compiler { vocabulary, report });
    let (mut types, mut unmapped) = (BTreeMap::new(), indexmap::IndexSet::new());
    for (name, ids) in &fields {
        let returned = sdl.field(&query, name).map(|field| field.ty.inner_named_type());
        for object in returned.and_then(|name| sdl.possible_types(name)).unwrap_or_default() {
            match rule_for(object, written.get(object).map_or(&[], Vec::as_slice), rules, ids) {
                Some(rule) => drop(types.entry(object.to_string()).or_insert(Arc::new(rule))),
                None => drop(unmapped.insert(object.as_str())),
            }
        }
    }
    if !unmapped.is_empty() {
        let message = format!(
            "`node` has no rule for these types, and denies them: {}",
            first_few(unmapped, 20)
        );
        report.add(spec.node, Problem::warning(message).help("add them under `relay.types`"));
    }
    for plain in &spec.plain {
        let all = rules.all();
        if !all.iter().flat_map(|rule| rule.bindings.sources()).any(|s| s.written == **plain) {
            report.error(plain.node, format!("no rule reads `{plain}`"));
        }
    }
    for (name, _) in fields
        .iter()
        .filter(|(name, _)| rules.for_field(&query, name).is_empty())
        .collect::<Vec<_>>()
    {
        let rule = Rule { is_automatic: true, ..Rule::new(&format!("{query}.{name}"), Vec::new()) };
        rules.insert(&query, name, rule);
    }
    let plain = spec.plain.iter().map(|written| written.value.clone()).collect();
    rules.relay = Some(Relay { ids: spec.ids, plain, fields, types });
}

/// The rules under `relay.types`, by object type.
fn written_rules(
    spec: &RelaySpec,
    sdl: &Sdl,
    compiler: &mut Compiler,
) -> BTreeMap<Name, Vec<Arc<Rule>>> {
    let mut written = BTreeMap::<_, Vec<_>>::new();
    for (key, rule) in &spec.types {
        compiler.forbid_public(rule, "`node` always needs a caller; write `authenticated: true`");
        let rule = Arc::new(compiler.without_arguments(key, rule));
        for object in compiler.report.check(key.node, object_types_of(sdl, key)).unwrap_or_default()
        {
            written.entry(object.clone()).or_default().push(rule.clone());
        }
    }
    written
}

/// Joins the type's rules under `relay.types` and `types`. If it has none under `relay.types`, the
/// automatic rule that reads one such object counts too.
fn rule_for(object: &Name, written: &[Arc<Rule>], rules: &Rules, ids: &Source) -> Option<Rule> {
    let query = rules.root(OperationType::Query);
    let returns_it = |field: &str| {
        let declared = rules.sdl.as_ref().and_then(|sdl| sdl.field(query, field));
        declared.is_some_and(|field| !field.ty.is_list() && field.ty.inner_named_type() == object)
    };
    let fields = rules.fields.get(query).into_iter().flatten();
    let automatic = fields.filter(|(field, _)| written.is_empty() && returns_it(field));
    let automatic = automatic.flat_map(|(_, rules)| rules);
    let automatic =
        automatic.filter(|rule| rule.is_automatic && rule.bindings.id().next().is_some());
    let all = Vec::from_iter(written.iter().chain(rules.for_type(object)).chain(automatic));
    let mut permissions = Vec::from_iter(all.iter().flat_map(|rule| &rule.permissions).cloned());
    permissions.sort_by_key(|permission| permission.index);
    permissions.dedup_by_key(|permission| permission.index);
    (!all.is_empty()).then(|| Rule {
        bindings: Bindings { tenant: None, values: vec![Binding::id(ids.clone())] },
        is_automatic: written.is_empty(),
        ..Rule::new(&format!("node({object})"), permissions)
    })
}
