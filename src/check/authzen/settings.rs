//! `authzen` in the configuration.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::check::vocabulary::CredentialKind;

#[derive(Default, Deserialize, JsonSchema)]
pub struct AuthzenSettings {
    /// More names for a subject's type, such as `employee: user`.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, SubjectType>")]
    subject_types: BTreeMap<Alias, SubjectType>,
    /// Where clients reach the HTTP listener, for the discovery document. By default, the host that
    /// the request names.
    url: Option<BaseUrl>,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum SubjectType {
    User,
    Service,
    ApiKey,
}

#[derive(Deserialize, PartialEq, Eq, PartialOrd, Ord)]
#[serde(try_from = "String")]
struct Alias(String);

#[derive(Deserialize, JsonSchema)]
#[serde(try_from = "String")]
struct BaseUrl(String);

impl AuthzenSettings {
    pub fn url(&self) -> Option<&str> {
        self.url.as_ref().map(|url| url.0.as_str())
    }

    /// The credential that a subject of this type is taken to have.
    pub(super) fn credential_kind(&self, subject_type: &str) -> Option<CredentialKind> {
        let aliased = || self.subject_types.get(&Alias(subject_type.to_owned())).copied();
        Some(match SubjectType::built_in(subject_type).or_else(aliased)? {
            SubjectType::User => CredentialKind::Jwt,
            SubjectType::Service => CredentialKind::Mtls,
            SubjectType::ApiKey => CredentialKind::ApiKey,
        })
    }
}

impl SubjectType {
    fn built_in(name: &str) -> Option<Self> {
        match name {
            "user" | "User" | "identity" => Some(Self::User),
            "service" | "Service" => Some(Self::Service),
            "api_key" | "ApiKey" => Some(Self::ApiKey),
            _ => None,
        }
    }
}

impl TryFrom<String> for Alias {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        match SubjectType::built_in(&name) {
            Some(_) => Err(format!("`{name}` is a built-in type of subject")),
            None => Ok(Self(name)),
        }
    }
}

impl TryFrom<String> for BaseUrl {
    type Error = &'static str;

    fn try_from(written: String) -> Result<Self, Self::Error> {
        let is_web = written.starts_with("https://") || written.starts_with("http://");
        match is_web && url::Url::parse(&written).is_ok() && !written.contains(['?', '#', '@']) {
            true => Ok(Self(written.trim_end_matches('/').to_owned())),
            false => Err("expected an http or https URL, without a user, query or fragment"),
        }
    }
}
