//! A caller as a test, a command or an application describes it, with no credential behind it.

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};

use crate::check::identity::{Caller, Delegation, Login, Membership};
use crate::check::vocabulary::{CredentialKind, Vocabulary};
use crate::common::input::{Moment, Problem, did_you_mean};

#[derive(Clone, Default, Deserialize, JsonSchema, PartialEq)]
#[serde(deny_unknown_fields)]
pub struct DescribedCaller {
    /// The user's id, or the API key's. By default `someone`.
    pub subject: Option<String>,
    /// How the caller authenticated. By default `jwt`.
    pub auth_method: Option<CredentialKind>,
    /// The caller's own tenant.
    pub tenant: Option<String>,
    /// The caller's own tenants, where its credential names several.
    #[serde(default)]
    pub tenants: Vec<String>,
    /// The caller's roles.
    #[serde(default)]
    pub roles: Vec<String>,
    /// Permissions that the credential carries.
    #[serde(default)]
    pub permissions: Vec<String>,
    /// The caller's groups.
    #[serde(default)]
    pub groups: Vec<String>,
    /// The token's scopes.
    #[serde(default)]
    pub scopes: Vec<String>,
    /// The caller's e-mail address.
    pub email: Option<String>,
    /// The provider requires a verified e-mail address, and this caller has none.
    #[serde(default)]
    pub email_unverified: bool,
    /// Roles in other tenants or on single resources, each as `{tenant, resource, roles}`.
    #[serde(default)]
    pub memberships: Vec<Membership>,
    /// The token's `iss`.
    pub issuer: Option<String>,
    /// The strength of the login, as the provider names it.
    pub acr: Option<String>,
    /// The methods of the login, such as `otp`.
    #[serde(default)]
    pub amr: Vec<String>,
    /// When the user signed in.
    pub auth_time: Option<Moment>,
    /// The OAuth client that the token was issued to.
    pub azp: Option<String>,
    /// Who acts in the subject's name, such as an agent.
    pub act: Option<String>,
    /// Declared attributes, as a JSON object.
    pub attributes: Option<Map<String, Value>>,
}

impl DescribedCaller {
    /// Builds the caller. An undeclared name is an error, because a misspelt role would make any
    /// test of a denial pass.
    pub fn resolve(&self, vocabulary: &Vocabulary) -> Result<Caller, Problem> {
        let mut roles = self
            .roles
            .iter()
            .chain(self.memberships.iter().flat_map(|membership| &membership.roles));
        if let Some(role) = roles.find(|role| !vocabulary.roles.contains_key(*role)) {
            return Err(vocabulary.unknown_role(role));
        }
        for name in self.permissions.iter().filter(|name| !vocabulary.is_grant(name)) {
            vocabulary.permission(name)?;
        }
        let described = self.clone();
        let attributes = described.attributes.unwrap_or_default();
        let declared = &vocabulary.principal.attributes;
        if let Some(name) = attributes.keys().find(|name| !declared.contains_key(*name)) {
            let problem = Problem::error(format!("`principal` declares no attribute `{name}`"));
            return Err(problem.maybe_help(did_you_mean(name, declared.keys())));
        }
        let mut caller = Caller {
            method: described.auth_method.unwrap_or_default(),
            id: described.subject.unwrap_or("someone".to_owned()),
            issuer: described.issuer,
            email: described.email,
            lacks_verified_email: described.email_unverified,
            roles: described.roles,
            groups: described.groups,
            scopes: described.scopes,
            permissions: described.permissions,
            memberships: described.memberships,
            attributes,
            login: Login {
                acr: described.acr,
                amr: described.amr,
                auth_time: described.auth_time.map(|time| time.0),
            },
            delegation: Delegation { azp: described.azp, act: described.act },
            ..Caller::default()
        };
        caller.set_own_tenants(described.tenant.into_iter().chain(described.tenants));
        let membership_tenants =
            caller.memberships.iter().flat_map(|membership| &membership.tenant);
        if caller.own_tenants().iter().chain(membership_tenants).any(String::is_empty) {
            return Err(Problem::error("a tenant cannot be empty"));
        }
        Ok(caller)
    }
}
