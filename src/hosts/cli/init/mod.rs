use std::path::PathBuf;

use serde_json::json;

use super::json_schema::Format;
use super::keygen::key_files;
use super::{Answer, Outcome, create_files, print};
use crate::check::identity::jwt::Algorithm;

const READABLE: u32 = 0o644;

/// The example bundle is the starting point, so it is tested like any other.
macro_rules! example {
    ($path:literal) => {
        (concat!("policies/", $path), include_str!(concat!("../../../../policies/tasks/", $path)))
    };
}

const FILES: [(&str, &str); 12] = [
    example!("api.yaml"),
    example!("roles.cedar"),
    example!("tenants.cedar"),
    example!("keys.cedar"),
    example!("invariants/access.cedar"),
    example!("entities.json"),
    example!("schema.graphql"),
    example!("tests/roles.yaml"),
    example!("tests/tenants.yaml"),
    ("envoy.yaml", include_str!("../../../../deploy/envoy/envoy.yaml")),
    ("keys.yaml", include_str!("keys.yaml")),
    (".github/workflows/policies.yml", include_str!("workflow.yml")),
];

/// Write a working start: a configuration, a tested bundle, an Envoy configuration and a CI workflow.
#[derive(clap::Args)]
pub struct Init {
    /// The folder to write to. No file is ever overwritten.
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Who issues your tokens.
    #[arg(long, default_value = "static")]
    preset: Preset,
    /// The `iss` of your tokens.
    #[arg(long)]
    issuer: Option<String>,
    /// The `aud` of your tokens.
    #[arg(long)]
    audience: Option<String>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Preset {
    /// A key pair that this command makes
    Static,
    Auth0,
    Keycloak,
    Okta,
}

impl Init {
    pub fn run(self) -> Outcome {
        // The placeholders are under `.invalid`, where nobody can ever publish keys.
        let (entry, issuer, audience) = match self.preset {
            Preset::Static => (include_str!("static.yaml"), "https://dev.invalid/", "tasks-api"),
            Preset::Auth0 => {
                (include_str!("auth0.yaml"), "https://your-tenant.auth0.invalid/", "tasks-api")
            }
            Preset::Keycloak => (
                include_str!("keycloak.yaml"),
                "https://keycloak.invalid/realms/your-realm",
                "tasks-api",
            ),
            Preset::Okta => (
                include_str!("okta.yaml"),
                "https://your-org.okta.invalid/oauth2/default",
                "api://default",
            ),
        };
        let issuer = self.issuer.as_deref().unwrap_or(issuer);
        let audience = self.audience.as_deref().unwrap_or(audience);
        let quoted = |value: &str| json!(value.replace("${", "$${")).to_string();
        let (before, after) = entry.split_once("AUDIENCE").unwrap_or_default();
        let entry = [before.replace("ISSUER", &quoted(issuer)), quoted(audience), after.to_owned()]
            .concat();
        let config = include_str!("cedargate.yaml").replace("JWT_ENTRY\n", &entry);

        let written = FILES
            .into_iter()
            .chain([("cedargate.yaml", config.as_str()), (".gitignore", "/.cedargate/\n")]);
        let mut files: Vec<_> = written
            .map(|(name, text)| (name.to_owned(), schema_line(name) + text, READABLE))
            .collect();
        let formats = [
            ("config", Format::Config),
            ("api", Format::Api),
            ("keys", Format::Keys),
            ("tests", Format::Tests),
        ];
        files.extend(
            formats
                .map(|(name, format)| (format!("schemas/{name}.json"), format.schema(), READABLE)),
        );
        if self.preset == Preset::Static {
            files.extend(
                key_files(Algorithm::RS256)?
                    .into_iter()
                    .map(|(name, text, mode)| (format!("keys/{name}"), text, mode)),
            );
        }
        // A repository's own .gitignore stays as it is; the one beside the key keeps that out of git.
        files.retain(|(name, _, _)| name != ".gitignore" || !self.folder.join(name).exists());
        if self.preset == Preset::Static {
            files.push(("keys/.gitignore".to_owned(), "private.pem\n".to_owned(), READABLE));
        }
        create_files(&self.folder, &files)?;
        self.print_next_steps(issuer, audience)?;
        Ok(Answer::Yes)
    }

    fn print_next_steps(&self, issuer: &str, audience: &str) -> std::io::Result<()> {
        print(format_args!("Wrote {}. From there:\n", self.folder.display()))?;
        print("  cedargate test policies")?;
        print("  cedargate explain POST /tasks --role viewer --tenant acme")?;
        print("  cedargate serve --config cedargate.yaml")?;
        print("  envoy -c envoy.yaml    # listens on 8080, for an application on 8000")?;
        if self.preset == Preset::Static {
            print(format_args!(
                "  cedargate token --key keys/private.pem --issuer {issuer} --audience {audience} \\\n    \
                 --subject alice --tenant acme --role viewer"
            ))?;
        } else if self.issuer.is_none() {
            print("\nFirst set `issuer` and `audience` in cedargate.yaml.")?;
        }
        Ok(())
    }
}

/// Points editors at the file's JSON Schema.
fn schema_line(name: &str) -> String {
    let format = match name {
        "cedargate.yaml" => "config",
        "keys.yaml" => "keys",
        "policies/api.yaml" => "api",
        _ if name.starts_with("policies/tests/") => "tests",
        _ => return String::new(),
    };
    format!(
        "# yaml-language-server: $schema={}schemas/{format}.json\n",
        "../".repeat(name.matches('/').count())
    )
}
