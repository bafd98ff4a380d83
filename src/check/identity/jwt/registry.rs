//! `tenant_providers` in the configuration: which providers tenants may register, and how a
//! registration becomes an issuer.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::host_pattern::HostPattern;
use super::issuer::Issuer;
use super::key_source::{Fetcher, Keys};
use super::registration::{ProviderRecord, Registration};
use super::settings::{FetchSettings, IssuerSettings};
use crate::check::identity::provider::http_client::parse_url;
use crate::check::identity::provider::profile::TrustedBy;
use crate::common::input::yaml::{At, Report};
use crate::common::input::{NamedFiles, Problem, SourceFile};

#[derive(Clone, Deserialize, JsonSchema, PartialEq)]
pub struct RegistrySettings {
    /// The only hosts that a provider and its keys may be on, such as `*.okta.com`.
    hosts: At<Vec<HostPattern>>,
    /// Believe their `acr`, `amr` and `auth_time`. An admin can then pass any step-up.
    #[serde(default)]
    trust_login_claims: bool,
    /// How keys are fetched.
    #[serde(default)]
    fetch: FetchSettings,
}

pub struct Registry {
    hosts: Vec<HostPattern>,
    trusts_login_claims: bool,
    fetcher: Fetcher,
    /// Tells this load of the configuration from others.
    generation: u64,
}

impl Registry {
    pub(super) fn load(settings: &RegistrySettings, files: &mut NamedFiles) -> Option<Self> {
        if settings.hosts.is_empty() {
            files.report.error(settings.hosts.node, "list a host, or remove `tenant_providers`");
        }
        if let Some(path) = &settings.fetch.bearer_token_file {
            files.report.error(path.node, "this would send your token to tenants' providers");
        }
        let fetcher = Fetcher::load(&settings.fetch, files)?;
        Some(Self {
            hosts: settings.hosts.value.clone(),
            trusts_login_claims: settings.trust_login_claims,
            fetcher,
            generation: fastrand::u64(..),
        })
    }

    /// Checks a record before it is stored, and fetches its keys once, so that a mistake shows now
    /// and not as denials later.
    pub async fn try_out(&self, record: &ProviderRecord) -> Result<(), String> {
        let issuer = self.build(record, None).map_err(|problem| problem.to_string())?;
        issuer.wait_for_keys().await;
        let status = issuer.status();
        match status.error {
            Some(why) => Err(format!("the provider's keys cannot be fetched: {why}")),
            None if status.keys == 0 => Err("the provider publishes no usable key".to_owned()),
            None => Ok(()),
        }
    }

    /// Fails if the configuration no longer allows the provider's host.
    pub(super) fn issuer_for(&self, registration: &Registration) -> Result<Arc<Issuer>, Problem> {
        let mut built = registration.built();
        let issuer = match built.take() {
            Some((generation, issuer)) if generation == self.generation => issuer,
            earlier => {
                let earlier = earlier.as_ref().map(|(_, issuer)| &issuer.keys);
                let issuer = self.build(&registration.record, earlier)?;
                issuer.start();
                Arc::new(issuer)
            }
        };
        *built = Some((self.generation, issuer.clone()));
        Ok(issuer)
    }

    fn build(&self, record: &ProviderRecord, earlier: Option<&Keys>) -> Result<Issuer, Problem> {
        let url = parse_url(&record.terms.issuer, false)?;
        // A parser would tidy an odd spelling, which could then register one provider twice.
        let is_tidy =
            url.as_str().trim_end_matches('/') == record.terms.issuer.trim_end_matches('/');
        if !is_tidy || url.query().or(url.fragment()).is_some() {
            return Err(Problem::error(
                "write the issuer exactly as tokens have it, with no query",
            ));
        }
        if !self.hosts.iter().any(|host| host.matches(&url)) {
            return Err(Problem::error(format!(
                "the operator does not allow providers on `{}`",
                url.authority()
            )));
        }
        let settings = issuer_settings(record)?;
        let keys = self.fetcher.tenants_keys(&settings, Some(&self.hosts), earlier)?;
        Ok(Issuer::for_tenant(
            settings,
            keys,
            TrustedBy::Registration { may_assert_login: self.trusts_login_claims },
        ))
    }
}

/// Brings the issuers in use into line with a new configuration, so that none goes on fetching from
/// a host that it no longer allows. Needs a Tokio runtime.
pub fn rebuild_issuers(registrations: &[Arc<Registration>], registry: Option<&Registry>) {
    for registration in registrations.iter().filter(|each| each.built().is_some()) {
        if registry.is_none_or(|registry| registry.issuer_for(registration).is_err()) {
            *registration.built() = None;
        }
    }
}

/// The terms are some of the keys of a configured issuer, so they are read and checked as one.
fn issuer_settings(record: &ProviderRecord) -> Result<IssuerSettings, Problem> {
    let mut entry = json!(record.terms);
    if let Some(members) = entry.as_object_mut() {
        members.insert("name".to_owned(), record.prefix().into());
    }
    let mut report = Report::new(SourceFile::decode("provider", entry.to_string().as_bytes())?);
    let settings = report.read::<IssuerSettings>()?;
    if record.terms.audience.is_empty() || record.terms.audience.iter().any(String::is_empty) {
        return Err(Problem::error("`audience` needs one or more values, none of them empty"));
    }
    let settings =
        report.finish(settings).map_err(|problems| Problem::error(problems.to_string()))?;
    Ok(IssuerSettings { tenant: Some(record.tenant.clone().into()), ..settings })
}
