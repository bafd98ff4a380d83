use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use super::{Answer, Outcome};
use crate::reload::Reloader;
use crate::telemetry::{self, DecisionLog, LineWriter};

const FLUSH: Duration = Duration::from_secs(1);

/// Run the sidecar, writing one JSON line for each decision to stdout.
#[derive(clap::Args)]
pub struct Serve {
    /// The configuration file.
    #[arg(
        long,
        short,
        value_name = "FILE",
        env = "CEDARGATE_CONFIG",
        default_value = "cedargate.yaml"
    )]
    config: PathBuf,
}

impl Serve {
    pub fn run(self) -> Outcome {
        let diagnostics = telemetry::start_diagnostics()?;
        let log = Arc::new(DecisionLog(LineWriter::start("decision log", std::io::stdout())?));
        let outcome = self.serve(log.clone());
        log.0.flush_within(FLUSH);
        diagnostics.flush_within(FLUSH);
        outcome
    }

    fn serve(self, log: Arc<DecisionLog>) -> Outcome {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .enable_all()
            .thread_stack_size(crate::STACK_BYTES)
            .build()?;
        // Tokio counts the cores as std does: within the cgroup's CPU limit and the affinity mask.
        tracing::info!(workers = runtime.metrics().num_workers(), "starting");
        let reloader = {
            let _inside = runtime.enter();
            Reloader::start(&self.config)?
        };
        let live = reloader.live();
        let (reload, requests) = mpsc::sync_channel(1);
        let watching = runtime.spawn_blocking(move || reloader.watch(&requests));
        let served = runtime.block_on(async {
            tokio::select! {
                served = crate::server::run(live, log, reload) => served,
                // Going on would leave revoked keys and withdrawn policies in force for good.
                _ = watching => Err(std::io::Error::other("the reloader has stopped")),
            }
        });
        // Dropping the tasks is what ends a running git and removes its folder.
        runtime.shutdown_timeout(FLUSH);
        served?;
        Ok(Answer::Yes)
    }
}
