//! `denials` in the configuration.

use schemars::JsonSchema;
use serde::Deserialize;

use super::login::LoginUrl;
use crate::check::identity::Origin;

#[derive(Default, Deserialize, JsonSchema)]
pub struct DenialSettings {
    /// Sites whose pages may read a denial, or `*` for all of them.
    #[serde(default)]
    pub(super) cors_origins: Vec<CorsOrigin>,
    /// Where to send a browser that opens a page and gets a 401. `{return_to}` in its query stands
    /// for that page's path and query.
    pub(super) login_url: Option<LoginUrl>,
    /// The realm in `WWW-Authenticate`. By default `api`.
    pub(super) realm: Option<Realm>,
    /// The format of the body, except on GraphQL and MCP endpoints and for gRPC.
    #[serde(default)]
    pub(super) format: BodyFormat,
}

#[derive(Deserialize, JsonSchema)]
#[serde(try_from = "String")]
pub(super) enum CorsOrigin {
    Any,
    Exactly(Origin),
}

#[derive(Deserialize, JsonSchema)]
#[serde(try_from = "String")]
pub(super) struct Realm(pub String);

#[derive(Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum BodyFormat {
    /// `application/problem+json`, as in RFC 9457.
    #[default]
    Problem,
    /// An object with `error` and `message`.
    Json,
    Text,
    Empty,
}

impl TryFrom<String> for CorsOrigin {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if text == "*" { Ok(Self::Any) } else { text.try_into().map(Self::Exactly) }
    }
}

impl TryFrom<String> for Realm {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let is_plain = |byte| (b' '..=b'~').contains(&byte) && !b"\"\\".contains(&byte);
        match (1..=200).contains(&text.len()) && text.bytes().all(is_plain) {
            true => Ok(Self(text)),
            false => Err("a realm has 1 to 200 printable ASCII characters, without `\"` or `\\`"),
        }
    }
}
