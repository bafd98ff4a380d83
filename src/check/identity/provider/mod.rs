//! What all identity providers share, whether they issue JWTs, sessions or opaque tokens.

pub mod claim_mapping;
pub mod http_client;
pub mod lifetime;
pub mod population;
pub mod profile;
pub mod settings;
