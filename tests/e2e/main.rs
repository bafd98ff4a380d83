//! End-to-end tests of the built binary, behind a real Envoy wherever Envoy is involved.
//!
//! They share one executable because linking is the slow part of a test build.

#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::indexing_slicing,
    clippy::string_slice,
    reason = "a test fails by panicking, in its helpers too"
)]

mod api_keys;
mod architecture;
mod authoring;
mod authzen;
mod cedar;
mod commands;
mod compatibility;
mod deploy;
mod docs;
mod fleet;
mod git;
mod graphql;
mod grpc;
mod headers;
mod identity;
mod jwt;
mod mapping;
mod mcp;
mod model;
mod module;
mod observing;
mod packing;
mod policies;
mod proofs;
mod quickstart;
mod reload;
mod remote_keys;
mod roll_out;
mod routes;
mod serving;
mod soak;
mod support;
mod tenancy;
mod trust;
mod verify;
