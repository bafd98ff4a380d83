//! A search, which puts the same question about each candidate that the bundle knows.

use std::borrow::Cow;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::message::{Evaluation, invalid, shortened};
use super::page::{Fingerprint, Page};
use super::question::{Question, StandIns, verdict};
use super::resource;
use super::subject::Asker;
use super::unknown::Ignored;
use crate::check::decision::Decision;
use crate::check::identity::VerifiedCaller;
use crate::check::mapping::check_value;
use crate::check::policy::known::Id;
use crate::check::vocabulary::EVALUATE;
use crate::common::refusal::{Reason, Refusal};

const MAX_EXAMINED: usize = 2000;
/// A large question makes each candidate costly.
const MAX_TIME: Duration = Duration::from_secs(1);
const STAND_IN: &str = "-";

#[derive(Clone, Copy, PartialEq)]
pub enum Sought {
    Action,
    Resource,
    Subject,
}

/// One page of a search, which the host advances a candidate at a time.
pub struct Search<'s> {
    sought: Sought,
    asker: Asker<'s>,
    question: Question<'s>,
    /// The subject, unless that is what is sought.
    subject: Option<Result<VerifiedCaller, Refusal>>,
    candidates: Cow<'s, [Id]>,
    fingerprint: Fingerprint,
    first: usize,
    next: usize,
    limit: usize,
    started: Instant,
    results: Vec<Value>,
}

impl Sought {
    pub const ALL: [Self; 3] = [Self::Action, Self::Resource, Self::Subject];

    pub fn name(self) -> &'static str {
        match self {
            Self::Action => "action",
            Self::Resource => "resource",
            Self::Subject => "subject",
        }
    }

    fn stand_ins(self) -> StandIns {
        let of = |part| (self == part).then_some(STAND_IN);
        StandIns {
            subject_id: of(Self::Subject),
            action_name: of(Self::Action),
            resource_id: of(Self::Resource),
        }
    }
}

impl<'s> Search<'s> {
    pub fn start(
        sought: Sought,
        (asked, page): (&'s Evaluation, &Page),
        asker: Asker<'s>,
        may_search_for_anyone: bool,
        ignored: &mut Ignored,
    ) -> Result<Self, Refusal> {
        let question = asked.question(asked, sought.stand_ins())?;
        if !may_search_for_anyone {
            require_own_search(sought, &question, &asker)?;
        }
        let candidates = candidates(sought, &question, &asker, may_search_for_anyone)?;
        let subject = asker.resolve(question.subject, question.subject_id);
        if sought == Sought::Action {
            for action_name in one_action_of_each_type(&candidates, &question, &asker) {
                Question { action_name, ..question }.screen(asker.vocabulary(), ignored)?;
            }
        } else {
            // A mistake must show even if there is no candidate.
            question.screen(asker.vocabulary(), ignored)?;
            verdict(question.decide(&asker, subject.clone()).unwrap_or_else(Decision::refused))?;
        }
        let fingerprint =
            Fingerprint::of(&asker.engine.bundle.revision, json!([sought.name(), asked]));
        let first = page.offset(&fingerprint)?;
        Ok(Self {
            sought,
            asker,
            question,
            subject: (sought != Sought::Subject).then_some(subject),
            candidates,
            fingerprint,
            first,
            next: first,
            limit: page.limit(),
            started: Instant::now(),
            results: Vec::new(),
        })
    }

    /// Returns false once the page is complete. A candidate that cannot be decided fails the search,
    /// since leaving it out would pass for a denial.
    pub fn examine_next(&mut self) -> Result<bool, Refusal> {
        let Some(candidate) = self.candidates.get(self.next) else { return Ok(false) };
        let mut question = self.question;
        let (part, entity) = match self.sought {
            Sought::Action => (&mut question.action_name, None),
            Sought::Resource => (&mut question.resource_id, Some(question.resource)),
            Sought::Subject => (&mut question.subject_id, Some(question.subject)),
        };
        *part = candidate;
        // Entity data can hold an id that no question may name.
        if check_value("id", Some(candidate), false).is_ok() {
            let resolve = || self.asker.resolve(question.subject, question.subject_id);
            let decided =
                question.decide(&self.asker, self.subject.clone().unwrap_or_else(resolve));
            if verdict(decided.unwrap_or_else(Decision::refused))? {
                self.results.push(match entity {
                    Some(entity) => json!({"type": entity.r#type, "id": candidate.as_str()}),
                    None => json!({"name": candidate.as_str()}),
                });
            }
        }
        self.next += 1;
        Ok(self.results.len() < self.limit
            && self.next - self.first < MAX_EXAMINED
            && self.started.elapsed() < MAX_TIME)
    }

    /// For the log's `parameters`.
    pub fn summary(&self) -> Vec<(String, Option<String>)> {
        let mut summary = vec![
            ("resource.type", self.question.resource.r#type.clone()),
            ("examined", (self.next - self.first).to_string()),
            ("results", self.results.len().to_string()),
        ];
        if self.sought != Sought::Action {
            summary.push(("action.name", shortened(self.question.action_name).to_owned()));
        }
        summary.into_iter().map(|(name, value)| (format!("search.{name}"), Some(value))).collect()
    }

    pub fn into_answer(self) -> Value {
        let has_more = self.next < self.candidates.len();
        let token = if has_more { self.fingerprint.token(self.next) } else { String::new() };
        json!({"page": {"next_token": token, "count": self.results.len()}, "results": self.results})
    }
}

fn require_own_search(sought: Sought, question: &Question, asker: &Asker) -> Result<(), Refusal> {
    let what = if sought == Sought::Subject {
        "searching for subjects"
    } else if !asker.is(question.subject, question.subject_id) {
        "asking about another subject, or describing one,"
    } else if sought == Sought::Resource && question.makes_claims(asker.vocabulary())? {
        // By claiming to own them all, a caller could list resources that are closed to it.
        "searching for resources with properties or a context"
    } else {
        return Ok(());
    };
    Err(Reason::NotPermitted
        .because(format!("{what} needs `{EVALUATE}`, from a policy that names it in its scope")))
}

fn candidates<'s>(
    sought: Sought,
    question: &Question,
    asker: &Asker<'s>,
    may_search_for_anyone: bool,
) -> Result<Cow<'s, [Id]>, Refusal> {
    let (engine, vocabulary, kind) = (asker.engine, asker.vocabulary(), &question.resource.r#type);
    Ok(match (sought, resource::is_route(question.resource, vocabulary)) {
        (Sought::Subject, _) => {
            engine.known().named(asker.kind_of(question.subject)?.principal_type()).into()
        }
        (Sought::Resource, true) => return Err(invalid("routes cannot be searched for")),
        (Sought::Resource, false) => {
            let type_name =
                &resource::permission(kind, question.action_name, vocabulary)?.type_name;
            // An id that is only mentioned has no tenant, so it would pass for the caller's own.
            match may_search_for_anyone {
                true => engine.known().named(type_name).into(),
                false => engine.known().listed(type_name).into(),
            }
        }
        (Sought::Action, true) => engine.bundle.routes.methods().map(Id::from).collect(),
        (Sought::Action, false) => {
            resource::action_names(kind, vocabulary)?.into_iter().map(Id::from).collect()
        }
    })
}

/// Which properties are read depends on the action's type of resource, and on nothing else about it.
fn one_action_of_each_type<'c>(
    actions: &'c [Id],
    question: &Question,
    asker: &Asker,
) -> Vec<&'c str> {
    let mut actions = Vec::from_iter(actions.iter().map(Id::as_str));
    actions.dedup_by_key(|action| {
        let permission =
            resource::permission(&question.resource.r#type, action, asker.vocabulary());
        permission.ok().map(|permission| &permission.type_name)
    });
    actions
}
