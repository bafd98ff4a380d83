//! A running cedargate without any listener: it starts, checks requests and stops.
//!
//! A host, such as `hosts::server`, starts a [`Runtime`] and passes each request to its
//! [`Authorizer`]. The runtime owns its threads and does the background work. It leaves the process
//! alone: it handles no signal, changes no limit and opens no port.

mod authorizer;
pub mod config;
pub mod load;
pub mod management;
pub mod reload;
mod shadow;
pub mod source;
pub mod telemetry;
pub mod usage;

use std::io;
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use tokio::sync::watch;

use crate::common::input::Problems;
use crate::common::threads::STACK_BYTES;
pub use authorizer::Authorizer;
use reload::Reloader;

/// How long each step of stopping may take.
const USAGE_WRITE_TIMEOUT: Duration = Duration::from_secs(2);
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

pub struct Runtime {
    authorizer: Arc<Authorizer>,
    reload_requests: mpsc::SyncSender<()>,
    phase: watch::Receiver<Phase>,
    executor: tokio::runtime::Runtime,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// The first attempt to read the store has not ended.
    Starting,
    Running,
    /// A background task that must run for ever has ended. The text says which.
    Failed(&'static str),
}

impl Runtime {
    /// Loads the configuration and all that it names, and starts the background work. It does not
    /// wait for git or the store.
    pub fn start(config_path: &Path) -> Result<Self, Problems> {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let executor = builder.enable_all().thread_stack_size(STACK_BYTES).build()?;
        // Tokio counts the cores as std does: within the cgroup's CPU limit and the affinity mask.
        tracing::info!(workers = executor.metrics().num_workers(), "starting");
        let _context = executor.enter();
        let reloader = Reloader::start(config_path)?;
        let authorizer = Arc::new(Authorizer::start(reloader.shared_snapshot())?);

        let (reload_requests, requests) = mpsc::sync_channel(1);
        let reloader_task = executor.spawn_blocking(move || reloader.watch(&requests));
        let (phase_sender, phase) = watch::channel(Phase::Starting);
        let store_task = executor.spawn(follow_store(authorizer.clone(), phase_sender.clone()));
        executor.spawn(async move {
            let why = tokio::select! {
                _ = reloader_task => "the reloader has stopped",
                _ = store_task => "following the store has stopped",
            };
            phase_sender.send_replace(Phase::Failed(why));
        });
        executor.spawn(authorizer.clone().write_usage_periodically());
        Ok(Self { authorizer, reload_requests, phase, executor })
    }

    pub fn authorizer(&self) -> &Arc<Authorizer> {
        &self.authorizer
    }

    /// The Tokio runtime on which checks and the host's other futures must run. Its threads have
    /// enough stack for the most deeply nested policy.
    pub fn executor(&self) -> &tokio::runtime::Handle {
        self.executor.handle()
    }

    /// Waits for the first attempt to read the store, so that the first request finds its key.
    pub async fn started(&self) {
        self.phase.clone().wait_for(|phase| *phase != Phase::Starting).await.ok();
    }

    /// Returns only if background work has failed. The host must then stop answering, because revoked
    /// keys and withdrawn policies would stay in force.
    pub async fn failure(&self) -> io::Error {
        let mut phase = self.phase.clone();
        let failed = phase.wait_for(|phase| matches!(phase, Phase::Failed(_))).await;
        io::Error::other(match failed.as_deref() {
            Ok(Phase::Failed(why)) => why,
            _ => "the background work has stopped",
        })
    }

    /// Asks for every file to be read again, and for git to be polled. It does not wait.
    pub fn reload(&self) {
        // A full channel means that a reload is already due.
        self.reload_requests.try_send(()).ok();
    }

    /// Writes out usage, the log and traces, and ends the background work. It blocks for a few
    /// seconds at most.
    pub fn stop(self) {
        let Self { authorizer, reload_requests, executor, .. } = self;
        executor.block_on(async {
            tokio::time::timeout(USAGE_WRITE_TIMEOUT, authorizer.write_usage()).await.ok();
        });
        authorizer.telemetry.flush_within(FLUSH_TIMEOUT);
        // Dropping these closes the channels that the reloader and the shadow bundle wait on, which
        // ends their threads.
        drop((reload_requests, authorizer));
        // Dropping the tasks is what ends a running git and removes its folder.
        executor.shutdown_timeout(FLUSH_TIMEOUT);
    }
}

/// Reads the store once, reports that start-up is over, and then keeps the store's cache up to
/// date.
async fn follow_store(authorizer: Arc<Authorizer>, phase: watch::Sender<Phase>) {
    let store_cache = authorizer.current().state.store_cache.clone();
    store_cache.sync().await;
    phase.send_if_modified(|phase| {
        let was_starting = *phase == Phase::Starting;
        if was_starting {
            *phase = Phase::Running;
        }
        was_starting
    });
    store_cache.follow().await;
}
