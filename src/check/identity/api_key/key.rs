//! An API key in the form that checks use, and the verification of its secret.

use std::net::IpAddr;
use std::sync::{Arc, OnceLock};

use jiff::Timestamp;

use super::record::{KeyRecord, KeyTerms, RateLimit, Status};
use super::secret::Hash;
use crate::check::identity::Caller;
use crate::check::vocabulary::CredentialKind;
use crate::common::crypto::sha256;
use crate::common::refusal::{Reason, Refusal};

pub struct ApiKey {
    /// The current secret and, during a rotation, the previous one.
    pub(super) secrets: Vec<Secret>,
    pub status: Status,
    pub limit: Option<RateLimit>,
    pub id: String,
    terms: KeyTerms,
    /// Built on first use, since it is large and most keys of a large store are idle.
    caller: OnceLock<Arc<Caller>>,
}

pub struct Secret {
    pub(super) hash: Hash,
    pub(super) opaque_prefix: Option<String>,
    /// When a secret that a rotation replaced stops being valid.
    until: Option<Timestamp>,
    /// Ties a token to the secret that was exchanged for it, without revealing that secret.
    fingerprint: [u8; 12],
}

/// A key whose secret has been verified, either directly or through a token that was issued for it.
#[derive(Clone)]
pub struct VerifiedKey {
    pub key: Arc<ApiKey>,
    pub fingerprint: [u8; 12],
    /// When the key or the verified secret expires, whichever is sooner.
    pub until: Option<Timestamp>,
}

impl ApiKey {
    /// `earlier` is the same key before a reload. Its cached bcrypt matches carry over.
    pub fn new(record: KeyRecord, earlier: Option<&Self>) -> Result<Self, &'static str> {
        let KeyRecord { id, hash, opaque_prefix, retiring, status, mut terms, .. } = record;
        let secret = |hash: &str, opaque_prefix, until| {
            let fingerprint = *sha256(format!("{id} {hash}")).first_chunk().unwrap_or(&[0; 12]);
            let mut hash = Hash::parse(hash)?;
            for old in earlier.into_iter().flat_map(|key| &key.secrets) {
                hash = hash.or_earlier(Some(&old.hash));
            }
            Ok::<_, &str>(Secret { hash, opaque_prefix, until, fingerprint })
        };
        let mut secrets = vec![secret(&hash, opaque_prefix, None)?];
        if let Some(old) = retiring {
            secrets.push(secret(&old.hash, old.opaque_prefix, Some(old.until))?);
        }
        terms.name = None;
        terms.roles.shrink_to_fit();
        terms.permissions.shrink_to_fit();
        Ok(Self { secrets, status, limit: terms.rate_limit, id, terms, caller: OnceLock::new() })
    }

    pub fn tenant(&self) -> Option<&str> {
        self.terms.tenant.as_deref()
    }

    pub fn expires_at(&self) -> Option<Timestamp> {
        self.terms.expires_at.map(|moment| moment.0)
    }

    pub fn caller(&self) -> &Arc<Caller> {
        self.caller.get_or_init(|| Arc::new(self.terms.caller(&self.id)))
    }

    pub async fn verify(
        self: &Arc<Self>,
        presented: &str,
        client: Option<IpAddr>,
        now: Timestamp,
    ) -> Result<VerifiedKey, Refusal> {
        let after_id =
            super::split(presented).filter(|(id, _)| *id == self.id).map(|(_, secret)| secret);
        for secret in self.valid_secrets(now)? {
            // An opaque key is hashed whole. Of an `apk_` key, only the part after the id is hashed.
            let hashed_part =
                if secret.opaque_prefix.is_some() { Some(presented) } else { after_id };
            if let Some(text) = hashed_part
                && secret.hash.matches(text, client).await?
            {
                return Ok(self.verified(secret));
            }
        }
        Err(Reason::InvalidApiKey.because(format!("wrong secret for key `{}`", self.id)))
    }

    /// Checks that the secret for which a token was issued is still valid for this key.
    pub fn verify_fingerprint(
        self: &Arc<Self>,
        fingerprint: &[u8],
        now: Timestamp,
    ) -> Result<VerifiedKey, Refusal> {
        let secret = self.valid_secrets(now)?.find(|secret| secret.fingerprint == fingerprint);
        let replaced = || {
            Reason::TokenRevoked.because(format!("the secret of key `{}` was replaced", self.id))
        };
        secret.map(|secret| self.verified(secret)).ok_or_else(replaced)
    }

    pub fn check_active(&self, now: Timestamp) -> Result<(), Refusal> {
        let id = &self.id;
        if self.status == Status::Revoked {
            return Err(Reason::ApiKeyRevoked.because(format!("key `{id}` is revoked")));
        }
        if let Some(expiry) = self.expires_at().filter(|expiry| *expiry <= now) {
            return Err(Reason::ApiKeyExpired.because(format!("key `{id}` expired at {expiry}")));
        }
        Ok(())
    }

    fn valid_secrets(&self, now: Timestamp) -> Result<impl Iterator<Item = &Secret>, Refusal> {
        self.check_active(now)?;
        Ok(self.secrets.iter().filter(move |secret| secret.until.is_none_or(|until| now < until)))
    }

    fn verified(self: &Arc<Self>, secret: &Secret) -> VerifiedKey {
        let until = secret.until.into_iter().chain(self.expires_at()).min();
        VerifiedKey { key: self.clone(), fingerprint: secret.fingerprint, until }
    }
}

impl KeyTerms {
    /// Who calls with the key of this id.
    pub fn caller(&self, id: &str) -> Caller {
        let Self { tenant, roles, permissions, attributes, expires_at, .. } = self.clone();
        let expires_at = expires_at.map(|moment| moment.0);
        Caller {
            method: CredentialKind::ApiKey,
            id: id.to_owned(),
            tenant,
            roles,
            permissions,
            attributes,
            expires_at,
            key_expires_at: expires_at,
            ..Caller::default()
        }
    }
}

impl VerifiedKey {
    /// The key's caller. `until` is the expiry of a token, which may be sooner than the key's.
    pub fn caller(&self, until: Option<Timestamp>) -> Arc<Caller> {
        match until.into_iter().chain(self.until).min() {
            expires_at if expires_at == self.key.expires_at() => self.key.caller().clone(),
            expires_at => Arc::new(Caller {
                expires_at,
                key_expires_at: self.until,
                ..Caller::clone(self.key.caller())
            }),
        }
    }
}
