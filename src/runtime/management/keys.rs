//! Creates, lists, revokes and rotates the API keys in the store.

use std::collections::HashMap;
use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;
use serde_json::json;

use super::{Error, MAX_ATTEMPTS, Manager, require_readable, write_conflict};
use crate::check::identity::api_key::{
    ApiKeys, KeyRecord, KeyTerms, Retiring, Status, check_attributes, sha256_hash,
};
use crate::check::vocabulary::Vocabulary;
use crate::common::crypto::random_text;
use crate::common::input::Interval;
use crate::common::store::{Table, Version, Write};

const MAX_TERMS_BYTES: usize = 8 << 10;

/// A key as people see it: without its hash.
#[derive(Serialize)]
pub struct KeyView {
    pub id: String,
    /// `active`, `revoked` or `expired`.
    pub status: &'static str,
    #[serde(flatten)]
    pub terms: KeyTerms,
    pub created_at: Option<Timestamp>,
    pub last_used_at: Option<Timestamp>,
    /// Until when the secret from before a rotation still works.
    pub previous_secret_until: Option<Timestamp>,
}

impl From<KeyRecord> for KeyView {
    fn from(record: KeyRecord) -> Self {
        let now = Timestamp::now();
        let status = match (record.status, record.terms.expires_at) {
            (Status::Revoked, _) => "revoked",
            (_, Some(expiry)) if expiry.0 <= now => "expired",
            _ => "active",
        };
        let previous_secret_until =
            record.retiring.map(|old| old.until).filter(|until| *until > now);
        Self {
            id: record.id,
            status,
            terms: record.terms,
            created_at: record.created_at,
            last_used_at: None,
            previous_secret_until,
        }
    }
}

/// Returns the record to store, and the whole key. The record holds only a hash of the secret.
pub fn new_key(terms: KeyTerms) -> Result<(KeyRecord, String), Error> {
    let mut record = KeyRecord {
        id: random_text(8)?,
        terms,
        created_at: Some(Timestamp::now()),
        ..KeyRecord::default()
    };
    let key = set_new_secret(&mut record)?;
    Ok((record, key))
}

fn set_new_secret(record: &mut KeyRecord) -> Result<String, Error> {
    let secret = random_text(32)?;
    record.hash = sha256_hash(&secret);
    record.opaque_prefix = None;
    Ok(format!("apk_{}_{secret}", record.id))
}

/// Catches a mistake when the key is made, rather than as a denial later.
pub fn check_terms(terms: &KeyTerms, vocabulary: Option<&Vocabulary>) -> Result<(), Error> {
    let invalid = |why: String| Err(Error::Invalid(why));
    check_attributes(&terms.attributes).map_err(Error::Invalid)?;
    if json!(terms).to_string().len() > MAX_TERMS_BYTES {
        return invalid("a key's description can have 8 KiB".to_owned());
    }
    if terms
        .name
        .iter()
        .chain(&terms.tenant)
        .any(|text| text.is_empty() || text.contains(char::is_control))
    {
        return invalid("a name or tenant cannot be empty, or have a control character".to_owned());
    }
    if let Some(past) = terms.expires_at.filter(|expiry| expiry.0 <= Timestamp::now()) {
        return invalid(format!("the key would have expired at {}", past.0));
    }
    let Some(vocabulary) = vocabulary else { return Ok(()) };
    if let Some(role) = terms.roles.iter().find(|role| !vocabulary.roles.contains_key(*role)) {
        return invalid(vocabulary.unknown_role(role).to_string());
    }
    if let Some(name) = terms.permissions.iter().find(|name| !vocabulary.is_grant(name))
        && let Err(problem) = vocabulary.permission(name)
    {
        return invalid(problem.to_string());
    }
    for (name, value) in &terms.attributes {
        if let Some(declared) = vocabulary.principal.attributes.get(name)
            && declared.read_json(value).is_none()
        {
            return invalid(format!("the attribute `{name}` must be a {declared}"));
        }
    }
    Ok(())
}

/// The key file overrides the store, so rotating such a key would leave its old secret working.
pub fn check_not_in_file(id: &str, in_file: &ApiKeys) -> Result<(), Error> {
    match in_file.get(id) {
        Some(_) => Err(Error::Conflict(format!(
            "key `{id}` is in the key file; change it there, or remove that entry first"
        ))),
        None => Ok(()),
    }
}

impl Manager<'_> {
    pub const DEFAULT_OVERLAP: Interval = Interval(Duration::from_secs(24 * 3600));

    /// Never replaces a key, so that a revoked one stays so.
    pub async fn add(&self, record: &KeyRecord, action: &str) -> Result<(), Error> {
        require_readable(record)?;
        if self.write(record, 0, action).await? {
            Ok(())
        } else {
            Err(Error::Conflict(format!("the store has a key `{}` already", record.id)))
        }
    }

    pub async fn get(&self, id: &str) -> Result<(KeyRecord, Version), Error> {
        let stored = self
            .store
            .get(Table::Access, &KeyRecord::store_id(id))
            .await?
            .ok_or(Error::NotFound)?;
        Ok((stored.value()?, stored.version))
    }

    /// Oldest first.
    pub async fn list(
        &self,
        is_wanted: impl Fn(&KeyRecord) -> bool,
    ) -> Result<Vec<KeyView>, Error> {
        let last_uses = self.store.all(Table::LastUse).await?;
        let last_uses: HashMap<_, _> =
            last_uses.iter().map(|stored| (stored.id.as_str(), stored)).collect();
        let mut views = Vec::new();
        let records = self.store.all(Table::Access).await?;
        for stored in records.iter().filter(|stored| stored.id.starts_with(KeyRecord::STORE_PREFIX))
        {
            let record: KeyRecord = stored.value()?;
            if is_wanted(&record) {
                let last_used_at =
                    last_uses.get(record.id.as_str()).map(|stored| stored.value()).transpose()?;
                views.push(KeyView { last_used_at, ..record.into() });
            }
        }
        views.sort_by_key(|view| view.created_at);
        Ok(views)
    }

    /// Final: nothing makes a revoked key active again.
    pub async fn revoke(&self, id: &str) -> Result<KeyView, Error> {
        for _ in 0..MAX_ATTEMPTS {
            let (mut record, version) = self.get(id).await?;
            let was_revoked = record.status == Status::Revoked;
            record.status = Status::Revoked;
            if was_revoked || self.write(&record, version, "revoke").await? {
                return Ok(record.into());
            }
        }
        Err(write_conflict())
    }

    /// Gives the key a new secret. The one before works for `overlap`, and any older one ends now.
    pub async fn rotate(&self, id: &str, overlap: Duration) -> Result<(KeyView, String), Error> {
        let (mut record, version) = self.get(id).await?;
        let status = KeyView::from(record.clone()).status;
        if status != "active" {
            return Err(Error::Conflict(format!("key `{id}` is {status}; create another")));
        }
        let until = Timestamp::now().saturating_add(overlap).unwrap_or(Timestamp::MAX);
        let retiring = Retiring {
            hash: record.hash.clone(),
            opaque_prefix: record.opaque_prefix.clone(),
            until,
        };
        record.retiring = (!overlap.is_zero()).then_some(retiring);
        let key = set_new_secret(&mut record)?;
        // A conflict is not retried, since that would end the secret that a concurrent rotation has
        // just handed out.
        if self.write(&record, version, "rotate").await? {
            Ok((record.into(), key))
        } else {
            Err(write_conflict())
        }
    }

    async fn write(
        &self,
        record: &KeyRecord,
        expected: Version,
        action: &str,
    ) -> Result<bool, Error> {
        let write =
            Write::new(Table::Access, KeyRecord::store_id(&record.id), Some(expected), record);
        self.commit(write, action, &record.terms.tenant, json!(KeyView::from(record.clone()))).await
    }
}
