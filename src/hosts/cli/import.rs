use std::path::PathBuf;

use super::{Answer, Outcome, note, print};
use crate::authoring::openapi;
use crate::common::input::Disk;

/// Print an api.yaml made from a description of the API.
#[derive(clap::Subcommand)]
pub enum Import {
    /// From an OpenAPI 3.0 or 3.1 document, in YAML or JSON.
    Openapi {
        file: PathBuf,
        /// Put this before each path, instead of the first server's base path.
        #[arg(long, value_name = "PATH")]
        base_path: Option<String>,
        /// The path parameter that names the tenant. By default org, tenant and the like.
        #[arg(long, value_name = "NAME")]
        tenant_parameter: Option<String>,
    },
}

impl Import {
    pub fn run(self) -> Outcome {
        let Self::Openapi { file, base_path, tenant_parameter } = self;
        let source = Disk::default().read_text(&file)?;
        let import = openapi::import(&source, base_path.as_deref(), tenant_parameter.as_deref())?;
        print(import.api_file.trim_end())?;
        import.unmapped.iter().for_each(|line| note(format_args!("not mapped: {line}")));
        if import.uses_scopes {
            note(
                "scopes became permissions; for tokens' scopes to grant them, set `claims: {permissions: scope}`",
            );
        }
        note(format_args!(
            "{} routes, {} of them with a guessed permission; {} not mapped",
            import.routes,
            import.guessed,
            import.unmapped.len()
        ));
        Ok(Answer::Yes)
    }
}
