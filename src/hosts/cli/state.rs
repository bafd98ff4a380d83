//! The `revoke` and `store` commands, and the option that every command on the store shares.

use std::path::PathBuf;

use jiff::Timestamp;
use serde_json::json;

use super::{Answer, Outcome, note, print, target};
use crate::check::identity::stored::revocation::RevocationRequest;
use crate::common::input::{Interval, Moment, Problem, Problems, SourceFile};
use crate::common::store::archive;
use crate::runtime::config::Config;
use crate::runtime::load;
use crate::runtime::management::Manager;

#[derive(clap::Args)]
pub struct WithStore {
    /// The configuration file, which names the store.
    #[arg(
        long,
        short,
        global = true,
        value_name = "FILE",
        env = "CEDARGATE_CONFIG",
        default_value = "cedargate.yaml"
    )]
    config: PathBuf,
}

impl WithStore {
    pub fn config(&self) -> Result<Config, Problems> {
        target::load_config(&self.config)
    }

    pub fn run<T>(
        &self,
        config: &Config,
        work: impl AsyncFnOnce(&Manager) -> T,
    ) -> Result<T, Problems> {
        let actor = format!(
            "command line ({})",
            std::env::var("USER").unwrap_or("unknown user".to_owned())
        );
        Ok(target::runtime()?.block_on(work(&Manager { store: &load::store(config)?, actor })))
    }
}

/// Refuse tokens of other issuers before they expire, by `jti` or by subject.
#[derive(clap::Args)]
pub struct Revoke {
    /// Revoke the one token with this `jti`.
    #[arg(long)]
    jti: Option<String>,
    /// Revoke this subject's tokens. Write it as `x-user-id` has it, before encoding.
    #[arg(long)]
    subject: Option<String>,
    /// With a subject: tokens issued up to this time. By default, now.
    #[arg(long, value_name = "TIME")]
    issued_until: Option<Moment>,
    /// Only tokens with this `iss`.
    #[arg(long)]
    issuer: Option<String>,
    /// How long to keep the entry, which must outlast the tokens. By default 30d.
    #[arg(long, value_name = "DURATION")]
    keep_for: Option<Interval>,
    /// Only tokens of this tenant.
    #[arg(long)]
    tenant: Option<String>,
    #[command(flatten)]
    store: WithStore,
}

impl Revoke {
    pub fn run(self) -> Outcome {
        let Self { jti, subject, issued_until, issuer, keep_for, .. } = self;
        let request =
            RevocationRequest { jti, subject, issued_until, issuer, keep_for, all_tenants: false };
        let revocation =
            request.into_revocation(self.tenant, Timestamp::now()).map_err(Problem::error)?;
        let stored = self
            .store
            .run(&self.store.config()?, async |manager| manager.revoke_tokens(revocation).await)?;
        print(json!(stored.map_err(|error| Problem::error(error.to_string()))?))?;
        Ok(Answer::Yes)
    }
}

/// Move everything between stores.
#[derive(clap::Args)]
pub struct Store {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    store: WithStore,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Print keys, revocations, refresh families, usage and the audit log as JSON lines.
    Export,
    /// Add an export's records. It never changes one that exists.
    Import { file: PathBuf },
}

impl Store {
    pub fn run(self) -> Outcome {
        let config = self.store.config()?;
        match &self.action {
            Action::Export => {
                let lines = self
                    .store
                    .run(&config, async |manager| archive::export(manager.store).await)?;
                print(lines.map_err(|error| Problem::error(error.to_string()))?.join("\n"))?;
            }
            Action::Import { file } => {
                // Without the size limit of other files: whatever was exported must come back.
                let bytes =
                    std::fs::read(file).map_err(|error| Problem::unreadable(file, &error))?;
                let source = SourceFile::decode(&file.display().to_string(), &bytes)?;
                let added = self.store.run(&config, async |manager| {
                    archive::import(manager.store, &source.text).await
                })?;
                note(format_args!(
                    "imported {} records",
                    added.map_err(|why| Problem::error(why).in_file(file.display()))?
                ));
            }
        }
        Ok(Answer::Yes)
    }
}
