//! The parts of a compact JWT, before any of them is trusted.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::{Map, Value};

use super::key::Algorithm;
use crate::common::refusal::{Reason, Refusal};

/// Envoy refuses headers of about 60 KiB in all.
const MAX_TOKEN_BYTES: usize = 32 << 10;

/// Registered types that a provider signs with the same keys, and that grant nothing.
const NOT_CREDENTIALS: [&str; 5] =
    ["logout+jwt", "secevent+jwt", "dpop+jwt", "token-introspection+jwt", "oauth-authz-req+jwt"];
/// Marks a logout token, which need not have a type.
const LOGOUT_EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";

pub struct Token<'a> {
    pub algorithm: Algorithm,
    pub key_id: Option<String>,
    pub media_type: Option<String>,
    /// The key that the token says it was signed with. Only a DPoP proof is checked against it.
    pub embedded_key: Option<Value>,
    pub unverified_claims: Map<String, Value>,
    /// Header and payload, as the signature covers them.
    pub signed: &'a str,
    pub signature: &'a str,
}

impl<'a> Token<'a> {
    /// Keys that the token points to (`jku`, `x5u`, `x5c`) are never read.
    pub fn parse(text: &'a str) -> Result<Self, Refusal> {
        let malformed = |why: &'static str| Reason::MalformedToken.because(why);
        if text.len() > MAX_TOKEN_BYTES {
            return Err(malformed("the token is larger than 32 KiB"));
        }
        if memchr::memchr(b'=', text.as_bytes()).is_some() && text.matches('.').count() == 2 {
            return Err(malformed("it has base64 padding, which a JWT cannot have"));
        }
        let (signed, signature) = text.rsplit_once('.').unwrap_or_default();
        let (header, payload) = signed.split_once('.').unwrap_or_default();
        let (mut header, claims) = decode_object(header)
            .zip(decode_object(payload))
            .ok_or(malformed("it is not a signed JWT"))?;
        // We implement no extension, so every critical one is unknown.
        if header.contains_key("crit") {
            return Err(malformed("the header has a `crit` extension"));
        }
        let algorithm = header.get("alg").and_then(Value::as_str).and_then(Algorithm::from_name);
        let key_id = match header.get("kid") {
            Some(Value::String(id)) if !id.is_empty() => Some(id.clone()),
            Some(Value::Number(id)) => Some(id.to_string()),
            _ => None,
        };
        let algorithm = algorithm.ok_or(malformed("`alg` is not a supported signature"))?;
        let media_type = header.get("typ").and_then(Value::as_str).map(normalise_type);
        let embedded_key = header.remove("jwk");
        Ok(Self {
            algorithm,
            key_id,
            media_type,
            embedded_key,
            unverified_claims: claims,
            signed,
            signature,
        })
    }

    pub fn check_type(&self, required: Option<&str>) -> Result<(), Refusal> {
        let is_logout = self
            .unverified_claims
            .get("events")
            .is_some_and(|events| events.get(LOGOUT_EVENT).is_some());
        if is_logout || self.media_type.as_deref().is_some_and(|typ| NOT_CREDENTIALS.contains(&typ))
        {
            return Err(
                Reason::BadClaim.because("the token is a notice or a proof, not a credential")
            );
        }
        match required.map(normalise_type) {
            Some(wanted) if self.media_type.as_ref() != Some(&wanted) => {
                Err(Reason::BadClaim.because(format!("the header's `typ` is not `{wanted}`")))
            }
            _ => Ok(()),
        }
    }
}

/// Whether to treat a token as a JWT. If it then fails verification, it is never sent to an
/// introspection endpoint.
pub fn has_jwt_form(text: &str) -> bool {
    // A lenient server ignores spaces, padding and spare dots, and takes JOSE's JSON form too.
    let plain = text.replace(|c: char| c.is_whitespace() || c == '=', "");
    let are_objects = Vec::from_iter(plain.split('.').map(|part| decode_object(part).is_some()));
    // An encrypted token has five parts, and no readable claims.
    plain.starts_with("{\"")
        || matches!(are_objects[..], [true, _, _])
        || are_objects.windows(2).any(|pair| pair == [true, true])
}

fn decode_object(part: &str) -> Option<Map<String, Value>> {
    crate::check::identity::claims::parse(&URL_SAFE_NO_PAD.decode(part).ok()?)
}

/// Normalises a `typ`, since JOSE ignores its case and an `application/` prefix.
fn normalise_type(written: &str) -> String {
    written.to_ascii_lowercase().trim_start_matches("application/").to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_respelling_makes_a_jwt_opaque_but_encryption_does() {
        // `e30` is `{}`.
        let signed = ["e30.e30.sig", "e30.e30.sig.", ".e30.e30.sig", "e 30=.e30.sig", "{ \"a\":1}"];
        assert_eq!(signed.map(has_jwt_form), [true; 5]);
        assert_eq!(["e30.key.iv.text.tag", "a.b.c", "{guid}"].map(has_jwt_form), [false; 3]);
    }
}
