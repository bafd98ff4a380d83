//! The names by which a request can tell some GraphQL server what to run.

use crate::common::text::look_alike;

/// The members of a GraphQL request that we read.
pub const MEMBERS: [&str; 7] =
    ["query", "operationName", "variables", "extensions", "documentId", "doc_id", "id"];

/// Names that we do not read, but under which some servers look for an operation. `_json` is how
/// Rails receives a batch.
pub const UNSUPPORTED_MEMBERS: [&str; 11] = [
    "operation_name",
    "document_id",
    "docId",
    "operationId",
    "queryId",
    "query_id",
    "operations",
    "map",
    "_json",
    "mutation",
    "document",
];

/// Whether a parameter of this name could tell some server what to run.
pub fn is_reserved(name: &str) -> bool {
    MEMBERS.iter().chain(&UNSUPPORTED_MEMBERS).any(|reserved| look_alike(name, reserved))
}
