//! Searches for a request that breaks a claim. One that the solver finds counts only once the real
//! engine has confirmed it.

use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

use super::Subject;
use super::example::{DirectAccess, Example};
use super::tenancy::TenancyRules;
use crate::check::decision::Decision;
use crate::check::dry_run::suite::DEFAULT_TIME;
use crate::check::engine::Engine;
use crate::check::mapping::{Purpose, Route, Sample};
use crate::check::policy::symbolic::{
    Formula, Model, QueryScope, RelevantPolicies, Solver, Universe,
};
use crate::check::vocabulary::{AttributeType, PRINCIPAL_TYPES, Permission};

const MAX_ROUTES_TRIED: usize = 4;

pub enum Finding {
    Holds,
    Broken(Box<Example>),
    Unknown(String),
}

/// Whether an example, decided by each subject's engine, really breaks the claim.
pub type Confirm<'c> = &'c dyn Fn(&Example, &[Engine], &[Decision]) -> bool;

pub struct Search<'s> {
    pub solver: &'s Solver,
    pub universe: &'s Universe,
    pub subjects: Vec<&'s Subject>,
    pub relevant: RelevantPolicies<'s>,
}

impl Search<'_> {
    /// Whether `given` implies `claim`, for every type of principal.
    pub fn follows(
        &self,
        permission: &Permission,
        given: &Formula,
        claim: &Formula,
    ) -> Result<bool, String> {
        for principal_type in PRINCIPAL_TYPES {
            if !self.solver.follows(
                QueryScope { universe: self.universe, principal_type, permission },
                given,
                claim,
            )? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Whether some request may satisfy the formula. If the solver cannot tell, the answer is yes.
    pub fn may_happen(&self, permission: &Permission, formula: &Formula) -> bool {
        self.follows(permission, formula, &Formula::any([])) != Ok(true)
    }

    /// Like [`Self::check`], for a claim that must hold for both sets of roles that the engine
    /// evaluates a caller with. [`TenancyRules`] describes the two.
    pub fn check_both_role_sets(
        &self,
        permission: &Permission,
        (given, claim): (&Formula, &Formula),
        tenancy: &TenancyRules,
        confirm: Confirm,
    ) -> Finding {
        let with_granting_roles = given.and(&tenancy.has_only_granting_roles);
        match self.check(permission, &with_granting_roles, claim, confirm) {
            // Only for a visitor can the second set be a mix of roles that was not just checked.
            Finding::Holds
                if self.may_happen(permission, &tenancy.is_visiting.and(&with_granting_roles)) =>
            {
                self.check(permission, given, claim, confirm)
            }
            finding => finding,
        }
    }

    /// Proves that `given` implies `claim`, or finds a confirmed example where it does not.
    pub fn check(
        &self,
        permission: &Permission,
        given: &Formula,
        claim: &Formula,
        confirm: Confirm,
    ) -> Finding {
        let mut finding = Finding::Holds;
        for principal_type in PRINCIPAL_TYPES {
            let query_scope = QueryScope { universe: self.universe, principal_type, permission };
            finding = match self.solver.follows(query_scope, given, claim) {
                Ok(true) => continue,
                Ok(false) => match self.find_example(query_scope, given, claim, confirm) {
                    Ok(Some(example)) => return Finding::Broken(example.into()),
                    Ok(None) => Finding::Unknown(
                        "the solver finds an exception, but no request that shows it on the engine"
                            .to_owned(),
                    ),
                    Err(why) => Finding::Unknown(why),
                },
                Err(why) => return Finding::Unknown(why),
            };
        }
        finding
    }

    /// Finds the most natural counterexample that the engine confirms. It prefers a caller with a
    /// tenant and only roles, a real route, and the bundle's own entity data.
    fn find_example(
        &self,
        query_scope: QueryScope,
        given: &Formula,
        claim: &Formula,
        confirm: Confirm,
    ) -> Result<Option<Example>, String> {
        let permission = query_scope.permission.name.as_str();
        let routes = self.routes_for(permission);
        let mut fallback = None;
        for preference in &self.preferences(query_scope.permission) {
            let preferred = given.and(preference);
            let mut candidates = Vec::from_iter(
                routes.iter().map(|(route, sample)| (Some(*route), self.on_route(route, sample))),
            );
            // The last resort asks for the permission directly, on no route.
            candidates.push((None, Formula::all([])));
            for (route, on_route) in candidates {
                let constraints = preferred.and(&on_route);
                let model =
                    self.solver.counterexample(query_scope, &constraints, claim, &self.relevant)?;
                let Some(model) = model else { continue };
                let Some(example) = example_from(&model, permission, route) else { continue };
                let Some(example) = self.confirm_and_simplify(example, &model, confirm) else {
                    continue;
                };
                if example.entities.is_empty() && (route.is_some() || routes.is_empty()) {
                    return Ok(Some(example));
                }
                fallback.get_or_insert(example);
            }
            if fallback.is_some() {
                break;
            }
        }
        Ok(fallback)
    }

    /// A few routes that need just this permission, each with a request that matches it.
    fn routes_for(&self, permission: &str) -> Vec<(&Route, Sample)> {
        let routes = self.subjects.iter().flat_map(|subject| subject.engine.bundle.routes.routes());
        routes
            .filter_map(|route| Some((route, route.sample(permission, None, None, |_| None)?)))
            .take(MAX_ROUTES_TRIED)
            .collect()
    }

    /// Constraints that make an example look natural, in the order to try them. The last is empty.
    fn preferences(&self, permission: &Permission) -> [Formula; 5] {
        let typical_request = self.typical_request();
        let typical_caller =
            Formula::parse(r#"principal has tenant && !(context.auth_method == "opaque_token")"#);
        let resource_type = self
            .subjects
            .iter()
            .find_map(|subject| subject.engine.bundle.vocabulary.types.get(&permission.type_name));
        let no_attributes = resource_type
            .into_iter()
            .flat_map(|shape| {
                shape.attributes.keys().filter(|name| !shape.required.contains(*name))
            })
            .map(|name| Formula::parse(&format!("resource has {name:?}")).not());
        let no_extras =
            Formula::all(no_attributes.chain([Formula::parse("principal.permissions.isEmpty()")]));
        [
            typical_caller.and(&no_extras).and(&typical_request),
            typical_caller.and(&typical_request),
            typical_caller,
            typical_request,
            Formula::all([]),
        ]
    }

    /// A plausible path and method, and a plausible time and host if a policy reads them.
    fn typical_request(&self) -> Formula {
        let mut conditions = vec![
            r#"context.path like "/*" && !(context.path like "*/") && ["GET", "POST", "PUT", "PATCH", "DELETE"].contains(context.method)"#,
        ];
        if self.relevant.context("time") {
            conditions.push(
                r#"context.time > datetime("2026-01-01") && context.time < datetime("2036-01-01")"#,
            );
        }
        if self.relevant.context("host") {
            conditions.push(r#"context.host like "a*" && !(context.host like "*.")"#);
        }
        let declared =
            self.subjects.iter().flat_map(|subject| &subject.engine.bundle.vocabulary.context);
        let supplied = declared.filter(|(name, _)| self.relevant.context(name));
        let supplied = supplied.filter_map(|(name, kind)| suppliable(name, kind));
        Formula::all(conditions.into_iter().map(Formula::parse).chain(supplied))
    }

    /// Says that the request is the route's sample, with a credential that the route accepts.
    fn on_route(&self, route: &Route, sample: &Sample) -> Formula {
        let kinds = route.credentials.as_ref().map(|kinds| {
            Formula::any(kinds.iter().map(|kind| Formula::context_is("auth_method", kind.name())))
        });
        let fields = [("method", sample.method.clone()), ("path", sample.path())];
        let fields = fields.iter().filter(|(name, _)| self.relevant.context(name));
        Formula::all(fields.map(|(name, value)| Formula::context_is(name, value)).chain(kinds))
    }

    /// Runs the example on the real engines, with the solver's entity data if it needs that, and then
    /// removes whatever it can do without. None if the engines do not confirm it.
    fn confirm_and_simplify(
        &self,
        mut example: Example,
        model: &Model,
        confirm: Confirm,
    ) -> Option<Example> {
        let is_confirmed = |example: &Example, engines: &[Engine]| {
            confirmed_outcomes(example, engines, confirm).is_some()
        };
        let mut engines =
            Vec::from_iter(self.subjects.iter().map(|subject| subject.engine.clone()));
        if !is_confirmed(&example, &engines) {
            // The first entity is the resource, which alone is often enough.
            let (with_entities, entities) =
                [1, model.entities.len()].into_iter().find_map(|count| {
                    let entities = model.entities.get(..count)?;
                    let engines = self.engines_with(entities)?;
                    is_confirmed(&example, &engines).then_some((engines, entities))
                })?;
            engines = with_entities;
            example.entities = entities.to_vec();
        }
        while let Some(simpler) =
            example.simplifications().into_iter().find(|simpler| is_confirmed(simpler, &engines))
        {
            example = simpler;
        }
        example.outcomes = confirmed_outcomes(&example, &engines, confirm)?;
        Some(example)
    }

    fn engines_with(&self, entities: &[serde_json::Value]) -> Option<Vec<Engine>> {
        self.subjects.iter().map(|subject| subject.with_entities(entities)).collect()
    }
}

/// Keeps a declared field of `context` to values that a request can spell.
fn suppliable(name: &str, kind: &AttributeType) -> Option<Formula> {
    let condition = match kind {
        AttributeType::String => r#"X != """#,
        AttributeType::Long => "X > -9007199254740991 && X < 9007199254740991",
        AttributeType::Extension("datetime") => {
            r#"X > datetime("1971-01-01") && X < datetime("3000-01-01")"#
        }
        AttributeType::Extension("duration") => {
            r#"X > duration("-100000d") && X < duration("100000d")"#
        }
        _ => return None,
    };
    let condition = condition.replace('X', &format!("context[{name:?}]"));
    Some(Formula::parse(&format!("if context has {name:?} then {condition} else true")))
}

/// A summary of each engine's decision on the example, or None if they do not break the claim.
fn confirmed_outcomes(
    example: &Example,
    engines: &[Engine],
    confirm: Confirm,
) -> Option<Vec<String>> {
    let decisions = Vec::from_iter(engines.iter().map(|engine| example.decide(engine)));
    if !confirm(example, engines, &decisions) {
        return None;
    }
    Some(decisions.iter().map(Decision::summary).collect())
}

/// Turns the solver's model into a request on `route`, or without one into a direct access.
fn example_from(model: &Model, permission: &str, route: Option<&Route>) -> Option<Example> {
    let caller = Some(model.caller.clone());
    let context = |name: &str| model.context.get(name).map(String::as_str);
    let mut example = match route {
        Some(route) => {
            let value = |purpose: &Purpose| match purpose {
                Purpose::Attribute(name) => model.attributes.get(name).cloned(),
                Purpose::Context(name) => model.declared_context.get(name).cloned(),
                Purpose::Id => None,
            };
            let sample =
                route.sample(permission, model.tenant.as_deref(), model.id.as_deref(), value)?;
            Example::of(caller, &sample)
        }
        None => Example {
            caller,
            method: context("method").unwrap_or("POST").to_owned(),
            url: context("path").unwrap_or("/").to_owned(),
            direct_access: Some(DirectAccess {
                permission: permission.to_owned(),
                tenant: model.tenant.clone(),
                id: model.id.clone(),
                context: model.declared_context.clone(),
            }),
            ..Example::default()
        },
    };
    if example.url.starts_with('/') {
        example.url.insert_str(0, context("host").unwrap_or_default());
    }
    example.time = time_of(model);
    example.client_address = model.client_address;
    example.peer = context("peer").map(str::to_owned);
    Some(example)
}

/// The solver does not know that the weekday follows from the time, so this moves the time forward
/// to the weekday that it chose.
fn time_of(model: &Model) -> Option<Timestamp> {
    let Some(wanted) = model.weekday else { return model.time };
    let start = model.time.unwrap_or(DEFAULT_TIME);
    let weekday = |time| i64::from(Offset::UTC.to_datetime(time).weekday().to_monday_one_offset());
    (0..7)
        .filter_map(|day| start.checked_add(SignedDuration::from_hours(24 * day)).ok())
        .find(|time| weekday(*time) == wanted)
}
