use std::path::{Path, PathBuf};

use super::output::replace_file;
use super::{Outcome, print, show_problems};
use crate::check::policy;
use crate::common::input::{Disk, FileSet, Problem, Problems, SourceFile};
use crate::runtime::source::read_bundle;

/// The first line with which Cedar's editor extension leaves a file alone.
const FORMATTER_OFF: &str = "// @formatter:off";

/// Lay out .cedar files with Cedar's own formatter.
#[derive(clap::Args)]
pub struct Fmt {
    /// Folders or .cedar files.
    #[arg(required = true)]
    paths: Vec<PathBuf>,
    /// Change nothing, and fail if a file is not formatted.
    #[arg(long)]
    check: bool,
}

impl Fmt {
    pub fn run(self) -> Outcome {
        let mut problems = Problems::default();
        let files = self.paths.iter().map(|path| policy_files(path, &mut problems));
        let files = files.collect::<Result<Vec<_>, _>>()?;
        let mut is_formatted = true;
        for (path, file) in files.iter().flatten() {
            if file.text.starts_with(FORMATTER_OFF) {
                continue;
            }
            let Some(text) = problems.keep(policy::format(file)) else { continue };
            if text == *file.text {
                continue;
            } else if self.check {
                is_formatted = false;
                print(format_args!("not formatted: {}", path.display()))?;
            } else {
                replace_file(path, &with_line_ends_of(path, text))?;
                print(format_args!("formatted {}", path.display()))?;
            }
        }
        show_problems(&problems);
        Ok((is_formatted && !problems.has_errors()).into())
    }
}

fn with_line_ends_of(path: &Path, text: String) -> String {
    let has_crlf = std::fs::read(path).is_ok_and(|bytes| bytes.contains(&b'\r'));
    if has_crlf { text.replace('\n', "\r\n") } else { text }
}

fn policy_files(
    path: &Path,
    problems: &mut Problems,
) -> Result<Vec<(PathBuf, SourceFile)>, Problem> {
    let is_policy = |name: &str| FileSet::has_extension(name, &["cedar"]);
    if path.is_dir() {
        let files = read_bundle(path)?;
        let names = files.files.keys().filter(|name| is_policy(name));
        Ok(names
            .filter_map(|name| Some((path.join(name), problems.keep(files.text(name)?)?)))
            .collect())
    } else if is_policy(&path.to_string_lossy()) {
        Ok(vec![(path.to_owned(), Disk::default().read_text(path)?)])
    } else {
        Err(Problem::error("it is neither a folder nor a .cedar file").in_file(path.display()))
    }
}
