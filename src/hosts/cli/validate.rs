use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::json;

use super::{Outcome, endpoint_rules, note, print, schema, show_problems, target};
use crate::check::bundle::Bundle;
use crate::check::dry_run::suite;
use crate::check::identity::Providers;
use crate::check::identity::api_key::{ApiKeys, KeyFile};
use crate::check::mapping::{graphql, mcp};
use crate::common::input::{Disk, FileSet, Problem, Problems};
use crate::runtime::config::Config;
use crate::runtime::load;
use crate::runtime::source::read_bundle;

/// Check a bundle, or a configuration with every file that it names.
#[derive(clap::Args)]
pub struct Validate {
    /// The folder that holds api.yaml, or a packed file. By default, the one that the configuration names.
    #[arg(required_unless_present = "config")]
    bundle: Option<PathBuf>,
    /// A configuration file to check.
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Also fetch and check the bundle, if the configuration's source is git.
    #[arg(long, requires = "config")]
    fetch: bool,
    /// Count warnings as errors.
    #[arg(long)]
    strict: bool,
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
}

impl Validate {
    pub fn run(self) -> Outcome {
        let mut problems = Problems::default();
        let config = match &self.config {
            Some(path) => check_config(path, &mut problems)?,
            None => None,
        };
        let files = match (&self.bundle, &config) {
            (Some(folder), _) => Some(read_bundle(folder)?),
            (None, Some(config))
                if config.file.policies.git.is_none() || (self.fetch && !problems.has_errors()) =>
            {
                problems.keep(target::configured_files(config))
            }
            (None, _) => None,
        };
        let bundle = files.and_then(|files| check_bundle(&files, &mut problems));
        if let Some(config) = &config {
            check_key_file(config, bundle.as_deref(), &mut problems);
            problems.append(lint_providers(config, bundle.as_deref()));
        }
        let problems = if self.strict { problems.into_errors() } else { problems };
        self.report(bundle.as_deref(), &problems)?;
        Ok((!problems.has_errors()).into())
    }

    fn report(&self, bundle: Option<&Bundle>, problems: &Problems) -> std::io::Result<()> {
        if self.json {
            return print(json!({
                "valid": !problems.has_errors(),
                "revision": bundle.map(|bundle| &bundle.revision),
                "graphql": bundle.map(|bundle| endpoint_rules::json(bundle, graphql::PROTOCOL)),
                "mcp": bundle.map(|bundle| endpoint_rules::json(bundle, mcp::PROTOCOL)),
                "problems": Vec::from_iter(problems.iter().map(Problem::to_json)),
            }));
        }
        show_problems(problems);
        for protocol in [graphql::PROTOCOL, mcp::PROTOCOL] {
            bundle.iter().flat_map(|b| endpoint_rules::lines(b, protocol)).try_for_each(print)?;
        }
        match (problems.errors().count(), bundle) {
            (0, Some(bundle)) => print(format_args!(
                "valid: {} routes, {} permissions, {} roles, {} policies",
                bundle.routes.routes().len(),
                bundle.vocabulary.declared_resources().map(|(_, r)| r.actions.len()).sum::<usize>(),
                bundle.vocabulary.roles.len(),
                bundle.policies.rules().len(),
            ))?,
            (0, None) => {
                print("the configuration is valid; --fetch also checks the bundle in git")?
            }
            (1, _) => note("invalid: 1 error"),
            (errors, _) => note(format_args!("invalid: {errors} errors")),
        }
        Ok(())
    }
}

/// An unreadable file means that the command cannot run. Anything else is added to `problems`.
fn check_config(path: &Path, problems: &mut Problems) -> Result<Option<Config>, Problem> {
    let mut disk = Disk::default();
    disk.read(path)?;
    let config = Config::load(path, &mut disk, problems);
    if let Some(config) = &config {
        if let Some(providers) =
            problems.keep(load::providers(config, &mut disk, &Providers::default()))
        {
            problems.append(providers.warnings);
        }
        problems.keep(load::store(config));
        problems.keep(load::tls(config, &mut disk));
        let git_source = Some(&config.file.policies).filter(|source| source.git.is_some());
        for source in git_source.into_iter().chain(&config.file.shadow) {
            problems.keep(load::source(config, source, &mut disk, None));
        }
    }
    Ok(config)
}

fn check_bundle(files: &FileSet, problems: &mut Problems) -> Option<Arc<Bundle>> {
    let bundle = problems.keep(target::compile(files))?;
    problems.append(bundle.warnings.clone());
    schema::warn_of_stale_copies(files, &bundle.vocabulary, problems);
    // Whether the cases pass is for `test` to say.
    problems.keep(suite::run(&bundle, files));
    Some(bundle)
}

fn lint_providers(config: &Config, bundle: Option<&Bundle>) -> Problems {
    let (trust, mut report) = (config.trust(), config.report());
    trust.warn_of_implicit_populations(&mut report);
    if let Some(bundle) = bundle {
        trust.warn_of_undeclared(&bundle.vocabulary, &mut report);
        trust.warn_of_groups(bundle.groups_denied_by_token().into_iter(), &mut report);
        trust.warn_of_unreachable(&bundle.routes, &mut report);
    }
    report.into_problems()
}

fn check_key_file(config: &Config, bundle: Option<&Bundle>, problems: &mut Problems) {
    let mut disk = Disk::default();
    if problems.keep(load::api_keys(config, &mut disk, &ApiKeys::default())).is_some()
        && let (Some(bundle), Some(path)) = (bundle, config.key_file_path())
        && let Ok(source) = disk.read_text(&path)
    {
        problems.append(KeyFile::lint(source, &bundle.vocabulary));
    }
}
