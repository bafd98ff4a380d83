//! Reads `cedargate.yaml`, the operator's file. What it describes is built in `load`.

mod listen;
mod redacted;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use super::source::SourceSettings;
use super::telemetry::LogSettings;
use super::usage::UsageSettings;
use crate::check::authzen::AuthzenSettings;
use crate::check::decision::{Client, DenialSettings, HeaderRules, HeaderSettings};
use crate::check::engine::RequestSettings;
use crate::check::identity::api_key::ApiKeySettings;
use crate::check::identity::jwt::{IssuerSettings, RegistrySettings};
use crate::check::identity::{
    CredentialSettings, IdentityTokenSettings, IntrospectionSettings, SessionSettings,
    TokenSettings, TrustSettings, WorkloadSettings,
};
use crate::check::mapping::Mode;
use crate::check::request::RawRequest;
use crate::common::input::yaml::{At, Report};
use crate::common::input::{Disk, FormatVersion, Interval, Problems, SourceFile};
use crate::common::store::StoreSettings;
pub use listen::{Address, Listen, ListenerTls, TlsSettings};

/// cedargate's configuration. Relative paths start at this file's folder.
#[derive(Deserialize, JsonSchema)]
pub struct ConfigFile {
    #[serde(rename = "version")]
    _version: FormatVersion,
    #[serde(default)]
    pub listen: Listen,
    #[serde(default)]
    pub tls: TlsSettings,
    /// How long to keep answering after SIGTERM, while proxies notice. By default 5s.
    drain_time: Option<Interval>,
    /// Where the bundle comes from.
    pub policies: At<SourceSettings>,
    /// A second bundle, whose decisions are compared with the first's and never enforced.
    pub shadow: Option<At<SourceSettings>>,
    /// Whether denials are carried out. By default they are.
    #[serde(default)]
    pub mode: Mode,
    /// Where cedargate keeps what must outlast a restart. By default `.cedargate`.
    state_dir: Option<PathBuf>,
    /// The issuers whose tokens are trusted.
    #[serde(default)]
    jwt: Vec<At<IssuerSettings>>,
    /// Lets a tenant's admin register that tenant's own OpenID provider.
    tenant_providers: Option<RegistrySettings>,
    /// Endpoints that say whose cookie or header a request has.
    #[serde(default)]
    sessions: Vec<At<SessionSettings>>,
    /// Authorization servers that judge opaque tokens.
    #[serde(default)]
    introspection: Vec<At<IntrospectionSettings>>,
    /// The population whose subjects have no `NAME::` prefix, or `none`. By default the first
    /// provider's.
    home_population: Option<At<String>>,
    /// Mesh workloads that count as callers by their client certificates.
    #[serde(default)]
    workloads: Vec<WorkloadSettings>,
    #[serde(default)]
    credentials: CredentialSettings,
    #[serde(default)]
    pub api_keys: ApiKeySettings,
    /// Lets an API key buy short-lived tokens.
    tokens: Option<TokenSettings>,
    #[serde(default)]
    pub store: StoreSettings,
    /// The identity headers that the application receives.
    #[serde(default)]
    headers: HeaderSettings,
    /// Also sends the application the caller's identity as a signed JWT.
    identity_token: Option<IdentityTokenSettings>,
    #[serde(default)]
    pub requests: RequestSettings,
    /// The API through which applications ask for decisions.
    #[serde(default)]
    pub authzen: AuthzenSettings,
    /// What a denied client receives.
    #[serde(default)]
    pub denials: DenialSettings,
    #[serde(default)]
    pub decision_log: LogSettings,
    /// Daily counts in the store.
    #[serde(default)]
    pub usage: UsageSettings,
    #[serde(default)]
    pub admin: AdminSettings,
}

#[derive(Default, Deserialize, JsonSchema)]
pub struct AdminSettings {
    /// Offer `/config`, to callers with `cedargate.config:read`.
    #[serde(default)]
    pub show_config: bool,
}

pub struct Config {
    source: SourceFile,
    pub folder: PathBuf,
    pub file: ConfigFile,
    pub headers: Arc<HeaderRules>,
}

impl ConfigFile {
    fn trust(&self) -> TrustSettings {
        TrustSettings {
            jwt: self.jwt.clone(),
            sessions: self.sessions.clone(),
            introspection: self.introspection.clone(),
            workloads: self.workloads.clone(),
            home_population: self.home_population.clone(),
            credentials: self.credentials.clone(),
            tokens: self.tokens.clone(),
            identity_token: self.identity_token.clone(),
            tenant_providers: self.tenant_providers.clone(),
        }
    }
}

impl Config {
    /// Returns whatever part is valid, so that the files that it names can be checked in one pass.
    pub fn load(path: &Path, disk: &mut Disk, problems: &mut Problems) -> Option<Self> {
        let source = problems.keep(disk.read_text(path))?;
        // Links are not resolved: in a ConfigMap, the target's folder is deleted at the next
        // update.
        let folder = path.parent().unwrap_or(Path::new("")).to_owned();
        let mut report = Report::new(source.clone());
        let file = report.read_expanding::<ConfigFile>(&|name| std::env::var(name).ok());
        let config = problems.keep(file).flatten().map(|mut file| {
            file.listen.resolve(&folder);
            file.requests.check(&mut report);
            for settings in file.shadow.iter().chain([&file.policies]) {
                SourceSettings::check(settings, &mut report);
            }
            let headers = Arc::new(HeaderRules::compile(
                &file.headers,
                &file.trust().token_locations(),
                &file.api_keys,
                file.identity_token.as_ref().map(IdentityTokenSettings::header),
                &mut report,
            ));
            Self { source, folder, file, headers }
        });
        problems.append(report.into_problems());
        config
    }

    pub fn redacted(&self) -> Option<serde_json::Value> {
        redacted::redact(&self.source.text)
    }

    pub fn has_same_text(&self, other: &Self) -> bool {
        self.source.text == other.source.text
    }

    /// The settings that decide which credentials are trusted.
    pub fn trust(&self) -> TrustSettings {
        self.file.trust()
    }

    /// The sender of a request, to whom a denial can be written.
    pub fn client<'r>(&'r self, request: &'r RawRequest<'r>) -> Client<'r> {
        Client { request, settings: &self.file.denials, header_rules: &self.headers }
    }

    /// An empty report, for problems that point into the configuration file.
    pub fn report(&self) -> Report {
        Report::new(self.source.clone())
    }

    /// None if the source is git.
    pub fn path_of(&self, source: &SourceSettings) -> Option<PathBuf> {
        source.path.as_ref().map(|path| self.folder.join(path))
    }

    pub fn state_folder(&self) -> PathBuf {
        self.folder.join(self.file.state_dir.as_deref().unwrap_or(Path::new(".cedargate")))
    }

    pub fn drain_time(&self) -> Duration {
        self.file.drain_time.map_or(Duration::from_secs(5), |time| time.0)
    }

    pub fn key_file_path(&self) -> Option<PathBuf> {
        self.file.api_keys.file.as_ref().map(|file| self.folder.join(file))
    }
}
