//! Refresh tokens, each good once.
//!
//! A token is `rft_FAMILY_NONCE`. FAMILY is a secret that all tokens of one exchange share, and the
//! store knows only its hash. So one record per family can tell the current token from a spent one,
//! and both from a guess, which must not be able to end the family.

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

use super::Exchange;
use crate::check::identity::Authenticator;
use crate::check::identity::api_key::Proven;
use crate::check::identity::overload::wait_limit::WaitLimit;
use crate::check::identity::stored::revocation::{Kind, Revocation};
use crate::common::crypto::{random_text, sha256};
use crate::common::refusal::{Reason, Refusal};
use crate::common::store::{Record, Store, Table, Write};

/// A conflict means that the family has moved on, which it cannot do for long against a reuse.
const ATTEMPTS: usize = 10;

/// Covers sidecars whose clocks are behind.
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
    /// The hash of the one token that is good. None once the family is revoked.
    current: Option<String>,
    /// When the last of its access tokens expires.
    access_until: Timestamp,
}

impl Authenticator {
    pub async fn exchange(&self, key: &Proven, now: Timestamp) -> Result<TokenPair, Refusal> {
        self.admit(&key.key.caller, now).await?;
        let (tenant, most) =
            (key.key.caller.tenant.as_deref(), self.own_issuer()?.exchanges_per_hour);
        self.store_cache()?.admit_writes("exchanges", tenant, most).await?;
        let pair = self.issue(key, &random_text(32)?, None, now).await?;
        pair.ok_or(Reason::InternalError.because("a new family's id is taken"))
    }

    /// `client` is the key that the caller claims to be, if it names one.
    pub async fn refresh(
        &self,
        token: &str,
        client: Option<&str>,
        now: Timestamp,
    ) -> Result<TokenPair, Refusal> {
        let (secret, record, family) = self.family_of(token, client).await?;
        if family.current == Some(hash(token)) {
            let key = self.vouch(&family.key_id, &family.key_fingerprint, now)?;
            self.admit(&key.key.caller, now).await?;
            if let Some(pair) = self.issue(&key, secret, Some((&record, &family)), now).await? {
                return Ok(pair);
            }
        }
        if self.end_family(token, client).await? {
            tracing::warn!(
                key = family.key_id,
                family = record.id,
                "a refresh token was reused, so its family is revoked"
            );
        }
        Err(Reason::InvalidRefreshToken
            .because("the token was used before, or its family is revoked"))
    }

    /// Ends every token of this refresh token's family. Says whether it was still in force.
    pub async fn end_family(&self, token: &str, client: Option<&str>) -> Result<bool, Refusal> {
        for _ in 0..ATTEMPTS {
            let (_, record, mut family) = self.family_of(token, client).await?;
            if family.current.take().is_none() {
                return Ok(false);
            }
            let (kind, value, expires_at) =
                (Kind::Family, record.id.clone(), family.access_until + CLOCK_MARGIN);
            let revocation = Revocation {
                kind,
                value,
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
            if self.store_cache()?.store.commit(writes).await? {
                self.store_cache()?.sync().await;
                return Ok(true);
            }
        }
        Err(Reason::StoreUnavailable.because("the family keeps changing"))
    }

    async fn family_of<'t>(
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

    /// None if the family is no longer as it was read.
    async fn issue(
        &self,
        key: &Proven,
        secret: &str,
        before: Option<(&Record, &Family)>,
        now: Timestamp,
    ) -> Result<Option<TokenPair>, Refusal> {
        let exchange = self.own_issuer()?;
        let end = |lifetime| {
            now.saturating_add(lifetime).into_iter().chain(key.until).min().unwrap_or(now)
        };
        let (access_until, refresh_until) =
            (end(exchange.access_lifetime), end(exchange.refresh_lifetime));
        let (id, refresh_token) = (hash(secret), format!("rft_{secret}_{}", random_text(32)?));
        let access_token = exchange.sign(key, &id, now, access_until)?;
        let family = Family {
            key_id: key.key.caller.id.clone(),
            key_fingerprint: key.fingerprint.into(),
            current: Some(hash(&refresh_token)),
            access_until: before
                .map_or(access_until, |(_, family)| family.access_until.max(access_until)),
        };
        let write = Write::new(
            Table::RefreshFamilies,
            id,
            Some(before.map_or(0, |(record, _)| record.version)),
            &family,
        );
        let seconds =
            |until: Timestamp| (until.as_second() - now.as_second()).try_into().unwrap_or(u32::MAX);
        let pair = TokenPair {
            access_token,
            expires_in: seconds(access_until),
            refresh_token,
            refresh_expires_in: seconds(refresh_until),
        };
        Ok(self
            .store_cache()?
            .store
            .commit(vec![write.until(refresh_until)])
            .await?
            .then_some(pair))
    }

    fn own_issuer(&self) -> Result<&Exchange, Refusal> {
        self.providers.exchange.as_ref().ok_or(Reason::InternalError.because("`tokens` is not set"))
    }
}

/// Anyone can make up a token, so these must leave the store to the reading of revocations.
async fn look_up(store: &Store, family: &str) -> Result<Option<Record>, Refusal> {
    static WAITING: WaitLimit = WaitLimit::new();
    static FAIR_QUEUE: Semaphore = Semaphore::const_new(8);
    let busy = || Reason::Overloaded.because("too many refresh tokens are being looked up");
    let _seat = WAITING.enter().ok_or_else(busy)?;
    let _turn = tokio::time::timeout(MAX_WAIT, FAIR_QUEUE.acquire()).await.map_err(|_| busy())?;
    Ok(store.get(Table::RefreshFamilies, family).await?)
}

fn hash(text: &str) -> String {
    hex::encode(sha256(text))
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn only_so_many_refresh_tokens_wait_for_the_store() {
        let _alone = crate::check::identity::overload::wait_limit::ALONE.acquire().await;
        let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let store = Store::redis_for_tests(&format!("redis://{}", silent.local_addr().unwrap()));
        let mut lookups = Vec::from_iter((0..3000).map(|_| Box::pin(look_up(&store, "made up"))));
        let refused = Vec::from_iter(lookups.iter_mut().filter_map(FutureExt::now_or_never));
        assert_eq!(refused.len(), 3000 - 256);
        assert!(refused.into_iter().all(|answer| answer.unwrap_err().reason == Reason::Overloaded));
        // The reading of revocations still finds room for its call.
        assert!(store.get(Table::Access, "any").now_or_never().is_none());
    }
}
