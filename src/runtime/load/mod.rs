//! Builds what a configuration describes, reading the files that it names.
//!
//! Where a function takes an `earlier` value, that is the one in use before a reload. Whatever is
//! still valid in it, such as fetched keys, carries over.

mod tls;

use std::sync::Arc;

use super::config::Config;
use super::source::{GitSource, Source, SourceSettings};
use crate::check::bundle::Bundle;
use crate::check::engine::Engine;
use crate::check::identity::api_key::{ApiKeys, KeyFile};
use crate::check::identity::stored::cache::StoreCache;
use crate::check::identity::{Authenticator, Providers};
use crate::common::input::{Disk, NamedFiles, Problems};
use crate::common::store::Store;
pub use tls::Tls;

pub fn engine(config: &Config, bundle: Arc<Bundle>, authenticator: Authenticator) -> Engine {
    let headers = config.headers.clone();
    let requests = config.file.requests.clone();
    Engine {
        bundle,
        authenticator,
        headers,
        requests,
        mode: config.file.mode,
        known: Arc::default(),
    }
}

/// Builds an authenticator from scratch, for commands, which never reload.
pub fn authenticator(config: &Config) -> Result<Authenticator, Problems> {
    let disk = &mut Disk::default();
    let providers = Arc::new(providers(config, disk, &Providers::default())?);
    let api_keys = Arc::new(api_keys(config, disk, &ApiKeys::default())?);
    let store_cache = StoreCache::new(store(config)?, &config.file.store);
    Ok(Authenticator::new(providers, api_keys, &config.file.api_keys, store_cache))
}

pub fn providers(
    config: &Config,
    disk: &mut Disk,
    earlier: &Providers,
) -> Result<Providers, Problems> {
    let mut report = config.report();
    let files = &mut NamedFiles { folder: &config.folder, disk, report: &mut report };
    let mut providers = Providers::load(&config.trust(), earlier, files);
    providers.warnings = report.into_problems();
    providers.warnings.clone().finish(Some(providers))
}

/// The key file's keys and the system key.
pub fn api_keys(config: &Config, disk: &mut Disk, earlier: &ApiKeys) -> Result<ApiKeys, Problems> {
    let mut problems = Problems::default();
    let system =
        with_named_files(config, disk, |files| Some(config.file.api_keys.system_key(files)));
    let system = problems.keep(system).flatten();
    let key_file = config.key_file_path().and_then(|path| problems.keep(disk.read_text(&path)));
    let listed = key_file.and_then(|file| problems.keep(KeyFile::read(file))).unwrap_or_default();
    let keys = problems.keep(ApiKeys::of(listed.into_iter().chain(system), earlier));
    problems.finish(keys)
}

/// Reads a bundle from disk, or prepares a git source without fetching.
pub fn source(
    config: &Config,
    settings: &SourceSettings,
    disk: &mut Disk,
    earlier: Option<&Source>,
) -> Result<Source, Problems> {
    if let Some(path) = config.path_of(settings) {
        return Source::read(&path, disk);
    }
    let state_folder = config.state_folder();
    let earlier = earlier.and_then(Source::git);
    with_named_files(config, disk, |files| {
        GitSource::load(settings.git.as_ref()?, &state_folder, earlier, files).map(Source::Git)
    })
}

pub fn store(config: &Config) -> Result<Store, Problems> {
    with_named_files(config, &mut Disk::default(), |files| {
        config.file.store.open(&config.state_folder(), files)
    })
}

pub fn tls(config: &Config, disk: &mut Disk) -> Result<Tls, Problems> {
    with_named_files(config, disk, |files| Some(Tls::load(&config.file.tls, files)))
}

/// Runs `load`, and reports each problem with a file at the line of the configuration that names it.
fn with_named_files<T>(
    config: &Config,
    disk: &mut Disk,
    load: impl FnOnce(&mut NamedFiles) -> Option<T>,
) -> Result<T, Problems> {
    let mut report = config.report();
    let loaded = load(&mut NamedFiles { folder: &config.folder, disk, report: &mut report });
    report.finish(loaded)
}
