//! The tools of policy authors that no running cedargate needs: import, replay and proofs.

pub mod openapi;
pub mod proof;
pub mod replay;
