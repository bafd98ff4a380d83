//! Follows a git ref, and offers each commit that validates and passes its own tests.

mod last_good;
mod repository;
mod revision;
mod sandbox;
mod settings;
mod signers;
mod tree;

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use jiff::Timestamp;
pub use revision::read_revision;
use serde::Serialize;
use tokio::sync::{Notify, watch};
use tokio::task::{AbortHandle, spawn_blocking};
use tokio::time::{sleep, timeout};

use crate::check::bundle::Bundle;
use crate::check::dry_run::suite;
use crate::common::input::{FileSet, NamedFiles};
use repository::{Repository, Tip};
pub use settings::GitSettings;
use settings::Plan;
use tree::ReadError;

/// At start the saved commit may be out of date, so it serves only if the server takes this long.
const FIRST_FETCH_TIMEOUT: Duration = Duration::from_secs(3);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(60);
/// A burst of webhooks causes no more than one look in this time.
const SHORTEST_PAUSE: Duration = Duration::from_millis(500);

pub struct GitSource {
    shared: Arc<Shared>,
    task: OnceLock<AbortHandle>,
}

struct Shared {
    plan: Arc<Plan>,
    bundle: ArcSwapOption<Bundle>,
    status: watch::Sender<Status>,
    wake: Notify,
    is_held: AtomicBool,
}

#[derive(Clone, Default, Serialize)]
pub struct Status {
    /// When the server last answered.
    checked_at: Option<Timestamp>,
    /// Why the latest attempt to reach it failed.
    error: Option<String>,
    /// Set while the newest commit is not the one in force.
    refused: Option<RefusedCommit>,
}

impl Status {
    pub fn is_up(&self) -> bool {
        self.checked_at.is_some() && self.error.is_none()
    }

    pub fn has_refused(&self) -> bool {
        self.refused.is_some()
    }
}

#[derive(Clone, Serialize)]
struct RefusedCommit {
    commit: String,
    why: String,
    at: Timestamp,
}

/// What one follower carries from look to look.
#[derive(Default)]
struct Progress {
    repository: Option<Repository>,
    judged: Option<Tip>,
}

impl GitSource {
    /// Problems go to the report. Nothing is fetched before [`Self::start`].
    pub fn load(
        settings: &GitSettings,
        state_folder: &Path,
        earlier: Option<&Self>,
        files: &mut NamedFiles,
    ) -> Option<Self> {
        let plan = Arc::new(Plan::load(settings, state_folder, files)?);
        let same = earlier.filter(|earlier| earlier.shared.plan.identity() == plan.identity());
        let (bundle, status, wake) =
            (same.and_then(Self::bundle).into(), Default::default(), Notify::new());
        Some(Self {
            shared: Arc::new(Shared { plan, bundle, status, wake, is_held: false.into() }),
            task: OnceLock::new(),
        })
    }

    /// Follows the ref until this is dropped. Needs a Tokio runtime.
    pub fn start(&self) {
        self.task.get_or_init(|| tokio::spawn(self.shared.clone().follow()).abort_handle());
    }

    pub fn bundle(&self) -> Option<Arc<Bundle>> {
        self.shared.bundle.load_full()
    }

    pub fn status(&self) -> Status {
        self.shared.status.borrow().clone()
    }

    pub fn webhook_secret(&self) -> Option<&str> {
        self.shared.plan.webhook_secret.as_deref()
    }

    /// While a change to this source's files is refused, its signers may be ones that were withdrawn.
    pub fn hold(&self, is_held: bool) {
        self.shared.is_held.store(is_held, Ordering::Relaxed);
    }

    pub fn look_now(&self) {
        self.shared.wake.notify_one();
    }

    /// The newest commit's id and files, for commands. Nothing is saved.
    pub async fn fetch_once(&self) -> Result<(String, FileSet), String> {
        let mut repository = Repository::open(self.shared.plan.clone()).await?;
        let mut tip = repository.tip().await?;
        match repository.fetch_and_read(&mut tip).await {
            (commit, Ok(files)) => Ok((commit, files)),
            (commit, Err(ReadError::Refused(why) | ReadError::Failed(why))) => {
                Err(format!("commit {commit}: {why}"))
            }
        }
    }
}

impl Drop for GitSource {
    fn drop(&mut self) {
        self.task.get().inspect(|task| task.abort());
    }
}

impl Shared {
    async fn follow(self: Arc<Self>) {
        let (mut progress, mut retry) = (Progress::default(), FIRST_RETRY);
        let mut result = {
            let mut first = std::pin::pin!(self.look(&mut progress));
            let prompt = timeout(FIRST_FETCH_TIMEOUT, &mut first).await;
            self.restore_if_empty().await;
            match prompt {
                Ok(result) => result,
                Err(_) => first.await,
            }
        };
        loop {
            let pause = if result.is_ok() { self.plan.interval } else { retry };
            retry = if result.is_ok() { FIRST_RETRY } else { (retry * 2).min(LONGEST_RETRY) };
            self.record(result.err());
            sleep(SHORTEST_PAUSE).await;
            // Jitter keeps a fleet from asking in step.
            let pause = pause.mul_f64(0.8 + fastrand::f64() / 5.0).saturating_sub(SHORTEST_PAUSE);
            timeout(pause, self.wake.notified()).await.ok();
            result = self.look(&mut progress).await;
        }
    }

    async fn look(&self, progress: &mut Progress) -> Result<(), String> {
        // Put back only on success, so that a failure starts from a new folder.
        let mut repository = match progress.repository.take() {
            Some(repository) => repository,
            None => Repository::open(self.plan.clone()).await?,
        };
        let mut tip = repository.tip().await?;
        if progress.judged.as_ref() != Some(&tip) {
            let (commit, files) = repository.fetch_and_read(&mut tip).await;
            if self.is_held.load(Ordering::Relaxed) && self.plan.signers.is_some() {
                return Err(
                    "no commit is accepted until the files of `policies.git` load again".to_owned()
                );
            }
            let judged = match files {
                Ok(files) => self.adopt(commit.clone(), files).await,
                Err(ReadError::Refused(why)) => Err(why),
                Err(ReadError::Failed(why)) => return Err(why),
            };
            let refused = judged.err().map(|why| {
                tracing::error!(commit, why, "refused a commit; keeping the last good one");
                crate::common::counters::count_refused_reload(
                    "commit",
                    &format!("{commit}: {why}"),
                );
                RefusedCommit { commit, why, at: Timestamp::now() }
            });
            self.status.send_modify(|status| status.refused = refused);
        }
        *progress = Progress { repository: Some(repository), judged: Some(tip) };
        Ok(())
    }

    async fn adopt(&self, commit: String, files: FileSet) -> Result<(), String> {
        let judging =
            spawn_blocking(move || Ok::<_, String>((judge_behind_checks(&commit, &files)?, files)));
        let (bundle, files) =
            judging.await.map_err(|_| "checking it caused an internal fault")??;
        // Saved first, so that no restart can go back to an older commit than one that has served.
        let (plan, commit) = (self.plan.clone(), bundle.revision.clone());
        if let Ok(Err(error)) =
            spawn_blocking(move || last_good::save(&plan, &commit, &files)).await
        {
            let folder = self.plan.state_folder.display();
            tracing::warn!(%error, %folder, "cannot keep the commit for a restart; check `state_dir`");
        }
        self.bundle.store(Some(bundle));
        Ok(())
    }

    async fn restore_if_empty(&self) {
        if self.bundle.load().is_some() {
            return;
        }
        let plan = self.plan.clone();
        let restoring = spawn_blocking(move || {
            let saved = last_good::load(&plan).map_err(|error| error.to_string())?;
            saved.map(|(commit, files)| judge(&commit, &files)).transpose()
        });
        match restoring.await.unwrap_or_else(|error| Err(error.to_string())) {
            Ok(Some(bundle)) => {
                tracing::warn!(
                    commit = &*bundle.revision,
                    "using the commit that was saved on disk"
                );
                self.bundle.store(Some(bundle));
            }
            Ok(None) => {}
            Err(why) => tracing::error!(why, "cannot use the commit that was saved on disk"),
        }
    }

    fn record(&self, error: Option<String>) {
        self.status.send_modify(|status| {
            match &error {
                Some(why) if error != status.error => {
                    tracing::warn!(why, "cannot fetch the policies")
                }
                None if status.error.is_some() => tracing::info!("git is reachable again"),
                _ => {}
            }
            status.checked_at =
                if error.is_none() { Some(Timestamp::now()) } else { status.checked_at };
            status.error = error;
        });
    }
}

/// On a thread of its own, since a lowered priority cannot be raised again.
fn judge_behind_checks(commit: &str, files: &FileSet) -> Result<Arc<Bundle>, String> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new()
            .stack_size(crate::common::threads::STACK_BYTES)
            .spawn_scoped(scope, || {
                crate::common::threads::lower_priority();
                judge(commit, files)
            });
        thread
            .map_err(|error| error.to_string())?
            .join()
            .map_err(|_| "checking it caused an internal fault")?
    })
}

fn judge(commit: &str, files: &FileSet) -> Result<Arc<Bundle>, String> {
    let bundle = Arc::new(Bundle::load(files, commit).map_err(|problems| problems.to_string())?);
    let results = suite::run(&bundle, files).map_err(|problems| problems.to_string())?;
    let failures: Vec<_> = results.failures().map(ToString::to_string).take(5).collect();
    if !failures.is_empty() {
        return Err(format!(
            "{} of its tests fail: {}",
            results.failures().count(),
            failures.join("; ")
        ));
    }
    if results.cases.is_empty() {
        tracing::warn!(commit, "the bundle has no tests");
    }
    Ok(bundle)
}
