//! What policy authors use: tests, replay and import. Whatever decides here is the server's engine.

mod described;
mod explanation;
pub mod openapi;
pub mod replay;
pub mod suite;

pub use described::{DescribedCaller, graphql_body};
pub use explanation::Steps;
