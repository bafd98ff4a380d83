//! The names by which a request can tell some GraphQL server what to run.

use crate::common::text::look_alike;

/// The members of a GraphQL request that we read.
pub const MEMBERS: [&str; 7] =
    ["query", "operationName", "variables", "extensions", "documentId", "doc_id", "id"];

/// Names that we do not read, but under which some servers look for an operation. `_json` is how
/// Rails receives a batch. Look-alikes, such as `operation_name`, are refused without being listed.
pub const UNSUPPORTED_MEMBERS: [&str; 7] =
    ["operationId", "queryId", "operations", "map", "_json", "mutation", "document"];

/// Whether a parameter of this name could tell some server what to run.
pub fn is_reserved(name: &str) -> bool {
    MEMBERS.iter().chain(&UNSUPPORTED_MEMBERS).any(|reserved| look_alike(name, reserved))
}
