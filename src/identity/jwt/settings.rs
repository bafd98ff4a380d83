//! One entry of `jwt` in the configuration.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Deserialize;

use super::key::Algorithm;
use crate::identity::claims::ClaimSettings;
use crate::input::Interval;
use crate::input::yaml::At;

#[derive(Clone, Deserialize, JsonSchema, PartialEq)]
pub struct IssuerSettings {
    /// Your name for this issuer.
    pub name: At<String>,
    /// The exact `iss` of its tokens.
    pub issuer: At<Vec<String>>,
    /// A token's `aud` must hold one of these.
    pub audience: At<Vec<String>>,
    /// Where the provider publishes its keys. With no key source, OIDC discovery finds it.
    pub jwks_url: Option<At<String>>,
    /// The discovery document, where it is not under the issuer's URL.
    pub discovery_url: Option<At<String>>,
    /// A JWKS on disk.
    pub jwks_file: Option<At<PathBuf>>,
    /// Public keys or certificates in PEM format.
    pub public_key_file: Option<At<PathBuf>>,
    /// An HMAC secret of at least 32 bytes.
    pub secret_file: Option<At<PathBuf>>,
    /// Accept only these algorithms. By default, those that fit the key.
    pub algorithms: Option<At<Vec<Algorithm>>>,
    /// Clock difference tolerated at `nbf` and `exp`. By default 30s at `nbf` and none at `exp`.
    pub leeway: Option<At<Interval>>,
    /// Issuers with one population share their subjects. By default each has its own.
    pub population: Option<At<String>>,
    /// Fetch keys over plain http from beyond loopback.
    #[serde(default)]
    pub insecure_allow_http: bool,
    /// How keys are fetched.
    #[serde(default)]
    pub fetch: FetchSettings,
    /// Which claims describe the caller.
    #[serde(default)]
    pub claims: ClaimSettings,
}

#[derive(Clone, Default, Deserialize, JsonSchema, PartialEq)]
pub struct FetchSettings {
    /// Certificates to trust instead of the system's.
    pub ca_file: Option<At<PathBuf>>,
    /// A token to send with each fetch.
    pub bearer_token_file: Option<At<PathBuf>>,
    /// For each request. By default 5s.
    pub timeout: Option<At<Interval>>,
    /// The longest time between fetches. By default 1h.
    pub refresh: Option<At<Interval>>,
    /// How long keys stay in use after a refresh was due and failed. By default 24h.
    pub keep_during_outage: Option<At<Interval>>,
}
