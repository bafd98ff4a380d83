//! What a token's `cnf` claim binds it to (RFC 7800).

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::Value;

use crate::common::crypto::Digest;
use crate::common::refusal::{Reason, Refusal};

#[derive(Clone, Debug, Default)]
pub struct Binding {
    /// The thumbprint of the key that must sign a DPoP proof.
    pub key: Option<Digest>,
    /// The thumbprint of the certificate that the client must have shown.
    pub certificate: Option<Digest>,
}

impl Binding {
    /// Refuses a binding that cannot be checked, since the token could then be a stolen one.
    pub(super) fn read(confirmation: &Value, accepts_dpop: bool) -> Result<Box<Self>, Refusal> {
        let unsupported = || {
            Reason::BadClaim
                .because("claim `cnf` binds the token to a key, whose possession we cannot check")
        };
        let members = confirmation.as_object().filter(|members| !members.is_empty());
        let mut binding = Self::default();
        for (name, thumbprint) in members.ok_or_else(unsupported)? {
            let slot = match name.as_str() {
                "jkt" if accepts_dpop => &mut binding.key,
                "jkt" => {
                    return Err(Reason::BadClaim
                        .because("claim `cnf` binds the token to a key; set `dpop: true`"));
                }
                "x5t#S256" => &mut binding.certificate,
                // Keycloak's remark on its `jkt`, which binds nothing itself.
                "kc-jkt-type" if confirmation.get("jkt").is_some() => continue,
                _ => return Err(unsupported()),
            };
            let digest = thumbprint.as_str().and_then(|text| URL_SAFE_NO_PAD.decode(text).ok());
            *slot = Some(digest.and_then(|bytes| bytes.try_into().ok()).ok_or_else(unsupported)?);
        }
        Ok(Box::new(binding))
    }
}
