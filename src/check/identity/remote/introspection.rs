//! Opaque tokens, which their authorization server validates as in RFC 7662.

use std::path::PathBuf;
use std::sync::Arc;

use jiff::Timestamp;
use reqwest::{Method, RequestBuilder};
use serde_json::Value;
use url::form_urlencoded::byte_serialize;

use super::{Answer, CallSettings, Remote};
use crate::check::identity::Caller;
use crate::check::identity::provider::lifetime::Lifetime;
use crate::check::identity::provider::population::Populations;
use crate::check::identity::provider::profile::{Profile, require_audience};
use crate::check::identity::provider::settings::provider_settings;
use crate::check::vocabulary::CredentialKind;
use crate::common::input::NamedFiles;
use crate::common::input::yaml::At;
use crate::common::refusal::{Reason, Refusal};

provider_settings! {
    pub struct IntrospectionSettings {
        /// The introspection endpoint.
        pub url: At<String>,
        /// cedargate's own client at the authorization server.
        client_id: String,
        client_secret_file: At<PathBuf>,
        /// The answer's `aud` must hold one of these.
        pub audience: At<Vec<String>>,
        /// Further audiences, whose tokens are good only at the MCP endpoint that has that audience.
        #[serde(default)]
        pub mcp_audience: Vec<String>,
        /// The claim that stands for `aud`, such as `client_id`.
        audience_claim: Option<String>,
        /// Only tokens that start so are sent here. Needed to tell several servers' tokens apart.
        #[serde(default)]
        pub token_prefix: String,
        /// Call the endpoint over plain http beyond loopback.
        #[serde(default)]
        insecure_allow_http: bool,
        #[serde(default)]
        call: CallSettings,
    }
}

pub struct Introspection {
    pub settings: IntrospectionSettings,
    client_secret: String,
    profile: Arc<Profile>,
    remote: Arc<Remote>,
}

impl Introspection {
    pub fn load(
        settings: &IntrospectionSettings,
        populations: &Populations,
        files: &mut NamedFiles,
    ) -> Option<Arc<Self>> {
        Some(Arc::new(Self {
            profile: Profile::new(settings.common(), populations, files.report),
            remote: Remote::load(
                &settings.name,
                &settings.url,
                settings.insecure_allow_http,
                &settings.call,
                files,
            )?,
            client_secret: files.read_line(&settings.client_secret_file)?,
            settings: settings.clone(),
        }))
    }

    pub async fn verify(self: &Arc<Self>, token: &str, now: Timestamp) -> Answer {
        self.remote.verify(token, now, || self.clone().call_provider(token.to_owned(), now)).await
    }

    async fn call_provider(
        self: Arc<Self>,
        token: String,
        now: Timestamp,
    ) -> Result<Caller, Refusal> {
        let settings = &self.settings;
        let encode = |text: &str| String::from_iter(byte_serialize(text.as_bytes()));
        let build_request = |request: RequestBuilder| {
            request
                .basic_auth(encode(&settings.client_id), Some(encode(&self.client_secret)))
                .header("content-type", "application/x-www-form-urlencoded")
                .body(format!("token={}&token_type_hint=access_token", encode(&token)))
        };
        // A 401 here rejects cedargate's own client credentials, so it is a failure of the call and
        // says nothing about the token.
        let mut claims =
            self.remote.call(Method::POST, build_request, &[]).await?.unwrap_or_default();
        let inactive = |why: &str| {
            Reason::InactiveCredential
                .because(format!("`{}` says that the token is {why}", settings.name))
        };
        if claims.get("active") != Some(&Value::Bool(true)) {
            return Err(inactive("not active"));
        }
        let kinds = ["token_type", "token_use", "typ"]
            .into_iter()
            .filter_map(|name| claims.get(name)?.as_str());
        if kinds.map(str::to_lowercase).any(|kind| kind.contains("refresh") || kind == "offline") {
            return Err(inactive("a refresh token"));
        }
        let claim = settings.audience_claim.as_deref();
        let audience =
            require_audience(&claims, claim, &settings.audience, &settings.mcp_audience)?;
        let lifetime = Lifetime::read(&claims, None)?;
        lifetime.check(now)?;

        // A client acting for itself has no subject, and must not be taken for a user of its name.
        if let Some(client) =
            claims.get("client_id").and_then(Value::as_str).map(|id| format!("client:{id}"))
        {
            claims.entry("sub").or_insert(client.into());
        }
        Ok(Caller {
            method: CredentialKind::OpaqueToken,
            issuer: Some(settings.name.value.clone()),
            expires_at: lifetime.end(),
            audience,
            ..self.profile.caller(&claims)?
        })
    }
}
