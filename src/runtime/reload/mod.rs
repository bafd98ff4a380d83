//! Keeps the running engine in step with the files on disk and with git.
//!
//! It polls contents instead of listening for file events, which miss swapped links.

mod part;
mod snapshot;
mod state;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;

use super::config::Config;
use super::source::GitSource;
use crate::common::input::{Disk, FileVersions, Problems};
pub use snapshot::{SharedSnapshot, Snapshot};
use state::State;

const POLL: Duration = Duration::from_millis(100);

/// How long files must stay the same before they count as a finished change.
const SETTLE: Duration = Duration::from_millis(300);

pub struct Reloader {
    config_path: PathBuf,
    config_at_start: Arc<Config>,
    disk: Disk,
    /// What the last attempt read.
    loaded: FileVersions,
    live: SharedSnapshot,
}

impl Reloader {
    /// Needs a Tokio runtime, as does [`Self::watch`].
    pub fn start(config_path: &Path) -> Result<Self, Problems> {
        let (mut disk, mut loaded) = (Disk::default(), FileVersions::default());
        let state = Arc::new(State::load(config_path, None, &mut disk, &mut loaded)?);
        let config_at_start = state.config.clone();
        let live = Arc::new(ArcSwap::from_pointee(Snapshot::new(state, None, None)));
        log_standing_refusals(&live.load());
        Ok(Self { config_path: config_path.to_owned(), config_at_start, disk, loaded, live })
    }

    pub fn live(&self) -> SharedSnapshot {
        self.live.clone()
    }

    /// Blocks until `requests` closes. Each request rereads every file and looks at git.
    pub fn watch(mut self, requests: &Receiver<()>) {
        crate::common::threads::lower_priority();
        let mut pending: Option<(FileVersions, Instant)> = None;
        loop {
            let request = requests.recv_timeout(POLL);
            let snapshot = self.live.load_full();
            match request {
                Ok(()) => {
                    tracing::info!("reloading on request");
                    self.disk.distrust_times();
                    snapshot.state.git_sources().for_each(GitSource::look_now);
                    log_standing_refusals(&snapshot);
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            if snapshot.is_behind() {
                self.publish(snapshot.state.clone(), snapshot.config_refusal.clone());
            }
            let now = self.disk.look_again(&self.loaded);
            pending = match pending {
                _ if now == self.loaded => None,
                Some((seen, since)) if seen == now && since.elapsed() >= SETTLE => {
                    self.reload(&seen, &snapshot);
                    None
                }
                Some((seen, since)) if seen == now => Some((seen, since)),
                _ => Some((now, Instant::now())),
            };
        }
    }

    fn reload(&mut self, settled: &FileVersions, snapshot: &Snapshot) {
        let (earlier, disk) = (&snapshot.state, &mut self.disk);
        let mut read = FileVersions::default();
        let (next, refusal) = match State::load(&self.config_path, Some(earlier), disk, &mut read) {
            Ok(next) => (Ok(next), None),
            Err(problems) => (
                State::with_config(earlier.config.clone(), Some(earlier), disk, &mut read),
                Some(problems.to_string()),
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
        let next = next.map_or_else(|_| earlier.clone(), Arc::new);
        self.publish(next.clone(), refusal.clone());
        if needs_restart(&next.config, &earlier.config)
            && needs_restart(&next.config, &self.config_at_start)
        {
            tracing::warn!(
                "a change to `listen`, `store` or `decision_log.file` takes effect at the next start"
            );
        }
        next.log_changes(earlier);
        if let Some(why) = refusal.as_ref().filter(|_| refusal != snapshot.config_refusal) {
            report_refusal("configuration", why);
        }
    }

    fn publish(&self, state: Arc<State>, config_refusal: Option<String>) {
        self.live.store(Arc::new(Snapshot::new(state, config_refusal, Some(&self.live.load()))));
    }
}

fn needs_restart(Config { file: now, .. }: &Config, Config { file: before, .. }: &Config) -> bool {
    now.listen != before.listen
        || now.store != before.store
        || now.decision_log.file != before.decision_log.file
}

fn log_standing_refusals(snapshot: &Snapshot) {
    snapshot.config_refusal.iter().for_each(|why| log_refusal("configuration", why));
    snapshot.state.refusals().into_iter().for_each(|(name, problems)| log_refusal(name, problems));
}

fn report_refusal(part: &'static str, why: &impl ToString) {
    crate::common::counters::count_refused_reload(part, why);
    log_refusal(part, why);
}

fn log_refusal(part: &str, why: &impl ToString) {
    tracing::error!(why = why.to_string(), "refused the new {part}; keeping the last good one");
}
