//! Changes to keys, revocations and tenants' providers, for the command line and the HTTP API
//! alike. Each is audited.

mod delegation;
mod keys;
mod providers;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::check::identity::stored::revocation::Revocation;
use crate::common::crypto::random_text;
use crate::common::refusal::Refusal;
use crate::common::store::{self, Store, Table, Write};
pub use delegation::{check_delegation, check_key_delegation};
pub use keys::{KeyView, check_not_in_file, check_terms, new_key};
pub use providers::provider_view;

const AUDIT_RETENTION: SignedDuration = SignedDuration::from_hours(400 * 24);
/// How often a change is tried while others are writing the same record.
const MAX_ATTEMPTS: usize = 10;

pub struct Manager<'s> {
    pub store: &'s Store,
    /// Who makes the changes, for the audit log.
    pub actor: String,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the store has no such key")]
    NotFound,
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    Conflict(String),
    #[error(transparent)]
    Store(#[from] store::Error),
}

#[derive(Deserialize, Serialize)]
pub struct Event {
    pub time: Timestamp,
    pub actor: String,
    pub action: String,
    pub tenant: Option<String>,
    /// The key, revocation or provider as the change left it. Never a secret or a hash.
    pub object: Value,
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        Self::Store(store::Error::Failed(refusal.detail.into()))
    }
}

impl Manager<'_> {
    /// If the store has this revocation already, the two are merged, so that it never covers less.
    pub async fn revoke_tokens(&self, mut revocation: Revocation) -> Result<Revocation, Error> {
        if revocation.value.is_empty()
            || [Some(&revocation.value), revocation.issuer.as_ref()]
                .into_iter()
                .flatten()
                .any(|text| text.len() > 2048)
        {
            return Err(Error::Invalid(
                "a `jti`, subject or issuer has 1 to 2048 bytes".to_owned(),
            ));
        }
        if revocation.expires_at <= Timestamp::now() {
            return Err(Error::Invalid("the revocation would have expired already".to_owned()));
        }
        for _ in 0..MAX_ATTEMPTS {
            let stored = self.store.get(Table::Access, &revocation.store_id()).await?;
            if let Some(earlier) =
                stored.as_ref().map(store::Record::value::<Revocation>).transpose()?
            {
                revocation.extend(&earlier);
            }
            let write = Write::new(
                Table::Access,
                revocation.store_id(),
                Some(stored.map_or(0, |r| r.version)),
                &revocation,
            );
            let write = write.until(revocation.expires_at);
            if self.commit(write, "revoke_tokens", &revocation.tenant, json!(revocation)).await? {
                return Ok(revocation);
            }
        }
        Err(write_conflict())
    }

    pub async fn events(&self) -> Result<Vec<Event>, Error> {
        let records = self.store.all(Table::Audit).await?;
        Ok(records.iter().map(store::Record::value).collect::<Result<_, _>>()?)
    }

    /// Commits a change together with its audit event, so that neither exists without the other.
    /// Returns false if someone else changed the record first.
    async fn commit(
        &self,
        change: Write,
        action: &str,
        tenant: &Option<String>,
        object: Value,
    ) -> Result<bool, Error> {
        let event = Event {
            time: Timestamp::now(),
            actor: self.actor.clone(),
            action: action.to_owned(),
            tenant: tenant.clone(),
            object,
        };
        let audit_record = Write::new(Table::Audit, random_text(12)?, Some(0), &event)
            .until(event.time + AUDIT_RETENTION);
        let is_committed = self.store.commit(vec![change, audit_record]).await?;
        if is_committed {
            tracing::info!(event = %json!(event), "audit");
        }
        Ok(is_committed)
    }
}

/// serde_json gives one name a meaning of its own, and cannot read a record that has it as a key. Such a
/// record would stop every export, and the audit log.
fn require_readable(record: &impl Serialize) -> Result<(), Error> {
    match json!(record).to_string().contains(r#""$serde_json::private::RawValue":"#) {
        true => Err(Error::Invalid("the name `$serde_json::private::RawValue` is reserved".into())),
        false => Ok(()),
    }
}

fn write_conflict() -> Error {
    Error::Conflict("others keep changing this record; try again".to_owned())
}
