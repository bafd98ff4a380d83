//! Tenant isolation, freedom from errors, and the authors' own invariants.

use std::sync::Arc;

use serde::Serialize;

use super::cross_tenant::{CrossTenantRole, cross_tenant_roles};
use super::progress::{Progress, Report};
use super::search::{Finding, Search};
use super::tenancy::TenancyRules;
use super::{Example, Subject};
use crate::check::bundle::Bundle;
use crate::check::decision::Decision;
use crate::check::engine::Engine;
use crate::check::mapping::{Count, Route, TenantScope, UnboundParameter};
use crate::check::policy::symbolic::{Formula, PolicyFormulas, RelevantPolicies, Solver, Universe};
use crate::check::policy::{RequestContext, Rule};
use crate::check::request::Request;
use crate::check::tenancy::Reach;
use crate::check::vocabulary::Permission;
use crate::common::input::{Problem, Problems};
use crate::common::refusal::Reason;

const ISOLATED: &str = "tenants are isolated";
/// The claim's name where no request can name a tenant, since the same proof then means less.
const ISOLATED_BY_APPLICATION: &str = "callers act only in their own tenant, but NO route or field names one: isolation rests on the application";

pub struct Proofs {
    /// None if the bundle has nothing to do with tenants.
    pub isolation: Option<Claim>,
    /// The claim that no policy can fail, followed by one for each invariant.
    pub others: Vec<Claim>,
    pub scope: TenantScope,
    pub unbound_parameters: Vec<UnboundParameter>,
    pub cross_tenant_roles: Vec<CrossTenantRole>,
    pub warnings: Problems,
}

impl Proofs {
    pub fn claims(&self) -> impl Iterator<Item = &Claim> {
        self.isolation.iter().chain(&self.others)
    }
}

pub struct Claim {
    pub name: String,
    /// Counterexamples, each with the name of the permission or policy that it is about.
    pub broken: Vec<(String, Example)>,
    /// Each permission or policy that could not be decided, and why.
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
    terms: &'p PolicyFormulas<'p>,
    tenancy: TenancyRules<'p>,
    search: Search<'p>,
    permissions: Vec<&'p Permission>,
}

pub fn prove(subject: &Subject, solver: &Solver, report: Report) -> Result<Proofs, Problems> {
    let bundle = &*subject.engine.bundle;
    let mut warnings = Problems::default();
    let invariant_policies = bundle.invariants(&subject.files, &mut warnings)?;
    let terms = &subject.terms()?;
    let invariants = &PolicyFormulas::of(&invariant_policies).map_err(Problem::error)?;
    let universe = &Universe::of(&bundle.vocabulary, &[terms, invariants])?;
    let relevant = RelevantPolicies(vec![&bundle.policies, &invariant_policies]);
    let prover = Prover {
        bundle,
        terms,
        tenancy: TenancyRules::of(&bundle.vocabulary, terms),
        search: Search { solver, universe, subjects: vec![subject], relevant },
        permissions: bundle.vocabulary.permissions.values().map(Arc::as_ref).collect(),
    };

    let scope = bundle.routes.tenant_scope();
    let names_tenants = scope.names_tenant != Count::default();
    let has_tenants = names_tenants || bundle.policies.knows_tenants();
    let isolation_steps = if has_tenants { prover.permissions.len() } else { 0 };
    let progress =
        &Progress::new(isolation_steps + terms.rules.len() + invariants.rules.len(), report);
    let isolation = has_tenants.then(|| prover.isolation(names_tenants, progress));
    let cross_tenant_roles = match has_tenants {
        true => cross_tenant_roles(&bundle.vocabulary, terms, &prover.tenancy, &prover.search),
        false => Vec::new(),
    };
    if !has_tenants {
        warnings.push(Problem::warning(
            "no route, policy or entity has a tenant, so isolation was not checked",
        ));
    }
    let mut others = vec![prover.no_policy_fails(progress, &mut warnings)];
    others.extend(progress.each(&invariants.rules, |(rule, formula)| {
        prover.invariant(rule, formula, &prover.covered_by(rule, invariants))
    }));
    let unbound_parameters = bundle.unbound_parameters();
    Ok(Proofs { isolation, others, scope, unbound_parameters, cross_tenant_roles, warnings })
}

impl Prover<'_> {
    fn isolation(&self, names_tenants: bool, progress: &Progress) -> Claim {
        let findings = progress.each(&self.permissions, |permission| {
            self.unknown_if_audited(permission).unwrap_or_else(|| self.isolation_of(permission))
        });
        let mut claim = Claim::new(ISOLATED);
        for (permission, finding) in self.permissions.iter().zip(findings) {
            claim.add(&permission.name, finding, false);
        }
        if !names_tenants && claim.verdict() == Verdict::Proved {
            ISOLATED_BY_APPLICATION.clone_into(&mut claim.name);
        }
        claim
    }

    fn isolation_of(&self, permission: &Permission) -> Finding {
        let outsider = self.tenancy.in_other_tenant.and(&self.tenancy.has_cross_tenant_role.not());
        // Usually a forbid settles it, which is a far smaller question and the same for many permissions.
        let forbidden = self.terms.some_rule(permission, true, None);
        if self.search.follows(permission, &outsider, &forbidden) == Ok(true) {
            return Finding::Holds;
        }
        let confirm = |_: &Example, _: &[Engine], decisions: &[Decision]| {
            decisions.iter().all(|decision| {
                let standing = decision.record.standing.as_ref();
                decision.crosses_tenants() && standing.is_some_and(|s| s.reach == Reach::Local)
            })
        };
        let allowed = outsider.and(&self.terms.allowed(permission));
        self.search.check(permission, &allowed, &Formula::any([]), &confirm)
    }

    /// A route in audit mode lets denials through, so no denial of its permission can be proved.
    fn unknown_if_audited(&self, permission: &Permission) -> Option<Finding> {
        let is_audited = |route: &&Route| {
            route.is_audited()
                && route.permissions().iter().any(|(needed, _)| needed.name == permission.name)
        };
        let route = self.bundle.routes.routes().iter().find(is_audited)?;
        Some(Finding::Unknown(format!(
            "`{}` is in audit mode, and lets denials through",
            route.name
        )))
    }

    /// Proves that no policy can fail. It also warns of policies that have no effect.
    fn no_policy_fails(&self, progress: &Progress, warnings: &mut Problems) -> Claim {
        let rules = Vec::from_iter(self.terms.rules.iter().enumerate());
        let results = progress.each(&rules, |(position, (rule, formula))| {
            let covered = self.covered_by(rule, self.terms);
            // Sharing one thing twice is no mistake, and each question is as large as the bundle.
            let useless = match rule.template() {
                Some(_) => Ok(None),
                None => self.why_useless(*position, rule, formula, &covered),
            };
            (self.never_fails(rule, formula, &covered), useless)
        });
        let mut claim = Claim::new("no policy can fail");
        for ((rule, _), (finding, useless)) in self.terms.rules.iter().zip(results) {
            claim.add(&rule.id, finding, true);
            let warning = match useless {
                Ok(why) => why.map(|why| format!("`{}` {why}", rule.id)),
                Err(why) => Some(format!("whether `{}` has any effect is unknown: {why}", rule.id)),
            };
            if let Some(text) = warning {
                warnings.push(Problem::warning(text).at(&rule.file, rule.span.clone()));
            }
        }
        claim
    }

    fn invariant(&self, rule: &Rule, formula: &Formula, covered: &[&Permission]) -> Claim {
        let when = if rule.is_forbid() { "never" } else { "always" };
        let mut claim = Claim::new(format!("invariant `{}`: {when} allowed", rule.id));
        let confirm = |example: &Example, engines: &[Engine], decisions: &[Decision]| {
            engines.iter().zip(decisions).all(|(engine, decision)| {
                decision.outcome.is_ok() == rule.is_forbid()
                    && invariant_applies(rule, example, engine, decision) == Some(true)
            })
        };
        let Self { search, tenancy, .. } = self;
        for permission in covered {
            let allowed = self.terms.allowed(permission);
            let finding = match rule.is_forbid() {
                true => self.unknown_if_audited(permission).unwrap_or_else(|| {
                    let broken = formula.and(&allowed).and(&tenancy.has_only_granting_roles);
                    search.check(permission, &broken, &Formula::any([]), &confirm)
                }),
                false => {
                    search.check_both_role_sets(permission, (formula, &allowed), tenancy, &confirm)
                }
            };
            claim.add(&permission.name, finding, !rule.is_forbid());
        }
        // An invariant that never applies, or that fails wherever it would, holds vacuously.
        if self.follows_for_all(covered, |_| (formula.clone(), Formula::any([]))) != Ok(false) {
            claim.unknown.push((rule.id.to_string(), "it may describe no request".to_owned()));
        }
        claim
    }

    fn covered_by(&self, rule: &Rule, terms: &PolicyFormulas) -> Vec<&Permission> {
        self.permissions.iter().copied().filter(|p| terms.covers(rule, &p.name)).collect()
    }

    fn never_fails(&self, rule: &Rule, formula: &Formula, covered: &[&Permission]) -> Finding {
        if let Some(why) = formula.why_unmodelled() {
            return Finding::Unknown(why);
        }
        let confirm = |_: &Example, _: &[Engine], decisions: &[Decision]| {
            decisions.iter().all(|decision| {
                decision.reason() == Reason::PolicyError.name()
                    && decision.record.deciding_policies().contains(&&*rule.id)
            })
        };
        if !formula.can_fail() {
            return Finding::Holds;
        }
        let mut worst = Finding::Holds;
        for permission in covered {
            match self.search.check(permission, &Formula::all([]), &formula.evaluates(), &confirm) {
                Finding::Holds => {}
                Finding::Unknown(why) => {
                    worst = Finding::Unknown(format!(
                        "{why}; it has arithmetic that may overflow, so first test that the operands are in range"
                    ));
                }
                broken => return broken,
            }
        }
        worst
    }

    fn why_useless(
        &self,
        position: usize,
        rule: &Rule,
        formula: &Formula,
        covered: &[&Permission],
    ) -> Result<Option<&'static str>, String> {
        let terms = self.terms;
        let is_redundant = self.follows_for_all(covered, |permission| {
            let opposed = terms.some_rule(permission, !rule.is_forbid(), None);
            let matters = formula.and(&if rule.is_forbid() { opposed } else { opposed.not() });
            (matters, terms.some_rule(permission, rule.is_forbid(), Some(position)))
        })?;
        Ok(match is_redundant {
            false => None,
            true if self.follows_for_all(covered, |_| (formula.clone(), Formula::any([])))? => {
                Some("can never apply")
            }
            true => Some("adds nothing: without it, every decision would be the same"),
        })
    }

    /// Whether an implication holds for each permission. `question` returns its premise and
    /// conclusion.
    fn follows_for_all(
        &self,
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
fn invariant_applies(
    rule: &Rule,
    example: &Example,
    engine: &Engine,
    Decision { record, .. }: &Decision,
) -> Option<bool> {
    let owned = example.request();
    let raw = owned.as_raw();
    let request = &mut Request::parse(&raw).ok()?;
    request.path.trim(record.trim);
    let caller = record.caller.as_ref()?;
    let method = if record.route.is_some() { record.method } else { raw.method };
    let request_context = RequestContext {
        request,
        method,
        client_address: raw.client_address,
        caller,
        unknown: &[],
    };
    let (access, standing) = (record.accesses.first()?, record.standing.as_ref()?);
    // A "never" invariant is about the roles that can grant. An "always" invariant must also apply
    // with the roles that only deny added.
    let mut principals = standing.principals().take(if rule.is_forbid() { 1 } else { usize::MAX });
    Some(principals.all(|principal| {
        let tenant = standing.tenant.as_deref();
        engine.bundle.policies.applies(rule, principal, access, tenant, &request_context)
    }))
}
