//! Deciding one request.
//!
//! A request passes through `request`, `mapping`, `identity`, `tenancy`, `policy` and `decision`, in
//! that order. A `bundle` is the compiled policies that those stages read, and the `engine` runs them.

pub mod authzen;
pub mod bundle;
pub mod decision;
pub mod dry_run;
pub mod engine;
pub mod identity;
pub mod mapping;
pub mod policy;
pub mod request;
pub mod tenancy;
pub mod vocabulary;
