//! The providers that tenants' admins have registered, as the store holds them.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::issuer::Issuer;
use crate::check::identity::provider::population::REGISTERED_PREFIX;
use crate::common::crypto::sha256;

/// What an admin says about a provider.
#[serde_with::apply(Vec => #[serde(default)], BTreeMap => #[serde(default)])]
#[derive(Clone, Deserialize, Serialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub struct ProviderTerms {
    pub issuer: String,
    pub audience: Vec<String>,
    /// The only roles that it may assert.
    pub allowed_roles: Vec<String>,
    /// The only permissions that it may assert.
    pub allowed_permissions: Vec<String>,
    #[serde(default)]
    pub claims: ClaimNames,
    pub require: BTreeMap<String, Vec<String>>,
    pub map_roles: BTreeMap<String, Vec<String>>,
    pub map_groups: BTreeMap<String, Vec<String>>,
}

/// The claims that differ from the default ones.
#[serde_with::apply(Option => #[serde(default, skip_serializing_if = "Option::is_none")])]
#[derive(Clone, Default, Deserialize, Serialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub struct ClaimNames {
    subject: Option<String>,
    roles: Option<String>,

    permissions: Option<String>,
}

#[derive(Clone, Deserialize, Serialize, PartialEq)]
pub struct ProviderRecord {
    pub tenant: String,
    pub terms: ProviderTerms,
    /// A deleted record stays, because sidecars learn only of records that are written.
    pub is_deleted: bool,
    pub changed_at: Timestamp,
}

impl ProviderRecord {
    pub const STORE_PREFIX: &str = "provider:";

    /// Depends on the issuer alone, so that a token can belong to only one tenant.
    pub fn store_id(issuer: &str) -> String {
        format!("{}{}", Self::STORE_PREFIX, hex::encode(sha256(issuer)))
    }

    /// Depends on what decides who a subject is, so that no other provider or claim can ever name
    /// the same subjects, and so that they keep their ids when the other terms change.
    pub fn id(&self) -> String {
        let subject_claim = self.terms.claims.subject.as_deref().unwrap_or("sub");
        let digest =
            sha256(serde_json::json!([self.tenant, self.terms.issuer, subject_claim]).to_string());
        hex::encode(digest.first_chunk::<12>().unwrap_or(&[0; 12]))
    }

    /// What its subjects and groups have before `::`.
    pub fn prefix(&self) -> String {
        format!("{REGISTERED_PREFIX}{}", self.id())
    }
}

/// One version of a record. It is dropped when the record changes, which ends its cached tokens.
pub struct Registration {
    pub record: ProviderRecord,
    /// Built on first use, with the generation of the registry whose settings it follows.
    issuer: Mutex<Option<(u64, Arc<Issuer>)>>,
}

impl Registration {
    pub(super) fn built(&self) -> MutexGuard<'_, Option<(u64, Arc<Issuer>)>> {
        self.issuer.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// By id in the store.
#[derive(Default)]
pub struct Registrations(HashMap<String, Arc<Registration>>);

impl Registrations {
    pub fn active(&self, issuer: &str) -> Option<&Arc<Registration>> {
        self.0.get(&ProviderRecord::store_id(issuer)).filter(|known| !known.record.is_deleted)
    }

    pub fn all(&self) -> impl Iterator<Item = &Arc<Registration>> {
        self.0.values()
    }

    /// Deleted ones too.
    pub fn of_tenant(&self, tenant: &str) -> impl Iterator<Item = &ProviderRecord> {
        self.0.values().map(|known| &known.record).filter(move |record| record.tenant == tenant)
    }

    /// A record is None if it is damaged. With `is_complete`, these are all that the store has.
    pub fn apply(&mut self, changes: Vec<(String, Option<ProviderRecord>)>, is_complete: bool) {
        if is_complete {
            let present: HashSet<_> = changes.iter().map(|(id, _)| id).collect();
            self.0.retain(|id, known| known.record.is_deleted || present.contains(id));
        }
        for (id, record) in changes {
            let Some(record) = record else {
                tracing::error!(id, "a stored provider is damaged, and so refused");
                self.0.remove(&id);
                continue;
            };
            // A deletion holds here even if the store is rolled back to before it.
            let is_stale = |known: &Arc<Registration>| {
                known.record == record
                    || (known.record.is_deleted && record.changed_at < known.record.changed_at)
            };
            if !self.0.get(&id).is_some_and(is_stale) {
                self.0.insert(id, Arc::new(Registration { record, issuer: Mutex::default() }));
            }
        }
    }
}
