//! The sidecar as a process: its signals, its limits and its diagnostics.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

use super::{Answer, Outcome};
use crate::hosts::server::Server;
use crate::runtime::{Runtime, telemetry};

const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);
/// Enough file descriptors for every listener's connections, with some to spare.
const WANTED_DESCRIPTORS: u64 = 16_384;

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
        let outcome = self.serve();
        diagnostics.flush_within(FLUSH_TIMEOUT);
        outcome
    }

    fn serve(self) -> Outcome {
        let runtime = Runtime::start(&self.config)?;
        raise_descriptor_limit();
        let served = runtime.executor().block_on(serve_until_signalled(&runtime));
        runtime.stop();
        served?;
        Ok(Answer::Yes)
    }
}

/// SIGTERM drains, SIGINT stops at once, and SIGHUP reloads.
async fn serve_until_signalled(runtime: &Runtime) -> io::Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hangup = signal(SignalKind::hangup())?;
    runtime.started().await;
    let server = Server::bind(runtime.authorizer().clone()).await?;
    let mut serving = std::pin::pin!(server.serve_until(terminate.recv()));
    loop {
        tokio::select! {
            () = &mut serving => return Ok(()),
            _ = interrupt.recv() => return Ok(()),
            error = runtime.failure() => return Err(error),
            Some(()) = hangup.recv() => runtime.reload(),
        }
    }
}

/// The usual soft limit of 1,024 would let one listener's connections take the descriptors that the
/// others, the store and reloads need.
fn raise_descriptor_limit() {
    let limit = getrlimit(Resource::Nofile);
    let wanted = limit.maximum.map_or(WANTED_DESCRIPTORS, |hard| hard.min(WANTED_DESCRIPTORS));
    if limit.current.is_some_and(|soft| soft < wanted) {
        setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), ..limit }).ok();
    }
}
