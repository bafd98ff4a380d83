//! Whom a question is about: the caller who asks, an API key, or someone whom the caller describes.

use std::sync::{Arc, LazyLock};

use jiff::Timestamp;
use serde_json::Value;

use super::message::{Entity, Members, invalid};
use super::settings::AuthzenSettings;
use crate::check::engine::Engine;
use crate::check::identity::{Caller, DescribedCaller, VerifiedCaller};
use crate::check::mapping::check_value;
use crate::check::vocabulary::{CredentialKind, Vocabulary};
use crate::common::refusal::Refusal;

/// Taken from the type, so that a key that is added there is never ignored here.
static DESCRIBED_KEYS: LazyLock<Vec<String>> = LazyLock::new(|| {
    let schema = schemars::schema_for!(DescribedCaller);
    let keys = schema.get("properties").and_then(Value::as_object);
    keys.into_iter().flat_map(Members::keys).cloned().collect()
});

/// The caller who asks, and what its questions are judged by.
#[derive(Clone, Copy)]
pub struct Asker<'a> {
    pub caller: &'a VerifiedCaller,
    pub engine: &'a Engine,
    pub settings: &'a AuthzenSettings,
    pub now: Timestamp,
}

/// The properties that are read.
pub fn property_names(vocabulary: &Vocabulary) -> impl Iterator<Item = &str> {
    DESCRIBED_KEYS.iter().chain(vocabulary.principal.attributes.keys()).map(String::as_str)
}

pub fn is_property(name: &String, vocabulary: &Vocabulary) -> bool {
    DESCRIBED_KEYS.contains(name) || vocabulary.principal.attributes.contains_key(name)
}

impl<'a> Asker<'a> {
    pub(super) fn vocabulary(&self) -> &'a Vocabulary {
        &self.engine.bundle.vocabulary
    }

    /// Whether the subject is this caller, with no property that would replace its credential's.
    /// Ignored ones do not count, so they can never strip a caller of its groups.
    pub(super) fn is(&self, subject: &Entity, id: &str) -> bool {
        id == self.caller.id
            && !self.describes(subject)
            && self.kind_of(subject).is_ok_and(|k| k.principal_type() == self.caller.type_name())
    }

    pub(super) fn kind_of(&self, subject: &Entity) -> Result<CredentialKind, Refusal> {
        self.settings.credential_kind(&subject.r#type).ok_or_else(|| {
            invalid(
                "a subject's type is `user`, `api_key`, `service` or in `authzen.subject_types`",
            )
        })
    }

    pub(super) fn resolve(&self, subject: &Entity, id: &str) -> Result<VerifiedCaller, Refusal> {
        if self.is(subject, id) {
            return Ok(self.caller.clone());
        }
        let kind = self.kind_of(subject)?;
        check_value("subject.id", Some(id), false)?;
        let caller = match kind {
            CredentialKind::ApiKey if self.describes(subject) => {
                return Err(invalid("a key is known by its id, and takes no properties"));
            }
            CredentialKind::ApiKey => self.engine.authenticator.key_by_id(id, self.now)?,
            _ => Arc::new(described(subject, id, kind, self.vocabulary())?),
        };
        Ok(VerifiedCaller::described(caller))
    }

    /// Goes through our names and not the client's, since a batch is checked without a pause.
    fn describes(&self, subject: &Entity) -> bool {
        property_names(self.vocabulary()).any(|name| subject.property(name).is_some())
    }
}

fn described(
    subject: &Entity,
    id: &str,
    kind: CredentialKind,
    vocabulary: &Vocabulary,
) -> Result<Caller, Refusal> {
    let (built_in, others): (Vec<_>, Vec<_>) =
        subject.properties().partition(|(name, _)| DESCRIBED_KEYS.contains(name));
    let built_in = built_in.into_iter().map(|(name, value)| (name.clone(), value.clone()));
    let mut described: DescribedCaller =
        serde_json::from_value(Members::from_iter(built_in).into())
            .map_err(|error| invalid(format!("subject.properties: {error}")))?;
    if described.subject.replace(id.to_owned()).is_some()
        || described.auth_method.get_or_insert(kind).principal_type() != kind.principal_type()
    {
        return Err(invalid("the subject's properties contradict its type or id"));
    }
    check_value("subject.properties.tenant", described.tenant.as_deref(), true)?;

    let attributes = described.attributes.get_or_insert_default();
    for (name, value) in others.into_iter().filter(|(_, value)| !value.is_null()) {
        let Some(declared) = vocabulary.principal.attributes.get(name) else { continue };
        let refuse = |why: &str| invalid(format!("the subject's `{name}` {why}"));
        let read =
            declared.read_json(value).ok_or_else(|| refuse(&format!("is not a {declared}")))?;
        let nested = attributes.insert(name.clone(), value.clone());
        if nested.is_some_and(|nested| declared.read_json(&nested) != Some(read)) {
            return Err(refuse("has another value in `attributes`"));
        }
    }
    described.resolve(vocabulary).map_err(|problem| invalid(problem.to_string()))
}
