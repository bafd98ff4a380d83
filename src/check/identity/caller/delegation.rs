//! The software that presents a token, and who acts through it in the subject's name.

use serde_json::Value;

use crate::check::identity::claims::{Claims, scalar};

/// As OpenID Connect, RFC 9068, Okta and Entra ID's first version name it.
const CLIENT_CLAIMS: [&str; 4] = ["azp", "client_id", "cid", "appid"];
const MAX_NAME_BYTES: usize = 1024;

/// A claim that is there but cannot be read gives an empty name. To leave it out would switch off
/// a `forbid` that tests for it.
#[derive(Clone, Debug, Default)]
pub struct Delegation {
    /// The OAuth client that the token was issued to.
    pub azp: Option<String>,
    /// The party that now acts for the subject (RFC 8693). Earlier ones in a chain do not count.
    pub act: Option<String>,
}

impl Delegation {
    pub(in crate::check::identity) fn from_claims(claims: &Claims) -> Self {
        let claim = |name: &str| claims.get(name).filter(|value| !value.is_null());
        let name = |value: &Value| {
            scalar(value).filter(|name| name.len() <= MAX_NAME_BYTES).unwrap_or_default()
        };
        let actor = |act: &Value| name(act.get("sub").or(act.get("client_id")).unwrap_or(act));
        Self {
            azp: CLIENT_CLAIMS.into_iter().find_map(claim).map(name),
            act: claim("act").map(actor),
        }
    }

    pub(in crate::check::identity) fn names_mut(&mut self) -> impl Iterator<Item = &mut String> {
        self.azp.iter_mut().chain(&mut self.act)
    }
}
