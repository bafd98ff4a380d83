//! The ways in which cedargate is run and asked. Each merely calls the runtime.

#[cfg(feature = "cli")]
pub mod cli;
#[cfg(feature = "server")]
pub mod server;
