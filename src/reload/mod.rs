//! Keeps the running engine in step with the files on disk.
//!
//! It polls contents instead of listening for file events, which miss swapped links.

mod part;
mod state;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;

use crate::config::Config;
use crate::engine::Engine;
use crate::input::{Disk, Footprint, Problems};
use state::State;

const POLL: Duration = Duration::from_millis(100);

/// How long files must stay the same before they count as a finished change.
const SETTLE: Duration = Duration::from_millis(300);

/// The engine that checks use. Empty until the first whole, valid load.
pub type LiveEngine = Arc<ArcSwapOption<Engine>>;

pub struct Reloader {
    config_path: PathBuf,
    disk: Disk,
    state: State,
    /// What the last attempt read.
    loaded: Footprint,
    config_refusal: Option<String>,
    live: LiveEngine,
}

impl Reloader {
    /// Needs a Tokio runtime, as does [`Self::watch`].
    pub fn start(config_path: &Path) -> Result<Self, Problems> {
        let (mut disk, mut loaded) = (Disk::default(), Footprint::default());
        let state = State::load(config_path, None, &mut disk, &mut loaded)?;
        let (config_path, live) = (config_path.to_owned(), LiveEngine::default());
        let reloader = Self { config_path, disk, state, loaded, config_refusal: None, live };
        reloader.publish();
        Ok(reloader)
    }

    pub fn config(&self) -> &Config {
        &self.state.config
    }

    pub fn live(&self) -> LiveEngine {
        self.live.clone()
    }

    /// Blocks until `requests` closes. Each request reloads as if the files had changed.
    pub fn watch(mut self, requests: &Receiver<()>) {
        let mut pending: Option<(Footprint, Instant)> = None;
        let mut is_requested = false;
        loop {
            match requests.recv_timeout(POLL) {
                Ok(()) => {
                    self.disk.distrust_times();
                    is_requested = true;
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            let now = self.disk.look_again(&self.loaded);
            pending = match pending {
                _ if now == self.loaded && !is_requested => None,
                Some((seen, since)) if seen == now && since.elapsed() >= SETTLE => {
                    if std::mem::take(&mut is_requested) {
                        tracing::info!("reloading on request");
                        self.config_refusal = None;
                        self.state.log_refusals();
                    }
                    self.reload(&seen);
                    None
                }
                Some((seen, since)) if seen == now => Some((seen, since)),
                _ => Some((now, Instant::now())),
            };
        }
    }

    fn reload(&mut self, settled: &Footprint) {
        let (earlier, disk) = (Some(&self.state), &mut self.disk);
        let mut read = Footprint::default();
        let (next, refusal) = match State::load(&self.config_path, earlier, disk, &mut read) {
            Ok(next) => (Ok(next), None),
            Err(problems) => (
                State::with_config(self.state.config.clone(), earlier, disk, &mut read),
                Some(problems),
            ),
        };
        // A file that changed since it settled, or that is new to us, may be half written.
        if !read.agrees_with(settled) {
            return;
        }
        if !read.is_within(settled) {
            std::thread::sleep(SETTLE);
            if self.disk.look_again(&read) != read {
                return;
            }
        }
        self.loaded = read;
        if let Some(problems) = &refusal
            && self.config_refusal != Some(problems.to_string())
        {
            log_refusal("configuration", problems);
        }
        self.config_refusal = refusal.as_ref().map(Problems::to_string);
        if let Ok(next) = next {
            let earlier = std::mem::replace(&mut self.state, next);
            self.publish();
            self.state.log_changes(&earlier);
        }
    }

    fn publish(&self) {
        let engine = self.state.engine();
        engine.authenticator.issuers.start();
        let bundle = engine.bundle.clone();
        let earlier = self.live.swap(Some(Arc::new(engine)));
        if earlier.is_none_or(|earlier| !Arc::ptr_eq(&earlier.bundle, &bundle)) {
            let (routes, policies) = (bundle.routes.routes().len(), bundle.policies.rules().len());
            tracing::info!(revision = &*bundle.revision, routes, policies, "the bundle is live");
            bundle.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        }
    }
}

fn log_refusal(part: &str, problems: &Problems) {
    tracing::error!(
        why = problems.to_string(),
        "refused the new {part}; keeping the last good one"
    );
}
