//! Everything that one configuration loads.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::part::{Failure, Part};
use crate::bundle::Bundle;
use crate::config::Config;
use crate::engine::Engine;
use crate::identity::Authenticator;
use crate::identity::api_key::ApiKeys;
use crate::identity::jwt::{IssuerSettings, Issuers};
use crate::input::yaml::At;
use crate::input::{Disk, Footprint, Problems};

/// The parts fail separately, so that a broken policy cannot hold up a key's revocation.
pub struct State {
    pub config: Arc<Config>,
    issuers: Part<Vec<At<IssuerSettings>>, Issuers>,
    api_keys: Part<Option<PathBuf>, ApiKeys>,
    bundle: Part<PathBuf, Bundle>,
}

impl State {
    /// Fails if the configuration is invalid, or names something new that is.
    pub fn load(
        path: &Path,
        earlier: Option<&Self>,
        disk: &mut Disk,
        read: &mut Footprint,
    ) -> Result<Self, Problems> {
        let mut problems = Problems::default();
        let config = Config::load(path, disk, &mut problems);
        read.merge(&disk.take_footprint());
        let state = config.and_then(|config| {
            problems.keep(Self::with_config(Arc::new(config), earlier, disk, read))
        });
        problems.finish(state)
    }

    pub fn with_config(
        config: Arc<Config>,
        earlier: Option<&Self>,
        disk: &mut Disk,
        read: &mut Footprint,
    ) -> Result<Self, Problems> {
        let issuers =
            Part::load(earlier.map(|e| &e.issuers), config.file.jwt.clone(), disk, |disk, old| {
                config.load_issuers(disk, old.unwrap_or(&Issuers::default()))
            });
        let api_keys =
            Part::load(earlier.map(|e| &e.api_keys), config.key_file_path(), disk, |disk, old| {
                config.load_api_keys(disk, old.unwrap_or(&ApiKeys::default()))
            });
        let bundle =
            Part::load(earlier.map(|e| &e.bundle), config.bundle_path(), disk, |disk, _| {
                let files = disk.read_folder(&config.bundle_path())?;
                Bundle::load(&files, &files.content_id())
            });
        let mut problems = Problems::default();
        match (
            settle(issuers, read, &mut problems),
            settle(api_keys, read, &mut problems),
            settle(bundle, read, &mut problems),
        ) {
            (Some(issuers), Some(api_keys), Some(bundle)) => {
                Ok(Self { config, issuers, api_keys, bundle })
            }
            _ => Err(problems),
        }
    }

    pub fn engine(&self) -> Engine {
        Engine {
            bundle: self.bundle.value.clone(),
            authenticator: Authenticator {
                issuers: self.issuers.value.clone(),
                api_keys: self.api_keys.value.clone(),
            },
            headers: self.config.headers.clone(),
            requests: self.config.file.requests.clone(),
        }
    }

    /// Says again why any part is not what is on disk.
    pub fn log_refusals(&self) {
        let parts = [
            ("issuers", &self.issuers.refused),
            ("key file", &self.api_keys.refused),
            ("bundle", &self.bundle.refused),
        ];
        for (name, refused) in parts {
            refused.iter().for_each(|problems| super::log_refusal(name, problems));
        }
    }

    pub fn log_changes(&self, earlier: &Self) {
        self.issuers.log_change(&earlier.issuers, "issuers");
        self.api_keys.log_change(&earlier.api_keys, "key file");
        self.bundle.log_change(&earlier.bundle, "bundle");
        if !self.config.has_same_text(&earlier.config) {
            tracing::info!("reloaded the configuration");
        }
        if self.config.file.listen != earlier.config.file.listen {
            tracing::warn!("the change to `listen` takes effect at the next start");
        }
    }
}

fn settle<S, T>(
    loaded: Result<Part<S, T>, Failure>,
    read: &mut Footprint,
    problems: &mut Problems,
) -> Option<Part<S, T>> {
    read.merge(loaded.as_ref().map_or_else(|failure| &failure.footprint, |part| &part.footprint));
    problems.keep(loaded.map_err(|failure| failure.problems))
}
