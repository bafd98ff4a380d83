//! cedargate answers one question for Envoy: may this request pass, and as whom?
//!
//! The product is the `cedargate` command, and this library exposes nothing else.

mod authoring;
mod authzen;
mod bundle;
mod cli;
mod config;
mod crypto;
mod decision;
mod engine;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod identity;
mod input;
mod load;
mod management;
mod mapping;
mod policy;
mod proof;
mod refusal;
mod reload;
mod request;
mod runtime;
mod server;
mod shadow;
mod source;
mod store;
mod tally;
mod telemetry;
mod tenancy;
mod text;
mod threads;
mod throttle;
mod usage;
mod vocabulary;

pub use cli::run;
