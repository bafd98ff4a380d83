//! Looks for a request that breaks a claim, and believes none that the real engine does not confirm.

use jiff::SignedDuration;
use jiff::tz::Offset;

use super::Subject;
use super::example::{DirectAccess, Example};
use super::tenancy::TenancyRules;
use crate::check::decision::Decision;
use crate::check::dry_run::suite::DEFAULT_TIME;
use crate::check::engine::Engine;
use crate::check::mapping::{Route, Sample};
use crate::check::policy::symbolic::{Formula, Mentions, Model, Setting, Solver, Universe};
use crate::check::vocabulary::{PRINCIPAL_TYPES, Permission};

const ROUTES_TRIED: usize = 4;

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
    pub mentions: Mentions<'s>,
}

impl Search<'_> {
    /// For every kind of caller.
    pub fn follows(
        &self,
        permission: &Permission,
        given: &Formula,
        claim: &Formula,
    ) -> Result<bool, String> {
        for principal_type in PRINCIPAL_TYPES {
            if !self.solver.follows(
                Setting { universe: self.universe, principal_type, permission },
                given,
                claim,
            )? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Whether some request may fit the formula. Without an answer, it may.
    pub fn may_happen(&self, permission: &Permission, formula: &Formula) -> bool {
        self.follows(permission, formula, &Formula::any([])) != Ok(true)
    }

    /// For a claim that must hold in both of the engine's readings of a caller, if `given` does.
    pub fn check_both_readings(
        &self,
        permission: &Permission,
        (given, claim): (&Formula, &Formula),
        tenancy: &TenancyRules,
        confirm: Confirm,
    ) -> Finding {
        let first_reading = given.and(&tenancy.holds_only_what_it_may);
        match self.check(permission, &first_reading, claim, confirm) {
            // Only a visitor's second reading can be one that no first reading is.
            Finding::Holds
                if self.may_happen(permission, &tenancy.is_visiting.and(&first_reading)) =>
            {
                self.check(permission, given, claim, confirm)
            }
            finding => finding,
        }
    }

    pub fn check(
        &self,
        permission: &Permission,
        given: &Formula,
        claim: &Formula,
        confirm: Confirm,
    ) -> Finding {
        let mut finding = Finding::Holds;
        for principal_type in PRINCIPAL_TYPES {
            let setting = Setting { universe: self.universe, principal_type, permission };
            finding = match self.solver.follows(setting, given, claim) {
                Ok(true) => continue,
                Ok(false) => match self.example(setting, given, claim, confirm) {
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

    /// Prefers a caller with roles alone and a tenant, a real route, and the bundle's own entity data.
    fn example(
        &self,
        setting: Setting,
        given: &Formula,
        claim: &Formula,
        confirm: Confirm,
    ) -> Result<Option<Example>, String> {
        let (name, subjects) = (setting.permission.name.as_str(), self.subjects.clone());
        let routes = subjects.iter().flat_map(|subject| subject.engine.bundle.routes.routes());
        let routes = Vec::from_iter(
            routes
                .filter_map(|route| Some((route, route.sample(name, None, None, |_| None)?)))
                .take(ROUTES_TRIED),
        );
        let mut usual = vec![
            r#"context.path like "/*" && !(context.path like "*/") && ["GET", "POST", "PUT", "PATCH", "DELETE"].contains(context.method)"#,
        ];
        usual.extend(self.mentions.context("time").then_some(
            r#"context.time > datetime("2026-01-01") && context.time < datetime("2036-01-01")"#,
        ));
        usual.extend(
            self.mentions
                .context("host")
                .then_some(r#"context.host like "a*" && !(context.host like "*.")"#),
        );
        let usual = Formula::all(usual.into_iter().map(Formula::parse));
        let likely =
            Formula::parse(r#"principal has tenant && !(context.auth_method == "opaque_token")"#);
        let kind = subjects.iter().find_map(|subject| {
            subject.engine.bundle.vocabulary.types.get(&setting.permission.type_name)
        });
        let lacking = kind
            .into_iter()
            .flat_map(|kind| kind.attributes.keys())
            .map(|name| Formula::parse(&format!("resource has {name:?}")).not());
        let plain =
            Formula::all(lacking.chain([Formula::parse("principal.permissions.isEmpty()")]));
        let wishes =
            [likely.and(&plain).and(&usual), likely.and(&usual), likely, usual, Formula::all([])];
        let mut fallback = None;
        for wish in &wishes {
            let wished = given.and(wish);
            let mut places = Vec::from_iter(
                routes.iter().map(|(route, sample)| (Some(*route), self.on_route(route, sample))),
            );
            places.push((None, Formula::all([])));
            for (route, place) in places {
                let Some(model) = self.solver.counterexample(
                    setting,
                    &wished.and(&place),
                    claim,
                    &self.mentions,
                )?
                else {
                    continue;
                };
                match describe(&model, name, route)
                    .and_then(|example| self.confirmed(example, &model, confirm))
                {
                    Some(example)
                        if example.entities.is_empty()
                            && (route.is_some() || routes.is_empty()) =>
                    {
                        return Ok(Some(example));
                    }
                    found => fallback = fallback.or(found),
                }
            }
            if fallback.is_some() {
                break;
            }
        }
        Ok(fallback)
    }

    fn on_route(&self, route: &Route, sample: &Sample) -> Formula {
        let kinds = route.credentials.as_ref().map(|kinds| {
            Formula::any(kinds.iter().map(|kind| Formula::context_is("auth_method", kind.name())))
        });
        let fields = [("method", sample.method.clone()), ("path", sample.path())];
        let fields = fields.iter().filter(|(name, _)| self.mentions.context(name));
        Formula::all(fields.map(|(name, value)| Formula::context_is(name, value)).chain(kinds))
    }

    fn confirmed(&self, mut example: Example, model: &Model, confirm: Confirm) -> Option<Example> {
        let outcomes = |example: &Example, engines: &[Engine]| {
            let decisions = Vec::from_iter(engines.iter().map(|engine| example.decide(engine)));
            confirm(example, engines, &decisions)
                .then(|| Vec::from_iter(decisions.iter().map(Decision::summary)))
        };
        let mut engines =
            Vec::from_iter(self.subjects.iter().map(|subject| subject.engine.clone()));
        if outcomes(&example, &engines).is_none() {
            // The resource alone is often enough.
            (engines, example.entities) =
                [1, model.entities.len()].into_iter().find_map(|count| {
                    let entities = model.entities.get(..count)?;
                    let engines = self
                        .subjects
                        .iter()
                        .map(|subject| subject.with_entities(entities))
                        .collect::<Option<Vec<_>>>()?;
                    outcomes(&example, &engines).map(|_| (engines, entities.to_vec()))
                })?;
        }
        while let Some(simpler) =
            example.simpler().into_iter().find(|simpler| outcomes(simpler, &engines).is_some())
        {
            example = simpler;
        }
        Some(Example { outcomes: outcomes(&example, &engines)?, ..example })
    }
}

fn describe(model: &Model, permission: &str, route: Option<&Route>) -> Option<Example> {
    let (caller, context) =
        (Some(model.caller.clone()), |name: &str| model.context.get(name).map(String::as_str));
    let mut example = match route {
        Some(route) => {
            let attribute = |name: &str| {
                model
                    .attributes
                    .get(name)
                    .map(|value| value.as_str().map_or_else(|| value.to_string(), str::to_owned))
            };
            Example::of(
                caller,
                &route.sample(
                    permission,
                    model.tenant.as_deref(),
                    model.id.as_deref(),
                    attribute,
                )?,
            )
        }
        None => Example {
            caller,
            method: context("method").unwrap_or("POST").to_owned(),
            url: context("path").unwrap_or("/").to_owned(),
            question: Some(DirectAccess {
                permission: permission.to_owned(),
                tenant: model.tenant.clone(),
                id: model.id.clone(),
            }),
            ..Example::default()
        },
    };
    if example.url.starts_with('/') {
        example.url.insert_str(0, context("host").unwrap_or_default());
    }
    // The solver does not know that the weekday follows from the time.
    let start = model.time.or(model.weekday.map(|_| DEFAULT_TIME));
    let mut week = start.into_iter().flat_map(|start| {
        (0..7).filter_map(move |day| start.checked_add(SignedDuration::from_hours(24 * day)).ok())
    });
    let weekday = |time| i64::from(Offset::UTC.to_datetime(time).weekday().to_monday_one_offset());
    example.time = week.find(|time| model.weekday.is_none_or(|wanted| wanted == weekday(*time)));
    (example.client_address, example.peer) =
        (model.client_address, context("peer").map(str::to_owned));
    Some(example)
}
