//! The login that a route or a policy asks for, and the challenge that tells a client (RFC 9470).

use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::common::input::{Interval, Problem};
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::is_quotable;

#[derive(Default, Deserialize, JsonSchema)]
pub struct StepUpSpec {
    /// The token's `acr` must be one of these.
    pub acr: Option<Vec<String>>,
    /// The token's `amr` must hold one of these.
    pub amr: Option<Vec<String>>,
    /// The token's `auth_time` must be no older than this.
    pub max_age: Option<Interval>,
}

/// An empty list asks for nothing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct StepUp {
    pub acr: Vec<String>,
    pub amr: Vec<String>,
    pub max_age: Option<Duration>,
}

impl StepUp {
    pub fn new(spec: &StepUpSpec) -> Result<Self, Problem> {
        for list in [&spec.acr, &spec.amr].into_iter().flatten() {
            if list.is_empty() || !list.iter().all(|one| is_quotable(one)) {
                return Err(Problem::error(
                    "list one or more values, in ASCII without spaces or quotes",
                ));
            }
        }
        let max_age = spec.max_age.map(|age| age.0);
        if max_age.is_some_and(|age| age < Duration::from_secs(1)) {
            return Err(Problem::error("the age must be at least 1s"));
        }
        let [acr, amr] = [&spec.acr, &spec.amr].map(|list| list.clone().unwrap_or_default());
        Ok(Self { acr, amr, max_age })
    }

    /// Whether every login that satisfies this also satisfies `other`.
    pub fn implies(&self, other: &Self) -> bool {
        let is_within = |ours: &[String], theirs: &[String]| {
            theirs.is_empty() || (!ours.is_empty() && ours.iter().all(|one| theirs.contains(one)))
        };
        is_within(&self.acr, &other.acr)
            && is_within(&self.amr, &other.amr)
            && other.max_age.is_none_or(|theirs| self.max_age.is_some_and(|ours| ours <= theirs))
    }

    /// One challenge for two demands. If they share no `acr`, it asks for the first one's.
    pub fn and(mut self, other: &Self) -> Self {
        if self.acr.is_empty() {
            self.acr.clone_from(&other.acr);
        } else if self.acr.iter().any(|one| other.acr.contains(one)) {
            self.acr.retain(|one| other.acr.contains(one));
        }
        Self { max_age: self.max_age.into_iter().chain(other.max_age).min(), ..self }
    }

    pub fn refusal(&self, detail: &'static str) -> Refusal {
        let mut parameters = String::new();
        if !self.acr.is_empty() {
            parameters += &format!(", acr_values=\"{}\"", self.acr.join(" "));
        }
        if let Some(age) = self.max_age {
            parameters += &format!(", max_age=\"{}\"", age.as_secs());
        }
        Refusal { challenge: Some(parameters.into()), ..Reason::StepUpRequired.because(detail) }
    }
}
