//! cedargate answers one question for Envoy: may this request pass, and as whom?
//!
//! The product is the `cedargate` command. This library's only stable item is `run`.

#![cfg_attr(
    not(feature = "cli"),
    allow(dead_code, unused_imports, reason = "the default build finds what no feature uses")
)]

#[cfg(feature = "cli")]
mod authoring;
mod check;
mod common;
#[doc(hidden)]
pub mod embed;
#[cfg(all(feature = "server", any(test, fuzzing)))]
pub mod fuzzing;
mod hosts;
mod runtime;

#[cfg(feature = "cli")]
pub use hosts::cli::run;
