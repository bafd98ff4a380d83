//! One entry of `jwt` in the configuration.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Deserialize;

use super::key::Algorithm;
use crate::check::identity::provider::settings::provider_settings;
use crate::common::input::Interval;
use crate::common::input::yaml::{At, Report};

provider_settings! {
    pub struct IssuerSettings {
        /// The exact `iss` of its tokens.
        pub issuer: At<Vec<String>>,
        /// A token's `aud` must hold one of these.
        pub audience: At<Vec<String>>,
        /// The claim that stands for `aud`, such as `client_id`.
        pub audience_claim: Option<String>,
        /// The `typ` that a token's header must have, such as `at+jwt`.
        pub token_type: Option<String>,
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
        /// Fetch keys over plain http from beyond loopback.
        #[serde(default)]
        pub insecure_allow_http: bool,
        /// How keys are fetched.
        #[serde(default)]
        pub fetch: FetchSettings,
    }
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema, PartialEq)]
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

impl IssuerSettings {
    pub(super) fn check(&self, report: &mut Report) {
        for values in [&self.issuer, &self.audience] {
            if values.is_empty() || values.iter().any(String::is_empty) {
                report.error(values.node, "this cannot be empty");
            }
        }
        if let Some(algorithms) = self.algorithms.as_ref().filter(|list| list.is_empty()) {
            report.error(algorithms.node, "this cannot be empty");
        }
        if let Some(leeway) = self.leeway.as_ref().filter(|leeway| leeway.0.as_secs() > 600) {
            report.error(leeway.node, "the leeway can be at most 10m");
        }
    }
}
