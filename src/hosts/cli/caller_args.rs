//! The options that describe a caller.

use serde_json::{Map, Value};

use crate::check::identity::{DescribedCaller, Membership};
use crate::check::vocabulary::CredentialKind;
use crate::common::input::Moment;

#[derive(Clone, Default, PartialEq, clap::Args)]
#[group(id = "described", multiple = true)]
pub struct CallerArgs {
    /// The user's id, or the API key's. By default `someone`.
    #[arg(long)]
    subject: Option<String>,
    /// How the caller authenticated. By default `jwt`.
    #[arg(long)]
    auth_method: Option<CredentialKind>,
    /// The caller's own tenant.
    #[arg(long)]
    tenant: Option<String>,
    /// The caller's own tenants, where its credential names several.
    #[arg(long, value_name = "TENANTS", value_delimiter = ',')]
    tenants: Vec<String>,
    /// The caller's roles.
    #[arg(long = "role", value_name = "ROLE", value_delimiter = ',')]
    roles: Vec<String>,
    /// Permissions that the credential carries.
    #[arg(long = "permission", value_name = "PERMISSION", value_delimiter = ',')]
    permissions: Vec<String>,
    /// The caller's groups.
    #[arg(long = "group", value_name = "GROUP")]
    groups: Vec<String>,
    /// The token's scopes.
    #[arg(long = "scope", value_name = "SCOPE", value_delimiter = ',')]
    scopes: Vec<String>,
    /// The caller's e-mail address.
    #[arg(long)]
    email: Option<String>,
    /// The provider requires a verified e-mail address, and this caller has none.
    #[arg(long)]
    email_unverified: bool,
    /// Roles in other tenants or on single resources, each as `{tenant, resource, roles}`.
    #[arg(long = "membership", value_name = "JSON", value_parser = |text: &str| serde_json::from_str::<Membership>(text))]
    memberships: Vec<Membership>,
    /// The token's `iss`.
    #[arg(long)]
    issuer: Option<String>,
    /// The strength of the login, as the provider names it.
    #[arg(long)]
    acr: Option<String>,
    /// The methods of the login, such as `otp`.
    #[arg(long, value_name = "METHODS", value_delimiter = ',')]
    amr: Vec<String>,
    /// When the user signed in.
    #[arg(long, value_name = "TIME")]
    auth_time: Option<Moment>,
    /// The OAuth client that the token was issued to.
    #[arg(long, value_name = "CLIENT")]
    azp: Option<String>,
    /// Who acts in the subject's name, such as an agent.
    #[arg(long, value_name = "ACTOR")]
    act: Option<String>,
    /// Declared attributes, as a JSON object.
    #[arg(long, value_name = "JSON", value_parser = |text: &str| serde_json::from_str::<Map<String, Value>>(text))]
    attributes: Option<Map<String, Value>>,
}

impl From<CallerArgs> for DescribedCaller {
    fn from(args: CallerArgs) -> Self {
        Self {
            subject: args.subject,
            auth_method: args.auth_method,
            tenant: args.tenant,
            tenants: args.tenants,
            roles: args.roles,
            permissions: args.permissions,
            groups: args.groups,
            scopes: args.scopes,
            email: args.email,
            email_unverified: args.email_unverified,
            memberships: args.memberships,
            issuer: args.issuer,
            acr: args.acr,
            amr: args.amr,
            auth_time: args.auth_time,
            azp: args.azp,
            act: args.act,
            attributes: args.attributes,
        }
    }
}
