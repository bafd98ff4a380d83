//! Parses a bundle's policies, names them, and validates them in strict mode.

use std::collections::HashMap;
use std::ops::Range;

use cedar_policy::{PolicyId, PolicySet, Schema, ValidationMode, ValidationWarning, Validator};
use cedar_policy_core::ast::{self};
use miette::Diagnostic;

use super::nesting::{self, MAX_DEPTH};
use super::prevalidation::Prevalidator;
use super::rule::Rule;
use super::syntax;
use super::values::Types;
use crate::check::vocabulary::{BUILT_IN_CONTEXT, DELEGATION_CONTEXT, Vocabulary};
use crate::common::input::{Problem, Problems, SourceFile, did_you_mean};

/// `a is T in b` stands for two copies of `a`, so a short text can expand without end.
const MAX_EXPRESSIONS: usize = 100_000;

/// `files` pairs each file with its path inside the bundle.
pub fn parse(files: &[(&str, SourceFile)], problems: &mut Problems) -> Vec<Rule> {
    let mut rules = Vec::new();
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
        for template in set.templates() {
            let problem =
                Problem::error("templates are not supported, and this one would never apply");
            problems.push(problem.at(file, span(template.loc())).help("replace each ?slot"));
        }
        let mut policies: Vec<_> =
            set.policies().map(|policy| (span(policy.loc()), policy)).collect();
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
            rules.push(Rule { id: id.into(), file: file.clone(), span, policy, step_up });
        }
    }
    rules
}

pub fn validate(
    rules: &[Rule],
    schema: Schema,
    vocabulary: &Vocabulary,
    types: &Types,
    problems: &mut Problems,
) {
    let mut by_id: HashMap<PolicyId, &Rule> = HashMap::new();
    let mut set = PolicySet::new();
    let attributes = vocabulary.attribute_names();
    let context = vocabulary.context.keys().map(String::as_str).chain(BUILT_IN_CONTEXT);
    let context = Vec::from_iter(context.chain(DELEGATION_CONTEXT));
    let mut prevalidator = Prevalidator::new(schema.as_ref());
    for rule in rules {
        if let Some(first) = by_id.get(&PolicyId::new(&rule.id)) {
            let (line, _) = first.file.position(first.span.start);
            let message = format!("the id `{}` is taken by {}:{line}", rule.id, first.file.name);
            problems.push(Problem::error(message).at(&rule.file, rule.span.clone()));
            continue;
        }
        by_id.insert(PolicyId::new(&rule.id), rule);
        let actions_are_known = check_names(rule, vocabulary, types, problems);
        let attributes_are_known = check_attributes(rule, &attributes, &context, problems);
        if actions_are_known
            && attributes_are_known
            && !prevalidator.is_clean(rule)
            && let Err(error) = set.add(rule.policy.clone().into())
        {
            problems.push(Problem::error(error.to_string()).at(&rule.file, rule.span.clone()));
        }
    }
    let result = Validator::new(schema).validate(&set, ValidationMode::Strict);
    let errors = result.validation_errors().map(|e| (true, e.policy_id(), e as &dyn Diagnostic));
    let warnings = result.validation_warnings().map(|warning| {
        let never_applies = matches!(
            warning,
            ValidationWarning::ImpossiblePolicy(_) | ValidationWarning::InvalidActionApplication(_)
        );
        let is_meant_to_forbid =
            by_id.get(warning.policy_id()).is_some_and(|r| r.is_forbid() && !r.is_switched_off());
        (never_applies && is_meant_to_forbid, warning.policy_id(), warning as &dyn Diagnostic)
    });
    // Cedar reports a mistake again for each principal type and action, so keep one for each
    // position.
    let mut distinct = std::collections::BTreeMap::new();
    for (is_error, id, diagnostic) in errors.chain(warnings) {
        let severity = if is_error { Problem::error } else { Problem::warning };
        let Some(rule) = by_id.get(id) else {
            problems.push(severity(diagnostic.to_string()));
            continue;
        };
        let start =
            diagnostic.labels().and_then(|mut labels| labels.next()).map(|label| label.offset());
        let problem = to_problem(severity, diagnostic, &rule.file, rule.span.clone());
        distinct.entry((!is_error, &rule.file.name, rule.span.start, start)).or_insert(problem);
    }
    distinct.into_values().for_each(|problem| problems.push(problem));
}

/// Reports unknown roles and actions, and returns whether all actions are known. Cedar accepts any
/// id of an entity type, so a misspelt role would silently match nobody.
fn check_names(
    rule: &Rule,
    vocabulary: &Vocabulary,
    types: &Types,
    problems: &mut Problems,
) -> bool {
    let mut actions_are_known = true;
    for uid in rule.entity_literals() {
        let name: &str = uid.eid().as_ref();
        if types.role_name(uid).is_some_and(|role| !vocabulary.roles.contains_key(role)) {
            problems.push(rule.problem_at(vocabulary.unknown_role(name), uid));
        } else if *uid == types.action(name)
            && !vocabulary.is_grant(name)
            && let Err(problem) = vocabulary.permission(name)
        {
            problems.push(rule.problem_at(problem, uid));
            actions_are_known = false;
        }
    }
    actions_are_known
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
        let known = if syntax::is_var(of, ast::Var::Context) { context } else { declared };
        for name in names
            .into_iter()
            .filter(|name| !known.contains(&name.as_str()) && !is_in_a_record(name))
        {
            let span = expr.source_loc().map_or(rule.span.clone(), |loc| loc.start()..loc.end());
            let problem =
                Problem::error(format!("unknown attribute `{name}`")).at(&rule.file, span);
            problems.push(problem.maybe_help(did_you_mean(name, known)));
            are_known = false;
        }
    }
    are_known
}

fn to_problem(
    severity: fn(String) -> Problem,
    diagnostic: &dyn Diagnostic,
    file: &SourceFile,
    fallback: Range<usize>,
) -> Problem {
    let label = diagnostic.labels().and_then(|mut labels| labels.next());
    let span =
        label.as_ref().map_or(fallback, |label| label.offset()..label.offset() + label.len());
    let expected = label.as_ref().and_then(|label| label.label()).map(str::to_owned);
    let help = diagnostic.help().map(|help| help.to_string()).or(expected);
    severity(diagnostic.to_string()).at(file, span).maybe_help(help)
}
