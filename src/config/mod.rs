//! `cedargate.yaml`: the operator's file, which says whom to trust.

mod listen;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::decision::{HeaderRules, HeaderSettings};
use crate::engine::RequestSettings;
use crate::identity::api_key::ApiKeys;
use crate::identity::jwt::{IssuerSettings, Issuers, Surroundings};
use crate::input::yaml::{At, Report};
use crate::input::{Disk, FormatVersion, Problems, SourceFile};
pub use listen::{Address, Listen};

/// cedargate's configuration. Relative paths start at this file's folder.
#[derive(Deserialize, JsonSchema)]
pub struct ConfigFile {
    #[serde(rename = "version")]
    _version: FormatVersion,
    #[serde(default)]
    pub listen: Listen,
    /// Where the bundle comes from.
    policies: PolicySettings,
    /// The issuers whose tokens are trusted.
    #[serde(default)]
    pub jwt: Vec<At<IssuerSettings>>,
    #[serde(default)]
    api_keys: ApiKeySettings,
    /// The identity headers that the application receives.
    #[serde(default)]
    headers: HeaderSettings,
    #[serde(default)]
    pub requests: RequestSettings,
}

#[derive(Deserialize, JsonSchema)]
struct PolicySettings {
    /// A folder on disk.
    path: PathBuf,
}

#[derive(Default, Deserialize, JsonSchema)]
struct ApiKeySettings {
    /// The key file.
    file: Option<PathBuf>,
}

pub struct Config {
    source: SourceFile,
    folder: PathBuf,
    pub file: ConfigFile,
    pub headers: Arc<HeaderRules>,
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
            let headers = Arc::new(HeaderRules::compile(&file.headers, &mut report));
            Self { source, folder, file, headers }
        });
        problems.append(report.into_problems());
        config
    }

    pub fn has_same_text(&self, other: &Self) -> bool {
        self.source.text == other.source.text
    }

    pub fn bundle_path(&self) -> PathBuf {
        self.folder.join(&self.file.policies.path)
    }

    pub fn key_file_path(&self) -> Option<PathBuf> {
        self.file.api_keys.file.as_ref().map(|file| self.folder.join(file))
    }

    pub fn load_issuers(&self, disk: &mut Disk, earlier: &Issuers) -> Result<Issuers, Problems> {
        let mut report = Report::new(self.source.clone());
        let mut around = Surroundings { folder: &self.folder, disk, report: &mut report };
        let issuers = Issuers::load(&self.file.jwt, earlier, &mut around);
        report.finish(Some(issuers))
    }

    pub fn load_api_keys(&self, disk: &mut Disk, earlier: &ApiKeys) -> Result<ApiKeys, Problems> {
        match self.key_file_path() {
            Some(path) => ApiKeys::load(disk.read_text(&path)?, earlier),
            None => Ok(ApiKeys::default()),
        }
    }
}
