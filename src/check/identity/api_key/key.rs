//! One key, ready for checks.

use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;

use super::record::{KeyRecord, RateLimit, Status};
use super::secret::Hash;
use crate::check::identity::Caller;
use crate::check::vocabulary::CredentialKind;
use crate::common::crypto::sha256;
use crate::common::refusal::{Reason, Refusal};

pub struct ApiKey {
    /// The current secret, and during a rotation the one before.
    pub(super) secrets: Vec<Secret>,
    pub status: Status,
    pub limit: Option<RateLimit>,
    pub caller: Arc<Caller>,
}

pub struct Secret {
    pub(super) hash: Hash,
    pub(super) opaque_prefix: Option<String>,
    until: Option<Timestamp>,
    /// Ties tokens to the secret that bought them, and tells nothing about it.
    fingerprint: [u8; 12],
}

/// A key whose secret has been shown, by its holder or by a token.
#[derive(Clone)]
pub struct Proven {
    pub key: Arc<ApiKey>,
    pub fingerprint: [u8; 12],
    /// When the key, or this secret of it, ends.
    pub until: Option<Timestamp>,
}

impl ApiKey {
    /// Remembered bcrypt successes carry over from `earlier`.
    pub fn new(record: KeyRecord, earlier: Option<&Self>) -> Result<Self, &'static str> {
        let KeyRecord { id, hash, opaque_prefix, retiring, status, terms, .. } = record;
        let secret = |hash: &str, opaque_prefix, until| {
            let known = earlier.into_iter().flat_map(|key| &key.secrets);
            let fingerprint = *sha256(format!("{id} {hash}")).first_chunk().unwrap_or(&[0; 12]);
            let hash =
                known.fold(Hash::parse(hash)?, |hash, known| hash.or_earlier(Some(&known.hash)));
            Ok::<_, &str>(Secret { hash, opaque_prefix, until, fingerprint })
        };
        let mut secrets = vec![secret(&hash, opaque_prefix, None)?];
        secrets.extend(
            retiring
                .map(|old| secret(&old.hash, old.opaque_prefix, Some(old.until)))
                .transpose()?,
        );
        let caller = Caller {
            method: CredentialKind::ApiKey,
            id,
            tenant: terms.tenant,
            roles: terms.roles,
            permissions: terms.permissions,
            attributes: terms.attributes,
            expires_at: terms.expires_at.map(|moment| moment.0),
            key_expires_at: terms.expires_at.map(|moment| moment.0),
            ..Caller::default()
        };
        Ok(Self { secrets, status, limit: terms.rate_limit, caller: Arc::new(caller) })
    }

    pub async fn verify(
        self: &Arc<Self>,
        presented: &str,
        client: Option<IpAddr>,
        now: Timestamp,
    ) -> Result<Proven, Refusal> {
        let after_id = super::split(presented)
            .filter(|(id, _)| *id == self.caller.id)
            .map(|(_, secret)| secret);
        for secret in self.live_secrets(now)? {
            if let Some(text) =
                if secret.opaque_prefix.is_some() { Some(presented) } else { after_id }
                && secret.hash.matches(text, client).await?
            {
                return Ok(self.proven(secret));
            }
        }
        Err(Reason::InvalidApiKey.because(format!("wrong secret for key `{}`", self.caller.id)))
    }

    /// For a token that this key bought: the secret that bought it must still count.
    pub fn vouch(self: &Arc<Self>, fingerprint: &[u8], now: Timestamp) -> Result<Proven, Refusal> {
        let secret = self.live_secrets(now)?.find(|secret| secret.fingerprint == fingerprint);
        let replaced = || {
            Reason::TokenRevoked
                .because(format!("the secret of key `{}` was replaced", self.caller.id))
        };
        secret.map(|secret| self.proven(secret)).ok_or_else(replaced)
    }

    pub fn check_in_force(&self, now: Timestamp) -> Result<(), Refusal> {
        let id = &self.caller.id;
        if self.status == Status::Revoked {
            return Err(Reason::ApiKeyRevoked.because(format!("key `{id}` is revoked")));
        }
        if let Some(expiry) = self.caller.expires_at.filter(|expiry| *expiry <= now) {
            return Err(Reason::ApiKeyExpired.because(format!("key `{id}` expired at {expiry}")));
        }
        Ok(())
    }

    fn live_secrets(&self, now: Timestamp) -> Result<impl Iterator<Item = &Secret>, Refusal> {
        self.check_in_force(now)?;
        Ok(self.secrets.iter().filter(move |secret| secret.until.is_none_or(|until| now < until)))
    }

    fn proven(self: &Arc<Self>, secret: &Secret) -> Proven {
        let until = secret.until.into_iter().chain(self.caller.expires_at).min();
        Proven { key: self.clone(), fingerprint: secret.fingerprint, until }
    }
}

impl Proven {
    /// The key's caller, for a credential that may end sooner than the key.
    pub fn caller(&self, until: Option<Timestamp>) -> Arc<Caller> {
        match until.into_iter().chain(self.until).min() {
            expires_at if expires_at == self.key.caller.expires_at => self.key.caller.clone(),
            expires_at => Arc::new(Caller {
                expires_at,
                key_expires_at: self.until,
                ..Caller::clone(&self.key.caller)
            }),
        }
    }
}
