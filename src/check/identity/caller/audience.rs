//! Whom a token was issued for.

/// The token's audiences that its provider's settings accept.
#[derive(Clone, Debug, Default)]
pub struct Audience {
    pub names: Vec<String>,
    /// Set if they are all listed under `mcp_audience` alone.
    pub is_for_mcp_only: bool,
}
