//! Signs and verifies cedargate's access tokens. A token carries its key's tenant, roles and
//! permissions for other services to read, but a check takes those from the key itself.

use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::json;

use super::Exchange;
use crate::check::identity::api_key::VerifiedKey;
use crate::check::identity::jwt::{FAIR_QUEUE, Token};
use crate::check::identity::stored::revocation::Kind;
use crate::check::identity::{Authenticator, Caller};
use crate::common::crypto::random_text;
use crate::common::refusal::{Reason, Refusal};

#[derive(Deserialize)]
pub(super) struct Claims {
    aud: String,
    exp: i64,
    client_id: String,
    /// The id of the token's refresh family.
    sid: String,
    #[serde(deserialize_with = "hex::deserialize")]
    key_fingerprint: Vec<u8>,
}

impl Exchange {
    pub(super) fn sign(
        &self,
        verified_key: &VerifiedKey,
        family: &str,
        now: Timestamp,
        expiry: Timestamp,
    ) -> Result<String, Refusal> {
        let key = verified_key.key.caller();
        let claims = json!({
            "iss": self.issuer, "aud": self.audience, "iat": now.as_second(), "exp": expiry.as_second(),
            "jti": random_text(16)?, "sub": key.id, "client_id": key.id, "sid": family,
            "key_fingerprint": hex::encode(verified_key.fingerprint),
            "tenant": key.tenant, "roles": key.roles, "permissions": key.permissions, "attributes": key.attributes,
        });
        self.signing_keys
            .active
            .sign("at+jwt", None, &claims)
            .map_err(|_| Reason::InternalError.because("cannot sign a token"))
    }

    async fn verify(&self, text: &str, client: Option<IpAddr>) -> Result<Arc<Claims>, Refusal> {
        match self.verified.get(text) {
            Some(cached) => Ok(cached),
            None => Box::pin(FAIR_QUEUE.run(client, || self.verify_signature(text))).await,
        }
    }

    /// Whether the token says that cedargate issued it.
    pub(in crate::check::identity) fn is_issuer_of(&self, text: &str) -> bool {
        self.verified.contains_key(text)
            || Token::parse(text).is_ok_and(|token| {
                token.unverified_claims.get("iss").is_some_and(|iss| *iss == self.issuer)
            })
    }

    fn verify_signature(&self, text: &str) -> Result<Arc<Claims>, Refusal> {
        let token = Token::parse(text)?;
        if self.keys.verifying_key(&token, &self.issuer).is_none() {
            return Err(Reason::BadSignature.because("none of our signing keys made the signature"));
        }
        let claims = serde_json::from_value::<Claims>(token.unverified_claims.into())
            .ok()
            .filter(|claims| claims.aud == self.audience)
            .map(Arc::new)
            .ok_or(Reason::BadClaim.because("this is not an access token for our audience"))?;
        self.verified.insert(text.to_owned(), claims.clone());
        Ok(claims)
    }
}

impl Authenticator {
    /// Does no I/O.
    pub(in crate::check::identity) async fn verify_access_token(
        &self,
        exchange: &Exchange,
        text: &str,
        client: Option<IpAddr>,
        now: Timestamp,
    ) -> Result<Arc<Caller>, Refusal> {
        let claims = exchange.verify(text, client).await?;
        let expiry = Timestamp::from_second(claims.exp).ok().filter(|expiry| now < *expiry);
        let expiry = expiry.ok_or(Reason::TokenExpired.because("claim `exp` has passed"))?;
        let mut caller = self
            .verify_key_fingerprint(&claims.client_id, &claims.key_fingerprint, now)?
            .caller(Some(expiry));
        let stored = self.store_cache()?.read_recent()?;
        stored.revocations.check(Kind::Family, &claims.sid, &caller, None, now)?;
        Arc::make_mut(&mut caller).audience.names = vec![claims.aud.clone()];
        Ok(caller)
    }
}
