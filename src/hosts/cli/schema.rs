use std::path::PathBuf;

use super::output::replace_file;
use super::{Answer, Outcome, print, show_problems};
use crate::check::bundle::{Bundle, SCHEMA_COPY_HEADER};
use crate::check::policy::published_schema;
use crate::check::vocabulary::Vocabulary;
use crate::common::input::{FileSet, Problem, Problems};
use crate::runtime::source::read_bundle;

/// Where a bundle's first copy of its schema goes.
pub const COPY: &str = "generated.cedarschema";

/// Print the Cedar schema that a bundle's api.yaml stands for.
#[derive(clap::Args)]
pub struct Schema {
    /// The folder that holds api.yaml, or a packed file.
    bundle: PathBuf,
    /// Update the copy in the bundle's folder, which editors read. It starts as generated.cedarschema.
    #[arg(long)]
    write: bool,
}

impl Schema {
    pub fn run(self) -> Outcome {
        let files = read_bundle(&self.bundle)?;
        let text = match Bundle::vocabulary(&files) {
            Ok(vocabulary) => copy_text(&vocabulary),
            Err(problems) => {
                show_problems(&problems);
                return Ok(Answer::No);
            }
        };
        match self.write {
            true => self.write_copies(&files, &text)?,
            false => print(text.trim_end())?,
        }
        Ok(Answer::Yes)
    }

    fn write_copies(&self, files: &FileSet, text: &str) -> Result<(), Problems> {
        let mut paths = Vec::from_iter(copies(files).map(|(path, _)| path));
        if !self.bundle.is_dir() {
            return Err(Problem::error("--write needs the bundle's folder").into());
        } else if paths.is_empty() && files.files.get(COPY).is_some_and(|own| !own.is_empty()) {
            let problem = Problem::error("this command did not write it, so it stays as it is");
            return Err(problem.in_file(self.bundle.join(COPY).display()).into());
        } else if paths.is_empty() {
            paths.push(COPY);
        }
        for path in paths.into_iter().map(|path| self.bundle.join(path)) {
            replace_file(&path, text)?;
            print(format_args!("wrote {}", path.display()))?;
        }
        Ok(())
    }
}

pub fn copy_text(vocabulary: &Vocabulary) -> String {
    format!("{SCHEMA_COPY_HEADER} Do not edit.\n\n{}", published_schema(vocabulary))
}

/// An editor would check policies against what api.yaml used to say.
pub fn warn_of_stale_copies(files: &FileSet, vocabulary: &Vocabulary, problems: &mut Problems) {
    for (path, text) in copies(files) {
        if text.trim_end().lines().ne(copy_text(vocabulary).trim_end().lines()) {
            let problem = Problem::warning("this copy of the schema is out of date")
                .help("run `cedargate schema --write` on the bundle");
            problems.push(problem.in_file(files.origin.join(path).display()));
        }
    }
}

fn copies(files: &FileSet) -> impl Iterator<Item = (&str, std::sync::Arc<str>)> {
    let paths = files.files.keys().filter(|path| FileSet::has_extension(path, &["cedarschema"]));
    let texts = paths.filter_map(|path| Some((path.as_str(), files.text(path)?.ok()?.text)));
    texts.filter(|(_, text)| text.starts_with(SCHEMA_COPY_HEADER))
}
