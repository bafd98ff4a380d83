//! What cedargate reports about its work: decisions on stdout, everything else on stderr.

mod decision_log;
mod line_writer;

use std::sync::Arc;

use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

pub use decision_log::{DecisionLog, FORMAT_VERSION as LOG_FORMAT_VERSION, Line, LogSettings};
pub use line_writer::LineWriter;

/// Sends diagnostics to stderr, at the level in `CEDARGATE_LOG`. Flush the result before exiting.
pub fn start_diagnostics() -> std::io::Result<Arc<LineWriter>> {
    let level = std::env::var("CEDARGATE_LOG").ok().and_then(|level| level.parse().ok());
    // Libraries stay at warnings, since their debug output can show request headers.
    let level = level.unwrap_or(LevelFilter::INFO);
    let filter =
        Targets::new().with_default(level.min(LevelFilter::WARN)).with_target("cedargate", level);
    let writer = Arc::new(LineWriter::start("diagnostics", std::io::stderr())?);
    let format = tracing_subscriber::fmt::layer().with_writer(writer.clone()).with_target(false);
    tracing_subscriber::registry()
        .with(format.with_filter(filter))
        .try_init()
        .map_err(std::io::Error::other)?;
    Ok(writer)
}
