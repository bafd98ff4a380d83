//! What a host in another crate needs to run cedargate in its own process.
//!
//! **Unstable**: this is for crates that are released together with this one, and any release may
//! change it. `examples/embed.rs` is the smallest such host.

pub use crate::check::decision::{Decision, Denial, Dialect};
pub use crate::check::request::{Body, Headers, RawRequest};
#[cfg(feature = "server")]
pub use crate::hosts::server::Server;
pub use crate::runtime::telemetry::start_diagnostics;
pub use crate::runtime::{Authorizer, Runtime};
