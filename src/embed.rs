//! What a host in another crate needs to run cedargate in its own process.
//!
//! **Unstable**: this is for crates that are released together with this one, and any release may
//! change it. `examples/embed.rs` is the smallest such host.

pub use crate::check::decision::{Decision, Denial, Dialect, HeaderChanges};
pub use crate::check::request::HIDDEN_ADDRESS;
pub use crate::check::request::{Body, Headers, RawRequest};
pub use crate::common::refusal::{RateLimitStatus, Reason, Refusal};
pub use crate::common::threads::STACK_BYTES;
pub use crate::hosts::envoy::METADATA_NAMESPACE;
pub use crate::hosts::filter::Answer;
#[cfg(feature = "server")]
pub use crate::hosts::server::Server;
pub use crate::runtime::telemetry::{LineWriter, start_diagnostics};
pub use crate::runtime::{Authorizer, Runtime};
