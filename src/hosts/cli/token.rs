use std::path::PathBuf;

use jiff::Timestamp;
use serde_json::{Map, Value, json};

use super::{Answer, Outcome, print};
use crate::check::identity::jwt::Algorithm;
use crate::check::identity::jwt::signing::SigningKey;
use crate::common::input::{Disk, Interval, Problem};

/// Print a signed JWT, for development and tests.
#[derive(clap::Args)]
pub struct Token {
    /// A PEM private key, or an HMAC secret.
    #[arg(long, short, value_name = "FILE")]
    key: PathBuf,
    /// The `iss` claim.
    #[arg(long, visible_alias = "iss")]
    issuer: String,
    /// The `aud` claim.
    #[arg(long, visible_alias = "aud")]
    audience: String,
    /// The `sub` claim.
    #[arg(long, visible_alias = "sub")]
    subject: String,
    /// The `tenant` claim.
    #[arg(long)]
    tenant: Option<String>,
    /// The `email` claim.
    #[arg(long)]
    email: Option<String>,
    /// May be repeated, or a comma-separated list.
    #[arg(long = "role", value_name = "ROLE", value_delimiter = ',')]
    roles: Vec<String>,
    /// May be repeated, or a comma-separated list.
    #[arg(long = "permission", value_name = "PERMISSION", value_delimiter = ',')]
    permissions: Vec<String>,
    /// Any other claim, as NAME=TEXT or NAME:=JSON. May be repeated.
    #[arg(long = "claim", value_name = "NAME=VALUE", value_parser = parse_claim)]
    claims: Vec<(String, Value)>,
    /// How long the token is valid.
    #[arg(long, value_name = "DURATION", default_value = "1h")]
    expires_in: Interval,
    /// By default RS256, HS256 or the curve's own.
    #[arg(long, short, visible_alias = "alg", ignore_case = true)]
    algorithm: Option<Algorithm>,
    /// The `kid` header. By default the key's thumbprint, as `keygen` writes it.
    #[arg(long)]
    kid: Option<String>,
}

impl Token {
    pub fn run(self) -> Outcome {
        let key = SigningKey::read(&Disk::default().read(&self.key)?, self.algorithm)
            .map_err(|problem| problem.in_file(self.key.display()))?;
        let now = Timestamp::now().as_second();
        let standard = [
            ("iss", json!(self.issuer)),
            ("aud", json!(self.audience)),
            ("sub", json!(self.subject)),
            ("iat", json!(now)),
            ("exp", json!(now.saturating_add_unsigned(self.expires_in.0.as_secs()))),
            ("tenant", json!(self.tenant)),
            ("email", json!(self.email)),
            ("roles", json!(self.roles)),
            ("permissions", json!(self.permissions)),
        ];
        let given =
            standard.into_iter().filter(|(_, value)| !value.is_null() && *value != json!([]));
        let claims: Map<_, _> =
            given.map(|(name, value)| (name.to_owned(), value)).chain(self.claims).collect();
        let token = key.sign("JWT", self.kid.as_deref(), &claims.into());
        print(token.map_err(|_| Problem::error("cannot sign with this key"))?)?;
        Ok(Answer::Yes)
    }
}

pub fn parse_claim(text: &str) -> Result<(String, Value), String> {
    let (name, value) = text.split_once('=').ok_or("write NAME=TEXT or NAME:=JSON")?;
    Ok(match name.strip_suffix(':') {
        Some(name) => (name.to_owned(), serde_json::from_str(value).map_err(|e| e.to_string())?),
        None => (name.to_owned(), value.into()),
    })
}
