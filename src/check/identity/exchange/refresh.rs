//! Refresh tokens, each of which can be used once.
//!
//! A token is `rft_FAMILY_NONCE`. All tokens that descend from one exchange form a family, and
//! share the secret FAMILY, of which the store has only the hash. So one record per family can tell
//! the current token from a used one, and both from a guess, which must not be able to revoke the
//! family.

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

use super::Exchange;
use crate::check::identity::Authenticator;
use crate::check::identity::api_key::VerifiedKey;
use crate::check::identity::overload::wait_limit::WaitLimit;
use crate::check::identity::stored::revocation::{Kind, Revocation};
use crate::common::crypto::{random_text, sha256};
use crate::common::refusal::{Reason, Refusal};
use crate::common::store::{Error, Record, Store, Table, Write};

/// How often to try to revoke a family. A write conflict means that the family was refreshed
/// meanwhile, which is unlikely to happen many times in a row.
const REVOKE_ATTEMPTS: usize = 10;

/// A revocation is kept this much longer than its tokens last, for sidecars whose clocks are
/// behind.
const CLOCK_MARGIN: SignedDuration = SignedDuration::from_mins(5);
const MAX_WAIT: std::time::Duration = std::time::Duration::from_secs(5);

pub struct TokenPair {
    pub access_token: String,
    pub expires_in: u32,
    pub refresh_token: String,
    pub refresh_expires_in: u32,
}

#[derive(Deserialize, Serialize)]
struct Family {
    key_id: String,
    #[serde(with = "hex")]
    key_fingerprint: Vec<u8>,
    /// The hash of the one valid refresh token, or `None` once the family is revoked.
    current: Option<String>,
    /// When the last of its access tokens expires.
    access_until: Timestamp,
}

impl Authenticator {
    pub async fn exchange(&self, key: &VerifiedKey, now: Timestamp) -> Result<TokenPair, Refusal> {
        self.admit(key.key.caller(), now).await?;
        let tenant = key.key.tenant();
        let limit = self.token_issuer()?.exchanges_per_hour;
        self.store_cache()?.check_write_quota("exchanges", tenant, limit).await?;
        let pair = self.issue(key, &random_text(32)?, None, now).await?;
        pair.ok_or(Reason::InternalError.because("a new family's id is taken"))
    }

    /// `client` is the id of the key that the caller claims to hold, if it names one.
    pub async fn refresh(
        &self,
        token: &str,
        client: Option<&str>,
        now: Timestamp,
    ) -> Result<TokenPair, Refusal> {
        let (secret, record, family) = self.read_family(token, client).await?;
        if family.current == Some(hash(token)) {
            let key = self.verify_key_fingerprint(&family.key_id, &family.key_fingerprint, now)?;
            self.admit(key.key.caller(), now).await?;
            if let Some(pair) = self.issue(&key, secret, Some((&record, &family)), now).await? {
                return Ok(pair);
            }
        }
        if self.revoke_refresh_family(token, client).await? {
            tracing::warn!(
                key = family.key_id,
                family = record.id,
                "a refresh token was reused, so its family is revoked"
            );
        }
        Err(Reason::InvalidRefreshToken
            .because("the token was used before, or its family is revoked"))
    }

    /// Revokes every token of this refresh token's family. Returns false if it was already revoked.
    pub async fn revoke_refresh_family(
        &self,
        token: &str,
        client: Option<&str>,
    ) -> Result<bool, Refusal> {
        for _ in 0..REVOKE_ATTEMPTS {
            let (_, record, mut family) = self.read_family(token, client).await?;
            if family.current.take().is_none() {
                return Ok(false);
            }
            let expires_at = family.access_until + CLOCK_MARGIN;
            let revocation = Revocation {
                kind: Kind::Family,
                value: record.id.clone(),
                issuer: None,
                tenant: None,
                issued_until: None,
                expires_at,
            };
            let ended = Write {
                expires_at: record.expires_at,
                ..Write::new(Table::RefreshFamilies, record.id, Some(record.version), &family)
            };
            let writes = vec![
                ended,
                Write::new(Table::Access, revocation.store_id(), None, &revocation)
                    .until(expires_at),
            ];
            if FAMILY_REVOCATIONS
                .run(&family.key_id, self.store_cache()?.store.commit(writes))
                .await?
            {
                self.store_cache()?.sync().await;
                return Ok(true);
            }
        }
        Err(Reason::StoreUnavailable.because("the family keeps changing"))
    }

    /// Returns the family's secret, its record in the store, and that record's contents.
    async fn read_family<'t>(
        &self,
        token: &'t str,
        client: Option<&str>,
    ) -> Result<(&'t str, Record, Family), Refusal> {
        let unknown =
            || Reason::InvalidRefreshToken.because("the refresh token is unknown or expired");
        let parts = token.strip_prefix("rft_").and_then(|rest| rest.split_once('_'));
        let (secret, _) = parts
            .filter(|(family, nonce)| family.len() == 64 && nonce.len() == 64)
            .ok_or_else(unknown)?;
        let record =
            look_up(&self.store_cache()?.store, &hash(secret)).await?.ok_or_else(unknown)?;
        let family: Family = record.value()?;
        if client.is_some_and(|client| client != family.key_id) {
            return Err(Reason::InvalidRefreshToken.because("the token belongs to another client"));
        }
        Ok((secret, record, family))
    }

    /// Issues a pair of tokens. `before` is the family as it was read, or `None` for a new one.
    /// Returns `None` if the family has changed in the store since.
    async fn issue(
        &self,
        key: &VerifiedKey,
        secret: &str,
        before: Option<(&Record, &Family)>,
        now: Timestamp,
    ) -> Result<Option<TokenPair>, Refusal> {
        let exchange = self.token_issuer()?;
        let expiry_after = |lifetime| {
            now.saturating_add(lifetime).into_iter().chain(key.until).min().unwrap_or(now)
        };
        let access_until = expiry_after(exchange.access_lifetime);
        let refresh_until = expiry_after(exchange.refresh_lifetime);
        let id = hash(secret);
        let refresh_token = format!("rft_{secret}_{}", random_text(32)?);
        let access_token = exchange.sign(key, &id, now, access_until)?;
        let family = Family {
            key_id: key.key.id.clone(),
            key_fingerprint: key.fingerprint.into(),
            current: Some(hash(&refresh_token)),
            access_until: before
                .map_or(access_until, |(_, family)| family.access_until.max(access_until)),
        };
        let expected_version = before.map_or(0, |(record, _)| record.version);
        let write = Write::new(Table::RefreshFamilies, id, Some(expected_version), &family);
        let seconds =
            |until: Timestamp| (until.as_second() - now.as_second()).try_into().unwrap_or(u32::MAX);
        let pair = TokenPair {
            access_token,
            expires_in: seconds(access_until),
            refresh_token,
            refresh_expires_in: seconds(refresh_until),
        };
        let store = &self.store_cache()?.store;
        let is_committed = ISSUES
            .run(
                key.key.tenant().unwrap_or_default(),
                store.commit(vec![write.until(refresh_until)]),
            )
            .await?;
        Ok(is_committed.then_some(pair))
    }

    fn token_issuer(&self) -> Result<&Exchange, Refusal> {
        self.providers.exchange.as_ref().ok_or(Reason::InternalError.because("`tokens` is not set"))
    }
}

/// Limits one kind of call that clients can cause at will, to keep the store free for revocations
/// and the poll that reads them.
struct StoreQueue {
    waiting: WaitLimit,
    /// By the hash of an owner, such as a tenant, so that one can take only half of the places.
    shares: [Semaphore; 64],
    running: Semaphore,
}

static LOOKUPS: StoreQueue = StoreQueue::new();
static ISSUES: StoreQueue = StoreQueue::new();
static FAMILY_REVOCATIONS: StoreQueue = StoreQueue::new();

impl StoreQueue {
    const fn new() -> Self {
        Self {
            waiting: WaitLimit::new(),
            shares: [const { Semaphore::const_new(128) }; 64],
            running: Semaphore::const_new(8),
        }
    }

    async fn run<T>(
        &self,
        owner: &str,
        call: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Refusal> {
        let busy = || Reason::Overloaded.because("too many tokens are waiting for the store");
        let share = self.shares.get(usize::from(sha256(owner)[0]) % self.shares.len());
        let _share_permit = share.and_then(|share| share.try_acquire().ok()).ok_or_else(busy)?;
        let _wait_permit = self.waiting.try_acquire().ok_or_else(busy)?;
        let _run_permit =
            tokio::time::timeout(MAX_WAIT, self.running.acquire()).await.map_err(|_| busy())?;
        Ok(call.await?)
    }
}

async fn look_up(store: &Store, family: &str) -> Result<Option<Record>, Refusal> {
    LOOKUPS.run(family, store.get(Table::RefreshFamilies, family)).await
}

fn hash(text: &str) -> String {
    hex::encode(sha256(text))
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn one_owner_takes_only_half_of_a_queue() {
        let _lock = crate::check::identity::overload::wait_limit::TEST_LOCK.acquire().await;
        let queue = StoreQueue::new();
        let wait = |owner| Box::pin(queue.run(owner, std::future::pending::<Result<(), Error>>()));
        let mut calls = Vec::from_iter((0..300).map(|_| wait("acme")));
        assert_eq!(calls.iter_mut().filter_map(FutureExt::now_or_never).count(), 300 - 128);
        assert!(wait("globex").now_or_never().is_none());
    }

    #[tokio::test]
    async fn only_so_many_refresh_tokens_wait_for_the_store() {
        let _lock = crate::check::identity::overload::wait_limit::TEST_LOCK.acquire().await;
        let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let store = Store::redis_for_tests(&format!("redis://{}", silent.local_addr().unwrap()));
        let made_up = Vec::from_iter((0..3000).map(|n| n.to_string()));
        let mut lookups =
            Vec::from_iter(made_up.iter().map(|family| Box::pin(look_up(&store, family))));
        let refused = Vec::from_iter(lookups.iter_mut().filter_map(FutureExt::now_or_never));
        assert_eq!(refused.len(), 3000 - 256);
        assert!(refused.into_iter().all(|answer| answer.unwrap_err().reason == Reason::Overloaded));
        // The poll for revocations can still make its call.
        assert!(store.get(Table::Access, "any").now_or_never().is_none());
    }
}
