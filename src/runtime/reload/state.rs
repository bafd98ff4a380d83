//! A configuration together with everything that it names, loaded.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::part::{Failure, Part};
use crate::check::bundle::Bundle;
use crate::check::engine::Engine;
use crate::check::identity::api_key::{ApiKeySettings, ApiKeys};
use crate::check::identity::jwt::rebuild_issuers;
use crate::check::identity::stored::cache::StoreCache;
use crate::check::identity::{Authenticator, Providers, TrustSettings};
use crate::common::input::yaml::At;
use crate::common::input::{Disk, FileVersions, Problems};
use crate::runtime::config::{Config, TlsSettings};
use crate::runtime::load::{self, Tls};
use crate::runtime::source::{GitSource, Source, SourceSettings};

/// A bundle's source. It is rebuilt if its settings or the state folder change.
type SourcePart = Part<(SourceSettings, PathBuf), Source>;

/// The parts fail separately, so that a broken policy cannot hold up a key's revocation.
pub struct State {
    pub config: Arc<Config>,
    providers: Part<TrustSettings, Providers>,
    api_keys: Part<ApiKeySettings, ApiKeys>,
    tls: Part<TlsSettings, Tls>,
    pub store_cache: Arc<StoreCache>,
    source: SourcePart,
    /// A broken shadow bundle must never stop the real one, so this may be an error from the start.
    shadow: Option<Result<SourcePart, Arc<Problems>>>,
}

impl State {
    /// Reads the configuration and loads what it names. It fails if the configuration is invalid,
    /// or if its new settings do not load. Even then, each file that was read is added to
    /// `files_read`.
    pub fn load(
        path: &Path,
        earlier: Option<&Self>,
        disk: &mut Disk,
        files_read: &mut FileVersions,
    ) -> Result<Self, Problems> {
        let mut problems = Problems::default();
        let config = Config::load(path, disk, &mut problems);
        files_read.merge(&disk.take_file_versions());
        let state = config.and_then(|config| {
            problems.keep(Self::with_config(Arc::new(config), earlier, disk, files_read))
        });
        problems.finish(state)
    }

    /// Loads each part for `config`, and reuses those of `earlier` that have not changed.
    pub fn with_config(
        config: Arc<Config>,
        earlier: Option<&Self>,
        disk: &mut Disk,
        files_read: &mut FileVersions,
    ) -> Result<Self, Problems> {
        let providers =
            Part::load(earlier.map(|e| &e.providers), config.trust(), disk, |disk, old| {
                let providers =
                    load::providers(&config, disk, old.unwrap_or(&Providers::default()))?;
                providers.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
                Ok(providers)
            });
        let api_keys = Part::load(
            earlier.map(|e| &e.api_keys),
            config.file.api_keys.clone(),
            disk,
            |disk, old| load::api_keys(&config, disk, old.unwrap_or(&ApiKeys::default())),
        );
        let tls = Part::load(earlier.map(|e| &e.tls), config.file.tls.clone(), disk, |disk, _| {
            load::tls(&config, disk)
        });
        let mut load_source = |settings: &At<SourceSettings>, earlier: Option<&SourcePart>| {
            let key = (settings.value.clone(), config.state_folder());
            let part = Part::load(earlier, key, disk, |disk, old| {
                load::source(&config, settings, disk, old)
            });
            record_files(part, files_read)
        };
        let earlier_shadow = earlier.and_then(Self::shadow_part);
        let shadow = config
            .file
            .shadow
            .as_ref()
            .map(|settings| load_source(settings, earlier_shadow).map_err(Arc::new));
        let source = load_source(&config.file.policies, earlier.map(|earlier| &earlier.source));

        let mut problems = Problems::default();
        // The store is opened once, so a change to its settings needs a restart.
        let store_cache = match earlier {
            Some(earlier) => Some(earlier.store_cache.clone()),
            None => problems
                .keep(load::store(&config))
                .map(|store| StoreCache::new(store, &config.file.store)),
        };
        let providers = problems.keep(record_files(providers, files_read));
        let api_keys = problems.keep(record_files(api_keys, files_read));
        let tls = problems.keep(record_files(tls, files_read));
        let source = problems.keep(source);
        match (providers, api_keys, tls, source, store_cache) {
            (Some(providers), Some(api_keys), Some(tls), Some(source), Some(store_cache)) => {
                Ok(Self { config, providers, api_keys, tls, store_cache, source, shadow })
            }
            _ => Err(problems),
        }
    }

    /// Starts fetching issuers' keys and polling git. Needs a Tokio runtime.
    pub fn start_background_work(&self) {
        let directory = &self.providers.value.issuers.directory;
        directory.start();
        // Copied out, since checks would wait for the store cache's lock for as long as this takes.
        let registrations = Vec::from_iter(self.store_cache.read().registrations.all().cloned());
        rebuild_issuers(&registrations, directory.registry.as_ref());
        if let Some(git) = self.source().git() {
            git.set_signers_stale(self.source.refused.is_some());
        }
        self.git_sources().for_each(GitSource::start);
    }

    pub fn tls(&self) -> &Tls {
        &self.tls.value
    }

    pub fn source(&self) -> &Source {
        &self.source.value
    }

    pub fn shadow_source(&self) -> Option<&Source> {
        Some(&self.shadow_part()?.value)
    }

    fn shadow_part(&self) -> Option<&SourcePart> {
        self.shadow.as_ref()?.as_ref().ok()
    }

    pub fn git_sources(&self) -> impl Iterator<Item = &GitSource> {
        [self.source()].into_iter().chain(self.shadow_source()).filter_map(Source::git)
    }

    pub fn authenticator(&self) -> Authenticator {
        Authenticator::new(
            self.providers.value.clone(),
            self.api_keys.value.clone(),
            &self.config.file.api_keys,
            self.store_cache.clone(),
        )
    }

    pub fn engine(&self, bundle: Arc<Bundle>) -> Engine {
        load::engine(&self.config, bundle, self.authenticator())
    }

    /// The name of each part whose latest load was refused, and why.
    pub fn refusals(&self) -> Vec<(&'static str, &Arc<Problems>)> {
        let shadow = match &self.shadow {
            None => None,
            Some(Ok(part)) => part.refused.as_ref(),
            Some(Err(problems)) => Some(problems),
        };
        let parts = [
            ("providers", self.providers.refused.as_ref()),
            ("key file", self.api_keys.refused.as_ref()),
            ("certificates", self.tls.refused.as_ref()),
            ("bundle", self.source.refused.as_ref()),
            ("shadow bundle", shadow),
        ];
        parts.into_iter().filter_map(|(name, problems)| Some((name, problems?))).collect()
    }

    pub fn log_changes(&self, earlier: &Self) {
        let changes = [
            ("providers", !Arc::ptr_eq(&self.providers.value, &earlier.providers.value)),
            ("key file", !Arc::ptr_eq(&self.api_keys.value, &earlier.api_keys.value)),
            ("certificates", !Arc::ptr_eq(&self.tls.value, &earlier.tls.value)),
            ("bundle", !Arc::ptr_eq(&self.source.value, &earlier.source.value)),
            ("configuration", !self.config.has_same_text(&earlier.config)),
        ];
        for (name, _) in changes.iter().filter(|(_, has_changed)| *has_changed) {
            tracing::info!("reloaded the {name}");
        }
        let already_reported = earlier.refusals();
        for (name, problems) in self.refusals() {
            if !already_reported.iter().any(|(_, reported)| Arc::ptr_eq(reported, problems)) {
                super::count_and_log_refusal(name, problems);
            }
        }
    }
}

/// Adds the files that a part read to `files_read`, so that they are watched even if it failed.
fn record_files<S, T>(
    loaded: Result<Part<S, T>, Failure>,
    files_read: &mut FileVersions,
) -> Result<Part<S, T>, Problems> {
    files_read.merge(match &loaded {
        Ok(part) => &part.file_versions,
        Err(failure) => &failure.file_versions,
    });
    loaded.map_err(|failure| failure.problems)
}
