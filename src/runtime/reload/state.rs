//! Everything that one configuration loads.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::part::{Failure, Part};
use crate::check::bundle::Bundle;
use crate::check::engine::Engine;
use crate::check::identity::api_key::{ApiKeySettings, ApiKeys};
use crate::check::identity::stored::cache::StoreCache;
use crate::check::identity::{Authenticator, Providers, TrustSettings};
use crate::common::input::yaml::At;
use crate::common::input::{Disk, FileVersions, Problems};
use crate::runtime::config::{Config, TlsSettings};
use crate::runtime::load::{self, Tls};
use crate::runtime::source::{GitSource, Source, SourceSettings};

type SourcePart = Part<(SourceSettings, PathBuf), Source>;

/// The parts fail separately, so that a broken policy cannot hold up a key's revocation.
pub struct State {
    pub config: Arc<Config>,
    providers: Part<TrustSettings, Providers>,
    api_keys: Part<ApiKeySettings, ApiKeys>,
    tls: Part<TlsSettings, Tls>,
    pub store_cache: Arc<StoreCache>,
    source: SourcePart,
    /// An experiment must never stop the real thing, so this may fail from the start.
    shadow: Option<Result<SourcePart, Arc<Problems>>>,
}

impl State {
    /// Fails if the configuration is invalid, or names something new that is.
    pub fn load(
        path: &Path,
        earlier: Option<&Self>,
        disk: &mut Disk,
        read: &mut FileVersions,
    ) -> Result<Self, Problems> {
        let mut problems = Problems::default();
        let config = Config::load(path, disk, &mut problems);
        read.merge(&disk.take_file_versions());
        let state = config.and_then(|config| {
            problems.keep(Self::with_config(Arc::new(config), earlier, disk, read))
        });
        problems.finish(state)
    }

    pub fn with_config(
        config: Arc<Config>,
        earlier: Option<&Self>,
        disk: &mut Disk,
        read: &mut FileVersions,
    ) -> Result<Self, Problems> {
        let providers =
            Part::load(earlier.map(|e| &e.providers), config.trust(), disk, |disk, old| {
                load::providers(&config, disk, old.unwrap_or(&Providers::default()))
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
        let mut source = |settings: &At<SourceSettings>, earlier: Option<&SourcePart>| {
            let key = (settings.value.clone(), config.state_folder());
            settle(
                Part::load(earlier, key, disk, |disk, old| {
                    load::source(&config, settings, disk, old)
                }),
                read,
            )
        };
        let earlier_shadow = earlier.and_then(|earlier| earlier.shadow.as_ref()?.as_ref().ok());
        let shadow = config
            .file
            .shadow
            .as_ref()
            .map(|shadow| source(shadow, earlier_shadow).map_err(Arc::new));
        let source = source(&config.file.policies, earlier.map(|earlier| &earlier.source));

        let mut problems = Problems::default();
        let store_cache = earlier.map(|earlier| earlier.store_cache.clone());
        let store_cache = store_cache.or_else(|| {
            Some(StoreCache::new(problems.keep(load::store(&config))?, &config.file.store))
        });
        match (
            problems.keep(settle(providers, read)),
            problems.keep(settle(api_keys, read)),
            problems.keep(settle(tls, read)),
            problems.keep(source),
            store_cache,
        ) {
            (Some(providers), Some(api_keys), Some(tls), Some(source), Some(store_cache)) => {
                Ok(Self { config, providers, api_keys, tls, store_cache, source, shadow })
            }
            _ => Err(problems),
        }
    }

    /// Starts the background work. Needs a Tokio runtime.
    pub fn start(&self) {
        self.providers.value.issuers.start();
        self.source().git().inspect(|git| git.hold(self.source.refused.is_some()));
        self.git_sources().for_each(GitSource::start);
    }

    pub fn tls(&self) -> &Tls {
        &self.tls.value
    }

    pub fn source(&self) -> &Source {
        &self.source.value
    }

    pub fn shadow_source(&self) -> Option<&Source> {
        Some(&self.shadow.as_ref()?.as_ref().ok()?.value)
    }

    pub fn git_sources(&self) -> impl Iterator<Item = &GitSource> {
        [self.source()].into_iter().chain(self.shadow_source()).filter_map(Source::git)
    }

    pub fn authenticator(&self) -> Authenticator {
        Authenticator::new(
            self.providers.value.clone(),
            self.api_keys.value.clone(),
            &self.config.file.api_keys.header,
            self.store_cache.clone(),
        )
    }

    pub fn engine(&self, bundle: Arc<Bundle>) -> Engine {
        load::engine(&self.config, bundle, self.authenticator())
    }

    /// Each part that is not what is on disk, and why.
    pub fn refusals(&self) -> Vec<(&'static str, &Arc<Problems>)> {
        let shadow = self
            .shadow
            .as_ref()
            .and_then(|shadow| shadow.as_ref().map_or_else(Some, |part| part.refused.as_ref()));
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
        let known = earlier.refusals();
        for (name, problems) in self.refusals() {
            if !known.iter().any(|(_, then)| Arc::ptr_eq(then, problems)) {
                super::report_refusal(name, problems);
            }
        }
    }
}

fn settle<S, T>(
    loaded: Result<Part<S, T>, Failure>,
    read: &mut FileVersions,
) -> Result<Part<S, T>, Problems> {
    read.merge(
        loaded.as_ref().map_or_else(|failure| &failure.file_versions, |part| &part.file_versions),
    );
    loaded.map_err(|failure| failure.problems)
}
