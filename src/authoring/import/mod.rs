//! Writes an api.yaml, or a whole bundle, from a description of an API.
//!
//! Each format has a folder that reads it into a [`Draft`]. `api_file` prints a draft, and `starter`
//! adds roles, policies and tests to it.

pub mod api_file;
mod draft;
pub mod graphql;
mod guess;
mod http;
mod kind;
pub mod mcp;
pub mod openapi;
pub mod proto;
mod role;
pub mod starter;
mod tenants;
mod text;

pub use draft::{Draft, Endpoint, Target};
pub use kind::Kind;
pub use tenants::TenantNames;
pub use text::one_line;
