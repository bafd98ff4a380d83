//! cedargate answers one question for Envoy: may this request pass, and as whom?
//!
//! The product is the `cedargate` command, and this library exposes nothing else.

mod authoring;
mod authzen;
mod bundle;
mod cli;
mod config;
mod decision;
mod engine;
mod identity;
mod input;
mod management;
mod mapping;
mod policy;
mod proof;
mod refusal;
mod reload;
mod request;
mod server;
mod shadow;
mod source;
mod store;
mod tally;
mod telemetry;
mod usage;
mod vocabulary;

pub use cli::run;

/// For threads that parse or evaluate policies, which recurse as deeply as a policy may nest.
const STACK_BYTES: usize = 32 << 20;

/// Makes this thread give way to checks, for good. On a full core it still gets about a tenth.
fn lower_thread_priority() {
    // Elsewhere this would lower the whole process's.
    if cfg!(target_os = "linux") {
        rustix::process::nice(10).ok();
    }
}
