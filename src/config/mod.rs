//! `cedargate.yaml`: the operator's file, which says whom to trust.

mod listen;
mod redacted;
mod tls;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::bundle::Bundle;
use crate::decision::{HeaderRules, HeaderSettings};
use crate::engine::{Engine, RequestSettings};
use crate::identity::api_key::{ApiKeySettings, ApiKeys, KeyFile};
use crate::identity::jwt::IssuerSettings;
use crate::identity::replica::Replica;
use crate::identity::{
    Authenticator, CredentialSettings, IntrospectionSettings, Providers, SessionSettings,
    TokenSettings, TrustSettings, WorkloadSettings,
};
use crate::input::yaml::{At, Report};
use crate::input::{Disk, FormatVersion, Interval, NamedFiles, Problem, Problems, SourceFile};
use crate::mapping::Mode;
use crate::source::{GitSource, Source, SourceSettings};
use crate::store::{Store, StoreSettings};
use crate::telemetry::LogSettings;
use crate::usage::UsageSettings;
use crate::vocabulary::Vocabulary;
pub use listen::{Address, Listen};
pub use tls::{Tls, TlsSettings};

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
    #[serde(default)]
    requests: RequestSettings,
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
    headers: Arc<HeaderRules>,
}

impl Config {
    /// Returns whatever part is valid, so that the files that it names can be checked in one pass.
    pub fn load(path: &Path, disk: &mut Disk, problems: &mut Problems) -> Option<Self> {
        let source = problems.keep(disk.read_text(path))?;
        // Not the folder of a link's target: in a ConfigMap that one is deleted at the next update.
        let folder = path.parent().unwrap_or(Path::new("")).to_owned();
        let mut report = Report::new(source.clone());
        let file = report.read_expanding::<ConfigFile>(&|name| std::env::var(name).ok());
        let config = problems.keep(file).flatten().map(|mut file| {
            file.listen.resolve(&folder);
            file.shadow
                .iter()
                .chain([&file.policies])
                .for_each(|source| SourceSettings::check(source, &mut report));
            let headers = Arc::new(HeaderRules::compile(
                &file.headers,
                &file.credentials.token_headers(),
                &file.api_keys.header,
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

    pub fn engine(&self, bundle: Arc<Bundle>, authenticator: Authenticator) -> Engine {
        let (headers, requests) = (self.headers.clone(), self.file.requests.clone());
        Engine { bundle, authenticator, headers, requests, mode: self.file.mode }
    }

    pub fn trust(&self) -> TrustSettings {
        let ConfigFile { jwt, sessions, introspection, workloads, credentials, .. } = &self.file;
        TrustSettings {
            jwt: jwt.clone(),
            sessions: sessions.clone(),
            introspection: introspection.clone(),
            workloads: workloads.clone(),
            home_population: self.file.home_population.clone(),
            credentials: credentials.clone(),
            tokens: self.file.tokens.clone(),
        }
    }

    /// Warns of ids that depend on the providers' order, and of roles and permissions in the
    /// providers' settings that the bundle does not declare.
    pub fn lint(&self, vocabulary: Option<&Vocabulary>) -> Problems {
        let mut report = Report::new(self.source.clone());
        self.trust().warn_of_implicit_populations(&mut report);
        let Some(vocabulary) = vocabulary else { return report.into_problems() };
        for provider in self.trust().profiles() {
            let mapped = provider
                .map_roles
                .values()
                .chain(provider.map_groups.values())
                .chain(&provider.allowed_roles);
            let roles = mapped.flatten().filter(|role| !vocabulary.roles.contains_key(*role));
            for name in roles.chain(
                provider
                    .allowed_permissions
                    .iter()
                    .flatten()
                    .filter(|name| !vocabulary.is_grant(name)),
            ) {
                report.add(
                    provider.name.node,
                    Problem::warning(format!("the bundle does not declare `{name}`")),
                );
            }
        }
        report.into_problems()
    }

    pub fn folder_of(&self, source: &SourceSettings) -> Option<PathBuf> {
        source.path.as_ref().map(|path| self.folder.join(path))
    }

    pub fn state_folder(&self) -> PathBuf {
        self.folder.join(self.file.state_dir.as_deref().unwrap_or(Path::new(".cedargate")))
    }

    /// Reads a folder, or prepares a git source without fetching.
    pub fn load_source(
        &self,
        settings: &SourceSettings,
        disk: &mut Disk,
        earlier: Option<&Source>,
    ) -> Result<Source, Problems> {
        match (self.folder_of(settings), &settings.git) {
            (Some(folder), _) => Source::read_folder(&folder, disk),
            (None, git) => self.with_named_files(disk, |files| {
                GitSource::load(
                    git.as_ref()?,
                    &self.state_folder(),
                    earlier.and_then(Source::git),
                    files,
                )
                .map(Source::Git)
            }),
        }
    }

    fn with_named_files<T>(
        &self,
        disk: &mut Disk,
        load: impl FnOnce(&mut NamedFiles) -> Option<T>,
    ) -> Result<T, Problems> {
        let mut report = Report::new(self.source.clone());
        let loaded = load(&mut NamedFiles { folder: &self.folder, disk, report: &mut report });
        report.finish(loaded)
    }

    pub fn drain_time(&self) -> Duration {
        self.file.drain_time.map_or(Duration::from_secs(5), |time| time.0)
    }

    pub fn load_tls(&self, disk: &mut Disk) -> Result<Tls, Problems> {
        self.with_named_files(disk, |files| Some(self.file.tls.load(files)))
    }

    pub fn key_file_path(&self) -> Option<PathBuf> {
        self.file.api_keys.file.as_ref().map(|file| self.folder.join(file))
    }

    pub fn load_authenticator(&self) -> Result<Authenticator, Problems> {
        let disk = &mut Disk::default();
        let providers = Arc::new(self.load_providers(disk, &Providers::default())?);
        let api_keys = Arc::new(self.load_api_keys(disk, &ApiKeys::default())?);
        Ok(self.authenticator(
            providers,
            api_keys,
            Replica::new(self.open_store()?, &self.file.store),
        ))
    }

    pub fn authenticator(
        &self,
        providers: Arc<Providers>,
        api_keys: Arc<ApiKeys>,
        replica: Arc<Replica>,
    ) -> Authenticator {
        let key_headers =
            self.file.api_keys.header.iter().map(|name| name.to_ascii_lowercase()).collect();
        Authenticator { providers, api_keys, key_headers, replica: Some(replica) }
    }

    pub fn open_store(&self) -> Result<Store, Problems> {
        self.with_named_files(&mut Disk::default(), |files| {
            self.file.store.open(&self.state_folder(), files)
        })
    }

    pub fn load_providers(
        &self,
        disk: &mut Disk,
        earlier: &Providers,
    ) -> Result<Providers, Problems> {
        self.with_named_files(disk, |files| Some(Providers::load(&self.trust(), earlier, files)))
    }

    pub fn load_api_keys(&self, disk: &mut Disk, earlier: &ApiKeys) -> Result<ApiKeys, Problems> {
        let mut problems = Problems::default();
        let system = problems
            .keep(self.with_named_files(disk, |files| Some(self.file.api_keys.system_key(files))));
        let source = self.key_file_path().and_then(|path| problems.keep(disk.read_text(&path)));
        let listed =
            source.and_then(|source| problems.keep(KeyFile::read(source))).unwrap_or_default();
        let keys = problems.keep(ApiKeys::of(listed.into_iter().chain(system.flatten()), earlier));
        problems.finish(keys)
    }
}
