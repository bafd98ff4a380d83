//! Every reason to deny a request, and how much of it the client is told.

use std::borrow::Cow;
use std::sync::Arc;

/// Why a check failed. `detail` is for the log and never holds a credential or a query string.
#[derive(Clone, Debug, PartialEq)]
pub struct Refusal {
    pub reason: Reason,
    pub detail: Cow<'static, str>,
    pub allowance: Option<RateLimitStatus>,
    /// The GraphQL field or type, or the MCP operation, that the refusal is about.
    pub field: Option<Arc<str>>,
    /// Set where a GraphQL client needs an answer for each operation of its batch.
    pub batch_size: Option<u16>,
    /// More parameters for `WWW-Authenticate`, each after a comma.
    pub challenge: Option<Box<str>>,
    /// The JSON to answer with, where the request is for us and not for the application.
    pub document: Option<Box<str>>,
}

/// The state of a key's tightest rate limit, for the `x-ratelimit-*` headers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RateLimitStatus {
    pub limit: u32,
    pub remaining: u32,
    pub reset_seconds: u64,
}

impl RateLimitStatus {
    pub fn headers(self) -> [(&'static str, String); 3] {
        [
            ("x-ratelimit-limit", self.limit.to_string()),
            ("x-ratelimit-remaining", self.remaining.to_string()),
            ("x-ratelimit-reset", self.reset_seconds.to_string()),
        ]
    }
}

/// What the client is told about a denial. Many reasons share one answer, so that a denial reveals
/// nothing about the policies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ClientError {
    pub status: u16,
    pub code: &'static str,
    pub message: &'static str,
}

const fn public(status: u16, code: &'static str, message: &'static str) -> ClientError {
    ClientError { status, code, message }
}

const BAD_REQUEST: ClientError =
    public(400, "bad_request", "The request is malformed or ambiguous.");
const NO_CREDENTIAL: ClientError = public(401, "missing_credential", "A credential is required.");
const BAD_CREDENTIAL: ClientError =
    public(401, "invalid_credential", "The credential is not valid here.");
const STEP_UP: ClientError =
    public(401, "insufficient_user_authentication", "A stronger or more recent login is required.");
const FORBIDDEN: ClientError = public(403, "forbidden", "The request is not permitted.");
const MORE_SCOPE: ClientError =
    public(403, "insufficient_scope", "The token lacks a scope that the request needs.");
const VERIFY_EMAIL: ClientError =
    public(403, "email_not_verified", "The e-mail address must be verified first.");
const TOO_LARGE: ClientError = public(413, "too_large", "The request is too large.");
const RATE_LIMITED: ClientError = public(429, "rate_limited", "The rate limit is used up.");
const UNAVAILABLE: ClientError =
    public(503, "unavailable", "The request cannot be authorized now.");
/// Clients resend the document on exactly this message, which servers send with status 200.
const SEND_DOCUMENT: ClientError =
    public(200, "persisted_query_not_found", "PersistedQueryNotFound");
/// Envoy gives a client our own answer only as a denial.
const METADATA: ClientError = public(200, "resource_metadata", "This is the endpoint's metadata.");

macro_rules! reasons {
    ($($variant:ident $name:literal $public:ident,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Reason {
            $($variant,)*
        }

        impl Reason {
            #[cfg(test)]
            const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The stable name in logs and Envoy's metadata.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            pub fn public(self) -> ClientError {
                match self {
                    $(Self::$variant => $public,)*
                }
            }
        }
    };
}

reasons! {
    MalformedRequest "malformed_request" BAD_REQUEST,
    AmbiguousPath "ambiguous_path" BAD_REQUEST,
    AmbiguousRequest "ambiguous_request" BAD_REQUEST,
    BadParameter "bad_parameter" BAD_REQUEST,
    GraphqlInvalid "graphql_invalid" BAD_REQUEST,
    McpInvalid "mcp_invalid" BAD_REQUEST,
    McpHeaderMismatch "mcp_header_mismatch" BAD_REQUEST,
    BodyInvalid "body_invalid" BAD_REQUEST,
    BodyNotShown "body_not_shown" BAD_REQUEST,
    PersistedQueryNotFound "persisted_query_not_found" SEND_DOCUMENT,
    ResourceMetadata "resource_metadata" METADATA,
    NoCredential "no_credential" NO_CREDENTIAL,
    CredentialNotAccepted "credential_not_accepted" BAD_CREDENTIAL,
    MalformedToken "malformed_token" BAD_CREDENTIAL,
    UnknownIssuer "unknown_issuer" BAD_CREDENTIAL,
    UnknownSigningKey "unknown_signing_key" BAD_CREDENTIAL,
    BadSignature "bad_signature" BAD_CREDENTIAL,
    TokenExpired "token_expired" BAD_CREDENTIAL,
    TokenNotYetValid "token_not_yet_valid" BAD_CREDENTIAL,
    WrongAudience "wrong_audience" BAD_CREDENTIAL,
    BadClaim "bad_claim" BAD_CREDENTIAL,
    GroupOverage "group_overage" BAD_CREDENTIAL,
    UnknownPermission "unknown_permission" BAD_CREDENTIAL,
    InactiveCredential "inactive_credential" BAD_CREDENTIAL,
    TokenRevoked "token_revoked" BAD_CREDENTIAL,
    InvalidRefreshToken "invalid_refresh_token" BAD_CREDENTIAL,
    InvalidApiKey "invalid_api_key" BAD_CREDENTIAL,
    ApiKeyRevoked "api_key_revoked" BAD_CREDENTIAL,
    ApiKeyExpired "api_key_expired" BAD_CREDENTIAL,
    InvalidDpopProof "invalid_dpop_proof" BAD_CREDENTIAL,
    WrongCertificate "wrong_certificate" BAD_CREDENTIAL,
    StepUpRequired "step_up_required" STEP_UP,
    InsufficientScope "insufficient_scope" MORE_SCOPE,
    EmailNotVerified "email_not_verified" VERIFY_EMAIL,
    CrossOrigin "cross_origin" FORBIDDEN,
    NoRoute "no_route" FORBIDDEN,
    UnmappedField "unmapped_field" FORBIDDEN,
    UnmappedOperation "unmapped_operation" FORBIDDEN,
    FieldOutsideTenant "field_outside_tenant" FORBIDDEN,
    DocumentNotListed "document_not_listed" FORBIDDEN,
    UpgradeDenied "upgrade_denied" FORBIDDEN,
    NotPermitted "not_permitted" FORBIDDEN,
    ForbiddenByPolicy "forbidden_by_policy" FORBIDDEN,
    PolicyError "policy_error" FORBIDDEN,
    ResourceMismatch "resource_mismatch" FORBIDDEN,
    MissingData "missing_data" FORBIDDEN,
    TooLarge "too_large" TOO_LARGE,
    GraphqlLimit "graphql_limit" TOO_LARGE,
    McpLimit "mcp_limit" TOO_LARGE,
    RateLimited "rate_limited" RATE_LIMITED,
    NotReady "not_ready" UNAVAILABLE,
    KeysUnavailable "keys_unavailable" UNAVAILABLE,
    ProviderUnavailable "provider_unavailable" UNAVAILABLE,
    StoreUnavailable "store_unavailable" UNAVAILABLE,
    Overloaded "overloaded" UNAVAILABLE,
    InternalError "internal_error" UNAVAILABLE,
}

impl Reason {
    pub fn because(self, detail: impl Into<Cow<'static, str>>) -> Refusal {
        Refusal {
            reason: self,
            detail: detail.into(),
            allowance: None,
            field: None,
            batch_size: None,
            challenge: None,
            document: None,
        }
    }
}

impl Refusal {
    pub fn about_field(self, field: Option<Arc<str>>) -> Self {
        Self { field, ..self }
    }

    pub fn for_batch(self, size: Option<usize>) -> Self {
        Self { batch_size: size.and_then(|size| size.try_into().ok()), ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_lists_every_reason_with_its_answer() {
        let page = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/decisions.md");
        let page = std::fs::read_to_string(page).unwrap();
        for reason in Reason::ALL {
            let ClientError { status, code, .. } = reason.public();
            let row = format!("| `{}` | {status} | `{code}` |", reason.name());
            assert!(page.contains(&row), "missing: {row}");
        }
    }
}
