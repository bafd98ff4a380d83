//! Protects against cross-site request forgery. A browser adds cookies to requests from any site,
//! so a request that changes something must come from the same origin or a trusted one.

use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use crate::check::request::RawRequest;
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::excerpt;

/// A scheme and host, with a port if it is not the usual one: `https://app.example.com`.
#[derive(Clone, Deserialize, JsonSchema, PartialEq)]
#[serde(try_from = "String")]
pub struct Origin(String);

impl TryFrom<String> for Origin {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let url = Url::parse(&text)
            .ok()
            .filter(|url| url.path() == "/" && url.origin().is_tuple() && !text.contains('*'));
        url.map(|url| Self(url.origin().ascii_serialization())).ok_or_else(|| {
            format!("`{text}` is not an origin; write it as https://app.example.com, with no path or wildcard")
        })
    }
}

impl Origin {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

pub fn check(request: &RawRequest, trusted: &[Origin]) -> Result<(), Refusal> {
    let headers = &request.headers;
    // A WebSocket opens with a GET, and the same-origin policy does not cover it.
    if matches!(request.method, "GET" | "HEAD" | "OPTIONS")
        && headers.first("upgrade").is_none()
        && request.other_methods().next().is_none()
    {
        return Ok(());
    }
    let referer = headers.first("referer").and_then(|value| str::from_utf8(value).ok());
    let origin = headers.single("origin")?.or(referer).and_then(|text| Url::parse(text).ok());
    let origin = origin.map(|url| url.origin().ascii_serialization()).unwrap_or_default();
    let is_same_origin = match headers.single("sec-fetch-site")? {
        Some(site) => site == "same-origin",
        None => origin
            .split_once("://")
            .is_some_and(|(_, host)| host.eq_ignore_ascii_case(request.host)),
    };
    if is_same_origin || trusted.iter().any(|Origin(known)| *known == origin) {
        return Ok(());
    }
    let found = if origin.is_empty() { "nothing" } else { excerpt(&origin, 200) };
    Err(Reason::CrossOrigin.because(format!(
        "a cookie needs its own origin or one of `trusted_origins`, found {found}"
    )))
}
