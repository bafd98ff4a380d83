//! All API keys, wherever they are kept: in the configuration, the key file or the store.

use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;

use super::revocation::Kind;
use crate::check::identity::api_key::{ApiKey, ApiKeys, Proven, RateLimit, Status, is_well_formed};
use crate::check::identity::{Authenticator, Caller, VerifiedCaller};
use crate::check::vocabulary::CredentialKind;
use crate::common::refusal::{Allowance, Reason, Refusal};

impl Authenticator {
    /// `client` is whose share of the queue for bcrypt it uses.
    pub async fn verify_api_key(
        &self,
        presented: &str,
        client: Option<IpAddr>,
        now: Timestamp,
    ) -> Result<Proven, Refusal> {
        if !is_well_formed(presented) {
            return Err(Reason::InvalidApiKey
                .because("the key is too long, or has a character that no key has"));
        }
        self.look_up(|keys| keys.find(presented))?.verify(presented, client, now).await
    }

    /// The caller that a key is, for an application that knows only its id.
    pub fn key_by_id(&self, id: &str, now: Timestamp) -> Result<Arc<Caller>, Refusal> {
        let key = self.look_up(|keys| keys.get(id))?;
        key.check_in_force(now).map(|()| key.caller.clone())
    }

    pub fn tenant_of_key(&self, id: &str) -> Option<String> {
        self.look_up(|keys| keys.get(id)).ok()?.caller.tenant.clone()
    }

    /// The key behind a token, if it still stands behind it.
    pub(in crate::check::identity) fn vouch(
        &self,
        id: &str,
        fingerprint: &[u8],
        now: Timestamp,
    ) -> Result<Proven, Refusal> {
        self.look_up(|keys| keys.get(id))?.vouch(fingerprint, now)
    }

    /// Counts a request by a verified caller against its key's limit, if it has one.
    pub async fn admit(
        &self,
        caller: &Caller,
        now: Timestamp,
    ) -> Result<Option<Allowance>, Refusal> {
        let (Some(id), Some(store_cache)) = (caller.api_key_id(), &self.store_cache) else {
            return Ok(None);
        };
        let (is_stored, is_current) = {
            let copy = store_cache.read();
            (copy.keys.get(id).is_some(), copy.is_current())
        };
        if is_stored {
            store_cache.last_use.note(id, now);
        }
        match self.limit_of(caller) {
            Some(limit) => {
                // Boxed, so that the usual check does not carry the state of a call to Redis.
                Box::pin(store_cache.limiter.admit(
                    id,
                    limit,
                    is_current.then_some(&store_cache.store),
                ))
                .await
            }
            None => Ok(None),
        }
    }

    pub fn limit_of(&self, caller: &Caller) -> Option<RateLimit> {
        let id = caller.api_key_id()?;
        self.api_keys
            .get(id)
            .map_or_else(|| self.store_cache.as_ref()?.read().keys.get(id)?.limit, |key| key.limit)
    }

    /// Refuses a token that this tenant has revoked. A described caller has no token to revoke.
    pub fn check_tenant_revocations(
        &self,
        caller: &VerifiedCaller,
        tenant: &str,
        now: Timestamp,
    ) -> Result<(), Refusal> {
        match caller.has_credential() {
            true => self.check_revocations(caller, Some(tenant), now),
            false => Ok(()),
        }
    }

    /// Refuses another issuer's token if it is revoked everywhere, or in this tenant.
    pub(in crate::check::identity) fn check_revocations(
        &self,
        caller: &Caller,
        tenant: Option<&str>,
        now: Timestamp,
    ) -> Result<(), Refusal> {
        let is_token = matches!(caller.method, CredentialKind::Jwt | CredentialKind::OpaqueToken);
        let Some(store_cache) = self.store_cache.as_ref().filter(|_| is_token) else {
            return Ok(());
        };
        let revocations = &store_cache.for_tokens()?.revocations;
        revocations.check(Kind::Subject, &caller.id, caller, tenant, now)?;
        caller
            .token_id
            .iter()
            .try_for_each(|id| revocations.check(Kind::Jti, id, caller, tenant, now))
    }

    fn look_up(
        &self,
        find: impl Fn(&ApiKeys) -> Option<&Arc<ApiKey>>,
    ) -> Result<Arc<ApiKey>, Refusal> {
        // An unknown id is not logged: in a mistyped key it may be part of the secret.
        let unknown = || Reason::InvalidApiKey.because("there is no such key");
        let local = find(&self.api_keys);
        let Some(store_cache) = &self.store_cache else {
            return local.cloned().ok_or_else(unknown);
        };
        if let Some(key) = local {
            // A key that was imported and then revoked does not live on in the file.
            let copy = store_cache.read();
            return Ok(copy
                .keys
                .get(&key.caller.id)
                .filter(|stored| stored.status == Status::Revoked)
                .unwrap_or(key)
                .clone());
        }
        let copy = store_cache.recent()?;
        // The file's entry for an id replaces the store's, old secrets and all.
        let stored = find(&copy.keys).filter(|key| self.api_keys.get(&key.caller.id).is_none());
        stored
            .cloned()
            .ok_or_else(|| if copy.is_current() { unknown() } else { copy.unavailable() })
    }
}
