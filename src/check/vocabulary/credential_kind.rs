//! The kinds of credential, which routes accept and policies can test for.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::common::refusal::{Reason, Refusal};

/// A way for callers to authenticate.
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize, JsonSchema, PartialEq, Eq)]
#[serde(rename_all = "snake_case")]
pub enum CredentialKind {
    #[default]
    Jwt,
    ApiKey,
    OpaqueToken,
    Session,
    Mtls,
}

/// The kinds that a route accepts. None stands for all of them.
#[derive(Clone, Copy, Default)]
pub struct AcceptedKinds<'r>(pub Option<&'r [CredentialKind]>);

impl CredentialKind {
    pub const ALL: [Self; 5] =
        [Self::Jwt, Self::ApiKey, Self::OpaqueToken, Self::Session, Self::Mtls];

    /// The Cedar entity type of a caller who has such a credential.
    pub fn principal_type(self) -> &'static str {
        match self {
            Self::Jwt | Self::OpaqueToken | Self::Session => "User",
            Self::ApiKey => "ApiKey",
            Self::Mtls => "Service",
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Jwt => "jwt",
            Self::ApiKey => "api_key",
            Self::OpaqueToken => "opaque_token",
            Self::Session => "session",
            Self::Mtls => "mtls",
        }
    }
}

impl AcceptedKinds<'_> {
    pub fn contains(self, kind: CredentialKind) -> bool {
        self.0.is_none_or(|kinds| kinds.contains(&kind))
    }

    pub fn require(self, kind: CredentialKind) -> Result<(), Refusal> {
        if self.contains(kind) {
            return Ok(());
        }
        let detail = format!("the route does not accept {}", kind.name());
        Err(Reason::CredentialNotAccepted.because(detail))
    }
}
