//! Parses a bundle's policies, names them, and validates them in strict mode.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use cedar_policy::{PolicyId, PolicySet, Schema, ValidationMode, ValidationWarning, Validator};
use cedar_policy_core::ast::{self};
use miette::Diagnostic;

use super::diagnostics::{NEVER_APPLIES_ADVICE, advice, to_problem};
use super::guarantees::Guarantees;
use super::nesting::{self, MAX_DEPTH};
use super::prevalidation::{Prevalidator, link_shape};
use super::rule::{Rule, Template};
use super::syntax;
use super::values::Types;
use crate::check::vocabulary::{BUILT_IN_CONTEXT, DELEGATION_CONTEXT, TAGS, Vocabulary};
use crate::common::input::{Problem, Problems, SourceFile, did_you_mean};

/// `a is T in b` stands for two copies of `a`, so a short text can expand without end.
const MAX_EXPRESSIONS: usize = 100_000;

#[derive(Default)]
pub struct Parsed {
    pub(super) rules: Vec<Rule>,
    pub(super) templates: Vec<Template>,
}

impl Parsed {
    pub fn is_empty(&self) -> bool {
        self.rules.is_empty() && self.templates.is_empty()
    }

    /// For files whose templates nothing can link.
    pub fn refuse_templates(&self, problems: &mut Problems) {
        for Template { file, span, .. } in &self.templates {
            let problem = Problem::error("this cannot be a template").help("replace each ?slot");
            problems.push(problem.at(file, span.clone()));
        }
    }
}

/// `files` pairs each file with its path inside the bundle.
pub fn parse(files: &[(&str, SourceFile)], problems: &mut Problems) -> Parsed {
    let mut parsed = Parsed::default();
    for (path, file) in files {
        if problems.keep(nesting::check(file)).is_none() {
            continue;
        }
        let set = match PolicySet::from_str_with_depth_limit(&file.text, MAX_DEPTH) {
            Ok(set) => set,
            Err(errors) => {
                errors
                    .iter()
                    .for_each(|error| problems.push(to_problem(Problem::error, error, file, 0..0)));
                continue;
            }
        };
        let set: &ast::PolicySet = set.as_ref();
        let span =
            |loc: Option<&cedar_policy_core::parser::Loc>| loc.map_or(0..0, |l| l.start()..l.end());
        let mut policies: Vec<_> =
            set.all_templates().map(|policy| (span(policy.loc()), policy)).collect();
        policies.sort_by_key(|(span, _)| span.start);
        let (mut line, mut counted_up_to, mut on_this_line) = (1, 0, 0);
        for (span, policy) in policies {
            let mut expressions =
                policy.non_scope_constraints().into_iter().flat_map(ast::Expr::subexpressions);
            if expressions.nth(MAX_EXPRESSIONS).is_some() {
                problems.push(
                    Problem::error("the policy expands to over 100,000 expressions").at(file, span),
                );
                continue;
            }
            let line_breaks = file
                .text
                .get(counted_up_to..span.start)
                .map_or(0, |text| text.matches('\n').count());
            line += line_breaks;
            counted_up_to = span.start;
            on_this_line = if line_breaks == 0 { on_this_line + 1 } else { 1 };
            let annotation = policy.annotations().find(|(key, _)| key.as_ref() == "id");
            let id = match annotation.map(|(_, id)| id.as_ref()).filter(|id| !id.is_empty()) {
                Some(id) => id.to_owned(),
                None if on_this_line == 1 => format!("{path}:{line}"),
                None => format!("{path}:{line}#{on_this_line}"),
            };
            let policy = policy.new_id(ast::PolicyID::from_string(&id));
            let step_up = super::step_up::read(&policy).unwrap_or_else(|why| {
                let warning = Problem::warning(format!("the step-up is ignored: {why}"));
                problems.push(warning.at(file, span.clone()));
                None
            });
            let (id, file) = (id.into(), file.clone());
            if !policy.is_static() {
                parsed.templates.push(Template { id, file, span, body: policy, step_up });
                continue;
            }
            match ast::Template::try_as_policy(Arc::new(policy)) {
                Ok(policy) => {
                    parsed.rules.push(Rule { id, file, span, policy, step_up, link: None })
                }
                Err(error) => problems.push(Problem::error(error.to_string()).at(&file, span)),
            }
        }
    }
    parsed
}

pub fn validate(
    rules: &[Rule],
    schema: Schema,
    (vocabulary, guarantees): (&Vocabulary, &Guarantees),
    types: &Types,
    problems: &mut Problems,
) {
    let mut by_id: HashMap<PolicyId, &Rule> = HashMap::new();
    let mut set = PolicySet::new();
    let attributes = vocabulary.attribute_names();
    let context = vocabulary.context.keys().map(String::as_str).chain(BUILT_IN_CONTEXT);
    let context = Vec::from_iter(context.chain(DELEGATION_CONTEXT));
    let mut prevalidator = Prevalidator::new(schema.as_ref());
    let (mut link_shapes, mut templates) = (HashSet::new(), HashSet::new());
    for rule in rules {
        let (file, span) = rule.place();
        if let Some(first) = by_id.get(&PolicyId::new(&rule.id)) {
            let (first_file, first_span) = first.place();
            let (line, _) = first_file.position(first_span.start);
            let message = format!("the id `{}` is taken by {}:{line}", rule.id, first_file.name);
            problems.push(Problem::error(message).at(file, span));
            continue;
        }
        by_id.insert(PolicyId::new(&rule.id), rule);
        let is_text_new = rule.template().is_none_or(|template| templates.insert(template));
        let names_are_known =
            check_names(rule, is_text_new, (vocabulary, guarantees), types, problems);
        // Links of one template to entities of the same types have the same faults.
        if link_shape(rule).is_some_and(|shape| !link_shapes.insert(shape)) {
            continue;
        }
        let attributes_are_known =
            !is_text_new || check_attributes(rule, &attributes, &context, problems);
        if names_are_known
            && attributes_are_known
            && !prevalidator.is_clean(rule)
            && let Err(error) = set.add(rule.policy.clone().into())
        {
            problems.push(Problem::error(error.to_string()).at(file, span));
        }
    }
    run_validator(&set, schema, &by_id, vocabulary, problems);
}

fn run_validator(
    set: &PolicySet,
    schema: Schema,
    by_id: &HashMap<PolicyId, &Rule>,
    vocabulary: &Vocabulary,
    problems: &mut Problems,
) {
    let result = Validator::new(schema).validate(set, ValidationMode::Strict);
    let errors = result.validation_errors().map(|error| {
        (true, error.policy_id(), error as &dyn Diagnostic, advice(error, vocabulary))
    });
    let warnings = result.validation_warnings().map(|warning| {
        let never_applies = matches!(
            warning,
            ValidationWarning::ImpossiblePolicy(_) | ValidationWarning::InvalidActionApplication(_)
        );
        let is_of_scope = matches!(warning, ValidationWarning::InvalidActionApplication(_));
        let advice = is_of_scope.then(|| NEVER_APPLIES_ADVICE.to_owned());
        let is_meant_to_forbid =
            by_id.get(warning.policy_id()).is_some_and(|r| r.is_forbid() && !r.is_switched_off());
        (
            never_applies && is_meant_to_forbid,
            warning.policy_id(),
            warning as &dyn Diagnostic,
            advice,
        )
    });
    // Cedar reports a mistake again for each principal type and action, so keep one for each
    // position.
    let mut distinct = BTreeMap::new();
    for (is_error, id, diagnostic, advice) in errors.chain(warnings) {
        let severity = if is_error { Problem::error } else { Problem::warning };
        let Some(rule) = by_id.get(id) else {
            problems.push(severity(diagnostic.to_string()));
            continue;
        };
        let start =
            diagnostic.labels().and_then(|mut labels| labels.next()).map(|label| label.offset());
        let mut problem = to_problem(severity, diagnostic, &rule.file, rule.span.clone());
        let mut place = (&rule.file, rule.span.clone());
        // What is not about one part of a template is about the link.
        if rule.link.is_some() && start.is_none_or(|at| at <= place.1.start || at >= place.1.end) {
            place = rule.place();
            problem = problem.at(place.0, place.1.clone());
        }
        let key = (!is_error, &place.0.name, place.1.start, start);
        distinct.entry(key).or_insert(problem.maybe_help(advice));
    }
    distinct.into_values().for_each(|problem| problems.push(problem));
}

/// Reports unknown roles, actions and ids of enumerated types, and returns whether Cedar would
/// report none of them again. Cedar accepts any id of a role, so a misspelt one would silently match
/// nobody. Unless `is_text_new`, only what fills a slot is checked.
fn check_names(
    rule: &Rule,
    is_text_new: bool,
    (vocabulary, guarantees): (&Vocabulary, &Guarantees),
    types: &Types,
    problems: &mut Problems,
) -> bool {
    let mut are_known = true;
    let is_group = |uid: &&ast::EntityUID| vocabulary.action_groups.contains(uid.eid().as_ref());
    for group in rule.actions_compared(|_| true).filter(|_| is_text_new).filter(is_group) {
        let problem = Problem::error(format!("`{group}` is a group, so no action equals it"));
        problems.push(rule.problem_at(problem.help("write `action in`"), group));
        are_known = false;
    }
    // A credential can carry a wildcard, so comparing one with its permissions is sound.
    let is_action = |operand: &ast::Expr| super::syntax::is_var(operand, ast::Var::Action);
    let is_wildcard = |uid: &&ast::EntityUID| AsRef::<str>::as_ref(uid.eid()).ends_with('*');
    for wildcard in rule.actions_compared(is_action).filter(|_| is_text_new).filter(is_wildcard) {
        let problem = Problem::warning(format!("`{wildcard}` is a group, so no action equals it"));
        problems.push(rule.problem_at(problem.help("write `action in`"), wildcard));
    }
    for uid in rule.entity_literals().filter(|uid| is_text_new || uid.loc().is_none()) {
        let name: &str = uid.eid().as_ref();
        if types.role_name(uid).is_some_and(|role| !vocabulary.roles.contains_key(role)) {
            problems.push(rule.problem_at(vocabulary.unknown_role(name), uid));
        } else if *uid == types.action(name)
            && !vocabulary.is_grant(name)
            && !vocabulary.action_groups.contains(name)
            && let Err(problem) = vocabulary.permission(name)
        {
            let group = did_you_mean(name, vocabulary.action_groups.names());
            problems.push(rule.problem_at(problem.maybe_help(group), uid));
            are_known = false;
        } else if let Err(why) = guarantees.check_id(uid) {
            problems.push(rule.problem_at(Problem::error(why), uid));
            are_known = false;
        }
    }
    are_known
}

/// Reports unknown attributes, and returns whether there were none. To Cedar, `has` on an unknown
/// name is simply false, so a misspelt one would switch a `forbid` off.
fn check_attributes(
    rule: &Rule,
    declared: &[&str],
    context: &[&str],
    problems: &mut Problems,
) -> bool {
    let all =
        || rule.policy.non_scope_constraints().into_iter().flat_map(ast::Expr::subexpressions);
    let is_in_a_record = |name: &str| {
        all().any(|expr| matches!(expr.expr_kind(), ast::ExprKind::Record(fields) if fields.contains_key(name)))
    };
    let tests = all().filter(|expr| !matches!(expr.expr_kind(), ast::ExprKind::GetAttr { .. }));
    let mut are_known = true;
    for (expr, (of, names)) in tests.filter_map(|expr| Some((expr, syntax::selection(expr)?))) {
        for (position, name) in names.into_iter().enumerate() {
            let is_of_context = position == 0 && syntax::is_var(of, ast::Var::Context);
            let known = if is_of_context { context } else { declared };
            if known.contains(&name.as_str()) || is_in_a_record(name) {
                continue;
            }
            let problem = match name == TAGS {
                true => Problem::error("no entity type has tags")
                    .help("declare `tags` in the `types` file, or under `principal` in api.yaml"),
                false => Problem::error(format!("unknown attribute `{name}`"))
                    .maybe_help(did_you_mean(name, known)),
            };
            let span = expr.source_loc().map_or(rule.span.clone(), |loc| loc.start()..loc.end());
            problems.push(problem.at(&rule.file, span));
            are_known = false;
        }
    }
    are_known
}
