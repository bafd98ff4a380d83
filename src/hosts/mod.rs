//! The front ends of the runtime: the command line, and the network listeners.

#[cfg(feature = "cli")]
pub mod cli;
#[cfg(feature = "server")]
pub mod server;
