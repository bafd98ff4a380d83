//! One entry of `jwt` in the configuration.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Deserialize;

use super::issuer_pattern::{IssuerPattern, PLACEHOLDER};
use super::key::Algorithm;
use crate::check::identity::provider::settings::provider_settings;
use crate::common::input::yaml::{At, Report};
use crate::common::input::{Interval, Problem};

provider_settings! {
    pub struct IssuerSettings {
        /// The exact `iss` of its tokens. With `{tenant}` in it, one issuer for each tenant.
        pub issuer: At<Vec<String>>,
        /// With `{tenant}`: the only tenants that it may stand for. By default, any.
        pub tenants: Option<At<Vec<String>>>,
        /// A token's `aud` must hold one of these.
        pub audience: At<Vec<String>>,
        /// Further audiences, whose tokens are good only at the MCP endpoint that has that audience.
        #[serde(default)]
        pub mcp_audience: Vec<String>,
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
    /// Whether it stands for one issuer for each tenant.
    pub fn is_template(&self) -> bool {
        self.patterns().is_ok_and(|patterns| !patterns.is_empty())
    }

    /// Empty for an ordinary issuer.
    pub(super) fn patterns(&self) -> Result<Vec<IssuerPattern>, &'static str> {
        if !self.issuer.iter().any(|issuer| issuer.contains(PLACEHOLDER)) {
            Ok(Vec::new())
        } else if self.tenant.is_some() {
            Err("it cannot go with `tenant`")
        } else {
            self.issuer.iter().map(|issuer| IssuerPattern::parse(issuer)).collect()
        }
    }

    fn check_template(&self, report: &mut Report) {
        let patterns = self.patterns().unwrap_or_else(|why| {
            let message =
                format!("`{PLACEHOLDER}` is taken as plain text, so no token will match: {why}");
            report.add(self.issuer.node, Problem::warning(message));
            Vec::new()
        });
        if let Some(population) = &self.population
            && !patterns.is_empty()
            && *population != self.name
        {
            report.add(
                population.node,
                Problem::warning("this is ignored: each tenant's subjects are its own"),
            );
        }
        let Some(tenants) = &self.tenants else { return self.check_open_hosts(&patterns, report) };
        let is_unfit = |tenant: &&String| !patterns.iter().all(|pattern| pattern.admits(tenant));
        if patterns.is_empty() {
            report.error(
                tenants.node,
                "this needs an issuer with `{tenant}`; to pin one, use `tenant`",
            );
        } else if let Some(tenant) = tenants.iter().find(is_unfit) {
            report
                .error(tenants.node, format!("`{tenant}` cannot stand for `{PLACEHOLDER}` there"));
        }
    }

    /// Without a list of tenants, anyone who can claim a name under the provider's domain gets a say.
    fn check_open_hosts(&self, patterns: &[IssuerPattern], report: &mut Report) {
        let in_urls =
            self.key_urls().flat_map(|url| IssuerPattern::parse(url)).any(|url| url.is_in_host);
        if patterns.is_empty() || !(in_urls || patterns.iter().any(|pattern| pattern.is_in_host)) {
            return;
        }
        let problem =
            Problem::warning("whoever can get a host name there can speak for that tenant");
        report.add(self.issuer.node, problem.help("list the tenants under `tenants`"));
        if let Some(path) = &self.fetch.bearer_token_file {
            report.error(
                path.node,
                "any token could name the host that this is sent to; set `tenants`",
            );
        }
    }

    pub(super) fn check(&self, report: &mut Report) {
        self.check_template(report);
        for values in [&self.issuer, &self.audience] {
            if values.is_empty() || values.iter().any(String::is_empty) {
                report.error(values.node, "this cannot be empty");
            }
        }
        if self.mcp_audience.iter().any(String::is_empty) {
            report.error(self.audience.node, "an entry of `mcp_audience` is empty");
        }
        if let Some(algorithms) = self.algorithms.as_ref().filter(|list| list.is_empty()) {
            report.error(algorithms.node, "this cannot be empty");
        }
        if let Some(leeway) = self.leeway.as_ref().filter(|leeway| leeway.0.as_secs() > 600) {
            report.error(leeway.node, "the leeway can be at most 10m");
        }
    }
}
