//! `requests` in the configuration.

use std::net::IpAddr;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::check::request::RawRequest;
use crate::common::refusal::{Reason, Refusal};

#[derive(Clone, Default, Deserialize, JsonSchema)]
pub struct RequestSettings {
    /// Let browsers' CORS preflights for mapped routes pass, with no identity.
    #[serde(default)]
    pub(super) allow_cors_preflight: bool,
    /// A header that Envoy overwrites with the client's address. By default, the TCP peer counts.
    client_address_header: Option<HeaderName>,
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
struct HeaderName(String);

impl TryFrom<String> for HeaderName {
    type Error = http::header::InvalidHeaderName;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        Ok(Self(http::HeaderName::try_from(name)?.to_string()))
    }
}

impl RequestSettings {
    pub(super) fn client_address(&self, raw: &RawRequest) -> Result<Option<IpAddr>, Refusal> {
        let Some(HeaderName(name)) = &self.client_address_header else {
            return Ok(raw.client_address);
        };
        // On a request that it marks as internal, Envoy leaves the client's copy of this header in
        // place. In HTTP mode there is no peer address, and the mark is about Envoy's own call to
        // us.
        let may_be_forged = name == "x-envoy-external-address"
            && raw.client_address.is_some()
            && raw.headers.first("x-envoy-internal").is_some();
        let Some(value) = raw.headers.single(name)?.filter(|_| !may_be_forged) else {
            return Ok(raw.client_address);
        };
        let malformed =
            |_| Reason::MalformedRequest.because(format!("`{name}` is not an IP address"));
        value.parse().map(Some).map_err(malformed)
    }
}
