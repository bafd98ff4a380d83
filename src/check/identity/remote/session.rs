//! Browser sessions and custom authenticators: an HTTP endpoint says whose cookie or header it is.

use std::sync::Arc;

use jiff::Timestamp;
use reqwest::Method;
use serde_json::Value;

use super::{Answer, CallSettings, Remote};
use crate::check::identity::Caller;
use crate::check::identity::claims::{Claims, Path};
use crate::check::identity::credential::location::{CredentialLocation, LocationSettings};
use crate::check::identity::provider::population::Populations;
use crate::check::identity::provider::profile::Profile;
use crate::check::identity::provider::settings::provider_settings;
use crate::check::vocabulary::CredentialKind;
use crate::common::input::yaml::At;
use crate::common::input::{NamedFiles, Problem};
use crate::common::refusal::{Reason, Refusal};

provider_settings! {
    pub struct SessionSettings {
        /// Gets a GET with the cookie or header, and answers 200 with JSON, or 401.
        pub url: At<String>,
        /// The cookie to forward.
        cookie: Option<String>,
        /// The header to forward.
        header: Option<String>,
        /// The claim with the session's end, as a time or in seconds. By default `expires_at`.
        expiry_claim: Option<Path>,
        /// Call the endpoint over plain http beyond loopback.
        #[serde(default)]
        insecure_allow_http: bool,
        #[serde(default)]
        call: CallSettings,
    }
}

pub struct Session {
    pub location: CredentialLocation,
    expiry_claim: Option<Path>,
    profile: Arc<Profile>,
    remote: Arc<Remote>,
}

impl Session {
    pub fn load(
        settings: &At<SessionSettings>,
        populations: &Populations,
        files: &mut NamedFiles,
    ) -> Option<Arc<Self>> {
        let location = LocationSettings {
            header: settings.header.clone(),
            cookie: settings.cookie.clone(),
            ..LocationSettings::default()
        };
        let location = match settings.header.is_some() == settings.cookie.is_some() {
            true => Err(Problem::error("give either `header` or `cookie`")),
            false => CredentialLocation::new(&location),
        };
        let location = files.report.check(settings.node, location);
        Some(Arc::new(Self {
            profile: Profile::new(settings.common(), populations, files.report),
            remote: Remote::load(
                &settings.name,
                &settings.url,
                settings.insecure_allow_http,
                &settings.call,
                files,
            )?,
            expiry_claim: settings.expiry_claim.clone(),
            location: location?,
        }))
    }

    pub async fn verify(self: &Arc<Self>, credential: &str, now: Timestamp) -> Answer {
        self.remote
            .verify(credential, now, || self.clone().call_provider(credential.to_owned()))
            .await
    }

    /// Only the credential is sent, because the answer is cached by the credential alone.
    async fn call_provider(self: Arc<Self>, credential: String) -> Result<Caller, Refusal> {
        let (name, value) = match &self.location {
            CredentialLocation::Cookie { name, .. } => ("cookie", format!("{name}={credential}")),
            other => (other.header().unwrap_or_default(), credential),
        };
        let provider = &self.remote.name;
        let claims = self
            .remote
            .call(Method::GET, |request| request.header(name, value), &[401, 403])
            .await?;
        let claims = claims
            .filter(|claims| claims.get("active").is_none_or(|active| active == true))
            .ok_or_else(|| {
                Reason::InactiveCredential.because(format!("`{provider}` knows no such session"))
            })?;
        Ok(Caller {
            method: CredentialKind::Session,
            issuer: Some(provider.clone()),
            expires_at: self.expiry(&claims)?,
            ..self.profile.caller(&claims)?
        })
    }

    fn expiry(&self, claims: &Claims) -> Result<Option<Timestamp>, Refusal> {
        let claim =
            self.expiry_claim.as_ref().map_or(claims.get("expires_at"), |path| path.find(claims));
        let expiry = match claim {
            None | Some(Value::Null) => return Ok(None),
            Some(Value::String(text)) => text.parse().ok(),
            Some(number) => {
                number.as_f64().and_then(|seconds| Timestamp::from_second(seconds as i64).ok())
            }
        };
        expiry.map(Some).ok_or(Reason::BadClaim.because("the session's expiry is not a time"))
    }
}
