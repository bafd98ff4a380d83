mod described;
mod editor;

use std::path::PathBuf;

use serde_json::json;

use super::json_schema::Format;
use super::keygen::key_files;
use super::{Answer, Outcome, create_files, note, print};
use crate::check::identity::jwt::Algorithm;
use crate::common::text::is_name;
use described::{Described, FromArgs};

const READABLE: u32 = 0o644;

/// The example bundle is the starting point, so it is tested like any other.
macro_rules! example {
    ($path:literal) => {
        (concat!("policies/", $path), include_str!(concat!("../../../../policies/tasks/", $path)))
    };
}

/// The part of the example that `--from` replaces.
const EXAMPLE_API: [(&str, &str); 7] = [
    example!("api.yaml"),
    example!("roles.cedar"),
    example!("invariants/access.cedar"),
    example!("entities.json"),
    example!("schema.graphql"),
    example!("tests/roles.yaml"),
    example!("tests/tenants.yaml"),
];

const COMMON_FILES: [(&str, &str); 5] = [
    example!("tenants.cedar"),
    example!("keys.cedar"),
    ("keys.yaml", include_str!("keys.yaml")),
    (".github/workflows/policies.yml", include_str!("workflow.yml")),
    (".gitignore", "/.cedargate/\n"),
];

const ENVOY: &str = include_str!("../../../../deploy/envoy/envoy.yaml");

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
    #[command(flatten)]
    description: FromArgs,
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
        let described = self.description.read()?;
        described.iter().for_each(Described::report);
        if described.as_ref().is_some_and(|described| described.draft.rules.is_empty()) {
            note("nothing was mapped, so nothing was written");
            return Ok(Answer::No);
        }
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
        let mcp_url = described.as_ref().and_then(Described::mcp_url);
        let entry = entry
            + &String::from_iter(mcp_url.iter().map(|url| {
                format!("    mcp_audience: {}    # the URL that MCP clients use\n", quoted(url))
            }));
        let config = include_str!("cedargate.yaml").replace("JWT_ENTRY\n", &entry);

        let mut files = api_files(described.as_ref());
        files.extend(editor::files(&self.folder, &files)?);
        let common = COMMON_FILES.into_iter().chain([("cedargate.yaml", config.as_str())]);
        files.extend(common.map(|(name, text)| (name.to_owned(), text.into())));
        let mut files = Vec::from_iter(files.into_iter().map(|(name, bytes)| {
            let contents = [schema_line(&name).into_bytes(), bytes].concat();
            (name, contents, READABLE)
        }));
        let formats = [
            ("config", Format::Config),
            ("api", Format::Api),
            ("keys", Format::Keys),
            ("tests", Format::Tests),
        ];
        files.extend(formats.map(|(name, format)| {
            (format!("schemas/{name}.json"), format.schema().into(), READABLE)
        }));
        if self.preset == Preset::Static {
            files.extend(
                key_files(Algorithm::RS256)?
                    .into_iter()
                    .map(|(name, text, mode)| (format!("keys/{name}"), text.into(), mode)),
            );
        }
        // A repository's own .gitignore stays as it is; the one beside the key keeps that out of git.
        files.retain(|(name, _, _)| name != ".gitignore" || !self.folder.join(name).exists());
        if self.preset == Preset::Static {
            files.push(("keys/.gitignore".to_owned(), "private.pem\n".into(), READABLE));
        }
        create_files(&self.folder, &files)?;
        let request = match &described {
            Some(described) => described.starter.request_beyond_viewer.as_deref(),
            None => Some("POST /tasks"),
        };
        self.print_next_steps(request, issuer, mcp_url.as_deref().unwrap_or(audience))?;
        Ok(Answer::Yes)
    }

    fn print_next_steps(
        &self,
        request: Option<&str>,
        issuer: &str,
        audience: &str,
    ) -> std::io::Result<()> {
        print(format_args!("Wrote {}. From there:\n", self.folder.display()))?;
        print("  cedargate test policies")?;
        // It is meant for pasting into a shell, so it has no character that a shell would act on.
        if let Some(request) = request.filter(|request| is_name(request, b" /-_.:")) {
            print(format_args!("  cedargate explain {request} --role viewer --tenant acme"))?;
        }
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

/// The files that depend on the API.
fn api_files(described: Option<&Described>) -> Vec<(String, Vec<u8>)> {
    let Some(described) = described else {
        let files = EXAMPLE_API.into_iter().chain([("envoy.yaml", ENVOY)]);
        return files.map(|(name, text)| (name.to_owned(), text.into())).collect();
    };
    let bundle = described.starter.files.iter();
    let bundle = bundle.map(|(name, bytes)| (format!("policies/{name}"), bytes.clone()));
    bundle.chain([("envoy.yaml".to_owned(), described.adapt_envoy(ENVOY).into())]).collect()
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
