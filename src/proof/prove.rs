//! Tenant isolation, freedom from errors, and the authors' own invariants.

use std::sync::Arc;

use serde::Serialize;

use super::search::{Finding, Search};
use super::{Example, Progress, Subject};
use crate::bundle::Bundle;
use crate::decision::Decision;
use crate::engine::Engine;
use crate::input::{Problem, Problems};
use crate::mapping::{Mode, Route};
use crate::policy::symbolic::{Formula, Mentions, Solver, Terms, Universe};
use crate::policy::{Circumstances, Rule};
use crate::refusal::Reason;
use crate::request::Request;
use crate::tenancy::Reach;
use crate::vocabulary::Permission;

#[derive(Default)]
pub struct Proofs {
    pub claims: Vec<Claim>,
    pub warnings: Problems,
}

pub struct Claim {
    pub name: String,
    /// By the permission or policy that breaks it.
    pub broken: Vec<(String, Example)>,
    pub unknown: Vec<(String, String)>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Proved,
    Failed,
    Unknown,
}

impl Claim {
    fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), broken: Vec::new(), unknown: Vec::new() }
    }

    pub fn verdict(&self) -> Verdict {
        match (self.broken.is_empty(), self.unknown.is_empty()) {
            (true, true) => Verdict::Proved,
            (true, false) => Verdict::Unknown,
            (false, _) => Verdict::Failed,
        }
    }

    fn add(&mut self, about: &str, finding: Finding, should_allow: bool) {
        match finding {
            Finding::Holds => {}
            Finding::Broken(example) => {
                self.broken.push((about.to_owned(), Example { should_allow, ..*example }))
            }
            Finding::Unknown(why) => self.unknown.push((about.to_owned(), why)),
        }
    }
}

struct Prover<'p> {
    bundle: &'p Bundle,
    terms: &'p Terms<'p>,
    search: Search<'p>,
}

pub fn prove(
    subject: &Subject,
    solver: &mut Solver,
    progress: Progress,
) -> Result<Proofs, Problems> {
    let (bundle, mut proofs) = (&*subject.engine.bundle, Proofs::default());
    let written = bundle.invariants(&subject.files, &mut proofs.warnings)?;
    let (terms, invariants) = (subject.terms()?, Terms::of(&written).map_err(Problem::error)?);
    let (universe, mentions) =
        (&Universe::of(&bundle.vocabulary)?, Mentions(vec![&bundle.policies, &written]));
    let mut prover = Prover {
        bundle,
        terms: &terms,
        search: Search { solver, universe, subjects: vec![subject], mentions },
    };
    let permissions = Vec::from_iter(bundle.vocabulary.permissions.values().map(Arc::as_ref));
    let steps = permissions.len() + terms.rules.len();

    let names_tenants = bundle
        .routes
        .routes()
        .iter()
        .flat_map(|route| route.permissions())
        .any(|(_, names_tenant)| names_tenant);
    let mut isolation = (names_tenants || bundle.policies.knows_tenants())
        .then(|| Claim::new("tenants are isolated"));
    if isolation.is_none() {
        proofs.warnings.push(Problem::warning(
            "no route, policy or entity has a tenant, so isolation was not checked",
        ));
    }
    let title = |rule: &Rule| {
        format!(
            "invariant `{}`: {} allowed",
            rule.id,
            if rule.is_forbid() { "never" } else { "always" }
        )
    };
    let mut own = Vec::from_iter(invariants.rules.iter().map(|(rule, _)| Claim::new(title(rule))));
    let mut errors = Claim::new("no policy can fail");
    for (done, permission) in permissions.iter().enumerate() {
        progress(done, steps);
        let is_audited = |route: &&Route| {
            route.options.mode.is_some_and(|mode| mode != Mode::Enforce)
                && route.permissions().iter().any(|(own, _)| own.name == permission.name)
        };
        let audited = bundle.routes.routes().iter().find(is_audited);
        let let_through = || {
            audited.map(|route| {
                Finding::Unknown(format!(
                    "`{}` is in audit mode, and lets denials through",
                    route.name
                ))
            })
        };
        isolation.iter_mut().for_each(|claim| {
            claim.add(
                &permission.name,
                let_through().unwrap_or_else(|| prover.isolation(permission)),
                false,
            )
        });
        for (position, rule, formula) in invariants.covering(&permission.name) {
            let finding = let_through()
                .filter(|_| rule.is_forbid())
                .unwrap_or_else(|| prover.invariant(permission, rule, formula));
            own.get_mut(position).into_iter().zip([finding]).for_each(|(claim, finding)| {
                claim.add(&permission.name, finding, !rule.is_forbid())
            });
        }
    }
    for (position, (rule, formula)) in terms.rules.iter().enumerate() {
        progress(permissions.len() + position, steps);
        let covered = Vec::from_iter(
            permissions.iter().copied().filter(|permission| terms.covers(rule, &permission.name)),
        );
        errors.add(&rule.id, prover.never_fails(rule, formula, &covered), true);
        let problem = match prover.why_useless(position, rule, formula, &covered) {
            Ok(why) => why.map(|why| format!("`{}` {why}", rule.id)),
            Err(why) => Some(format!("whether `{}` has any effect is unknown: {why}", rule.id)),
        };
        problem.into_iter().for_each(|text| {
            proofs.warnings.push(Problem::warning(text).at(&rule.file, rule.span.clone()))
        });
    }
    // One that cannot apply, or fails where it would, is true of nothing.
    for ((rule, formula), claim) in invariants.rules.iter().zip(&mut own) {
        let covered = Vec::from_iter(
            permissions
                .iter()
                .copied()
                .filter(|permission| invariants.covers(rule, &permission.name)),
        );
        if prover.for_all(&covered, |_| (formula.clone(), Formula::any([]))) != Ok(false) {
            claim.unknown.push((rule.id.to_string(), "it may describe no request".to_owned()));
        }
    }
    proofs.claims = isolation.into_iter().chain([errors]).chain(own).collect();
    Ok(proofs)
}

impl Prover<'_> {
    fn isolation(&mut self, permission: &Permission) -> Finding {
        let vocabulary = &self.bundle.vocabulary;
        let crossing =
            Vec::from_iter(vocabulary.roles.keys().filter(|role| vocabulary.crosses_tenants(role)));
        let foreign = Formula::parse(
            "resource has tenant && !(principal has tenant && principal.tenant == resource.tenant)",
        );
        let stranger = foreign.and(&self.terms.given_role(crossing.iter().copied()).not());
        // Usually a forbid settles it, which is a far smaller question and the same for many permissions.
        if self.search.follows(permission, &stranger, &self.terms.some_rule(permission, true, None))
            == Ok(true)
        {
            return Finding::Holds;
        }
        let confirm = |_: &Example, _: &[Engine], decisions: &[Decision]| {
            decisions.iter().all(|decision| {
                decision.crosses_tenants()
                    && decision.record.standing.as_ref().is_some_and(|s| s.reach == Reach::Local)
            })
        };
        self.search.check(
            permission,
            &stranger.and(&self.terms.allowed(permission)),
            &Formula::any([]),
            &confirm,
        )
    }

    fn invariant(&mut self, permission: &Permission, rule: &Rule, formula: &Formula) -> Finding {
        let allowed = self.terms.allowed(permission);
        let (given, claim) = if rule.is_forbid() {
            (formula.and(&allowed), Formula::any([]))
        } else {
            (formula.clone(), allowed)
        };
        let confirm = |example: &Example, engines: &[Engine], decisions: &[Decision]| {
            engines.iter().zip(decisions).all(|(engine, decision)| {
                decision.outcome.is_ok() == rule.is_forbid()
                    && describes(rule, example, engine, decision) == Some(true)
            })
        };
        self.search.check(permission, &given, &claim, &confirm)
    }

    fn never_fails(&mut self, rule: &Rule, formula: &Formula, covered: &[&Permission]) -> Finding {
        if let Some(why) = formula.depends_on_listing() {
            return Finding::Unknown(why);
        }
        let confirm = |_: &Example, _: &[Engine], decisions: &[Decision]| {
            decisions.iter().all(|decision| {
                decision.reason() == Reason::PolicyError.name()
                    && decision.record.deciding_policies().contains(&&*rule.id)
            })
        };
        let mut worst = Finding::Holds;
        for permission in covered.iter().filter(|_| formula.can_fail()) {
            match self.search.check(permission, &Formula::all([]), &formula.evaluates(), &confirm) {
                Finding::Holds => {}
                unknown @ Finding::Unknown(_) => worst = unknown,
                broken => return broken,
            }
        }
        worst
    }

    fn why_useless(
        &mut self,
        position: usize,
        rule: &Rule,
        formula: &Formula,
        covered: &[&Permission],
    ) -> Result<Option<&'static str>, String> {
        let terms = self.terms;
        let is_idle = self.for_all(covered, |permission| {
            let opposed = terms.some_rule(permission, !rule.is_forbid(), None);
            let matters = formula.and(&if rule.is_forbid() { opposed } else { opposed.not() });
            (matters, terms.some_rule(permission, rule.is_forbid(), Some(position)))
        })?;
        Ok(match is_idle {
            false => None,
            true if self.for_all(covered, |_| (formula.clone(), Formula::any([])))? => {
                Some("can never apply")
            }
            true => Some("adds nothing: without it, every decision would be the same"),
        })
    }

    /// `question` gives what is given and what is claimed.
    fn for_all(
        &mut self,
        permissions: &[&Permission],
        question: impl Fn(&Permission) -> (Formula, Formula),
    ) -> Result<bool, String> {
        for permission in permissions {
            let (given, claim) = question(permission);
            if !self.search.follows(permission, &given, &claim)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// Whether the invariant is about this request. None if policies were never asked.
fn describes(
    rule: &Rule,
    example: &Example,
    engine: &Engine,
    Decision { record, .. }: &Decision,
) -> Option<bool> {
    let owned = example.request();
    let raw = owned.as_raw();
    let (request, caller) = (&Request::parse(&raw).ok()?, record.caller.as_ref()?);
    let method = if record.route.is_some() { record.method } else { raw.method };
    let circumstances =
        Circumstances { request, method, client_address: raw.client_address, caller, unknown: &[] };
    Some(engine.bundle.policies.applies(
        rule,
        record.standing.as_ref()?.principals().next()?,
        record.accesses.first()?,
        record.tenant.as_deref(),
        &circumstances,
    ))
}
