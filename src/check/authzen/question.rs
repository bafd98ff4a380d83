//! One question with all of its parts, and its answer.

use serde_json::Value;

use super::context::{self, CLIENT_ADDRESS, Context};
use super::message::{Action, Entity, Evaluation, Members, invalid};
use super::resource::{self, TENANT};
use super::route;
use super::subject::{self, Asker};
use super::unknown::Ignored;
use crate::check::decision::Decision;
use crate::check::engine::AccessQuery;
use crate::check::identity::VerifiedCaller;
use crate::check::mapping::{Requirements, check_value};
use crate::check::vocabulary::{DELEGATION_CONTEXT, Vocabulary};
use crate::common::refusal::Refusal;

/// Under a misspelling of one of these, all that it holds would be lost.
const CONTAINERS: [&str; 2] = ["properties", "attributes"];
const TOP_LEVEL: [&str; 6] = ["subject", "action", "resource", "context", "roles", "groups"];

/// A search asks the same question many times, with another id or action each time.
#[derive(Clone, Copy)]
pub struct Question<'q> {
    pub subject: &'q Entity,
    pub subject_id: &'q str,
    pub action: Option<&'q Action>,
    pub action_name: &'q str,
    pub resource: &'q Entity,
    pub resource_id: &'q str,
    pub context: Option<&'q Members>,
    /// The unknown members beside these parts, and beside the batch's defaults.
    pub unknown: [&'q Members; 2],
}

/// What stands in for the part that a search leaves out.
#[derive(Clone, Copy, Default)]
pub struct StandIns {
    pub subject_id: Option<&'static str>,
    pub action_name: Option<&'static str>,
    pub resource_id: Option<&'static str>,
}

/// The answer, unless the question was wrong or could not be decided.
pub fn verdict(decision: Decision) -> Result<bool, Refusal> {
    match decision.outcome {
        Err(refusal) if !matches!(refusal.reason.public().status, 401 | 403) => Err(refusal),
        outcome => Ok(outcome.is_ok()),
    }
}

impl Evaluation {
    /// Whether it names or describes a subject other than the caller who asks.
    pub fn is_about_another(&self, defaults: &Self, asker: &Asker) -> bool {
        let question = self.question(defaults, StandIns::default());
        question.is_ok_and(|question| !asker.is(question.subject, question.subject_id))
    }

    pub fn is_about_route(&self, asker: &Asker) -> bool {
        self.resource.as_ref().is_some_and(|named| resource::is_route(named, asker.vocabulary()))
    }

    /// The host must have checked that `asker` may ask about this subject.
    pub fn decide<'a>(
        &self,
        defaults: &Self,
        asker: &Asker<'a>,
        ignored: &mut Ignored,
    ) -> Decision<'a> {
        let decided = self.question(defaults, StandIns::default()).and_then(|question| {
            question.screen(asker.vocabulary(), ignored)?;
            question.decide(asker, asker.resolve(question.subject, question.subject_id))
        });
        decided.unwrap_or_else(Decision::refused)
    }

    pub(super) fn question<'q>(
        &'q self,
        defaults: &'q Self,
        stand_ins: StandIns,
    ) -> Result<Question<'q>, Refusal> {
        fn required<T>(name: &str, part: Option<T>) -> Result<T, Refusal> {
            part.ok_or_else(|| invalid(format!("`{name}` is missing")))
        }
        let subject = required("subject", self.subject.as_ref().or(defaults.subject.as_ref()))?;
        let resource = required("resource", self.resource.as_ref().or(defaults.resource.as_ref()))?;
        let action = self.action.as_ref().or(defaults.action.as_ref());
        let action_name = action.map(|action| action.name.as_str());
        Ok(Question {
            subject,
            subject_id: required("subject.id", stand_ins.subject_id.or(subject.id()))?,
            action,
            action_name: required("action", stand_ins.action_name.or(action_name))?,
            resource,
            resource_id: required("resource.id", stand_ins.resource_id.or(resource.id()))?,
            context: self.context.as_ref().or(defaults.context.as_ref()),
            unknown: [&self.unknown, &defaults.unknown],
        })
    }
}

impl<'q> Question<'q> {
    /// `subject` is what [`Asker::resolve`] gave. A mistake in the question comes before its refusal.
    pub fn decide<'a>(
        &self,
        asker: &Asker<'a>,
        subject: Result<VerifiedCaller, Refusal>,
    ) -> Result<Decision<'a>, Refusal> {
        let vocabulary = asker.vocabulary();
        check_value("resource.id", Some(self.resource_id), false)?;
        let context = Context::read(self.context_sources().map(|(_, all)| all), vocabulary)?;
        let query = if resource::is_route(self.resource, vocabulary) {
            route::query(asker, self.action_name, (self.resource, self.resource_id), context)?
        } else {
            let permission =
                resource::permission(&self.resource.r#type, self.action_name, vocabulary)?;
            let (mut access, tenant) =
                resource::access(self.resource, self.resource_id, permission, vocabulary)?;
            let (mut request, unknown) = context.request(asker.now);
            if request.method == "HEAD" && !asker.engine.bundle.routes.is_only_for_head(permission)
            {
                request.method = "GET".into();
            }
            access.object.context = context.declared;
            let requirements = Requirements::direct(Some(access), tenant);
            AccessQuery { requirements, matched: None, request, unknown }
        };
        Ok(asker.engine.decide_query(subject?, query))
    }

    /// Notes the members that nothing reads, and refuses those that were probably meant to be read.
    pub fn screen(&self, vocabulary: &Vocabulary, ignored: &mut Ignored) -> Result<(), Refusal> {
        let of_subject = Vec::from_iter(subject::property_names(vocabulary));
        let of_resource = self.resource_property_names(vocabulary)?;
        let of_context = vocabulary.context.keys().map(String::as_str).chain([CLIENT_ADDRESS]);
        let of_context = Vec::from_iter(of_context);
        // What the question lacks must not turn up anywhere else.
        let is_given = |name: &str| {
            self.context_sources()
                .any(|(_, all)| all.get(name).is_some_and(|value| !value.is_null()))
        };
        let mut lacking = Vec::from_iter(of_context.iter().copied().filter(|name| !is_given(name)));
        lacking.extend(self.resource.property(TENANT).is_none().then_some(TENANT));
        for (place, members) in self.context_sources() {
            let unread = members.keys().filter(|name| !context::is_field(name, vocabulary));
            let known =
                of_context.iter().chain(&lacking).chain(&context::BUILT_IN).chain(&CONTAINERS);
            // These describe the subject's token, so they belong among its properties.
            ignored.add(place, unread, known.chain(&DELEGATION_CONTEXT).copied())?;
        }

        let mut add = |place: &str, unknown: Vec<&String>, known: &[&str]| {
            ignored.add(place, unknown, known.iter().chain(&lacking).chain(&CONTAINERS).copied())
        };
        for members in self.unknown {
            let (ids, others) =
                members.keys().partition(|name| name.to_lowercase().ends_with("id"));
            add("", ids, &TOP_LEVEL)?;
            add("", others, &[&TOP_LEVEL[..], &["evaluations"]].concat())?;
        }
        add("subject.", self.subject.unknown.keys().collect(), &of_subject)?;
        let unread = self.subject.property_names().filter(|n| !subject::is_property(n, vocabulary));
        add("subject.properties.", unread.collect(), &of_subject)?;
        add("action.", self.action.iter().flat_map(|a| a.unknown.keys()).collect(), &of_context)?;
        let guarded = [&of_resource[..], &[TENANT]].concat();
        add("resource.", self.resource.unknown.keys().collect(), &guarded)?;
        let unread = self.resource.property_names().filter(|n| !of_resource.contains(&n.as_str()));
        add("resource.properties.", unread.collect(), &guarded)?;

        let of_membership = [TENANT, "resource", "roles"];
        let memberships = self.subject.property("memberships").and_then(Value::as_array);
        for members in memberships.into_iter().flatten().filter_map(Value::as_object) {
            let unread = members.keys().filter(|name| !of_membership.contains(&name.as_str()));
            ignored.add("subject.properties.memberships.", unread, of_membership)?;
        }
        Ok(())
    }

    /// Whether it says anything about the resource or the context that a policy could believe.
    pub fn makes_claims(&self, vocabulary: &Vocabulary) -> Result<bool, Refusal> {
        let of_resource = self.resource_property_names(vocabulary)?;
        let mut fields = self.context_sources().flat_map(|(_, members)| members.keys());
        Ok(of_resource.iter().any(|name| self.resource.property(name).is_some())
            || fields.any(|name| context::is_field(name, vocabulary)))
    }

    /// A route has none, since it reads everything from its request.
    fn resource_property_names<'v>(
        &self,
        vocabulary: &'v Vocabulary,
    ) -> Result<Vec<&'v str>, Refusal> {
        if resource::is_route(self.resource, vocabulary) {
            return Ok(Vec::new());
        }
        let permission = resource::permission(&self.resource.r#type, self.action_name, vocabulary)?;
        Ok(resource::property_names(permission, vocabulary).collect())
    }

    fn context_sources(&self) -> impl Iterator<Item = (&'static str, &'q Members)> + use<'q> {
        let of_action = self.action.and_then(|action| action.properties.as_ref());
        let sources = [("context.", self.context), ("action.properties.", of_action)];
        sources.into_iter().filter_map(|(place, members)| Some((place, members?)))
    }
}
