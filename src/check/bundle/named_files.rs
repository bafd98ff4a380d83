//! The files of types, links and entity data that api.yaml names.

use std::collections::HashSet;

use crate::common::input::yaml::{At, Report};
use crate::common::input::{FileSet, Problem, Problems, SourceFile, did_you_mean};

/// Where entity data is, unless api.yaml names other files.
pub const ENTITIES: &str = "entities.json";

pub struct NamedFiles<'n> {
    pub files: &'n FileSet,
    /// The paths that have been read.
    pub read: HashSet<String>,
}

impl<'n> NamedFiles<'n> {
    pub fn of(files: &'n FileSet) -> Self {
        Self { files, read: HashSet::new() }
    }

    /// None if any of them cannot be read, since going on without it would report its absence again
    /// and again.
    pub fn read_all(
        &mut self,
        names: &[At<String>],
        extension: &str,
        (report, problems): (&mut Report, &mut Problems),
    ) -> Option<Vec<SourceFile>> {
        let read = names.iter().map(|name| {
            let path = path_of(name);
            let file = match self.files.text(path) {
                _ if !self.read.insert(path.to_owned()) => {
                    Err(Problem::error(format!("`{name}` is named twice")))
                }
                _ if !FileSet::has_extension(path, &[extension]) => {
                    Err(Problem::error(format!("`{name}` must end in .{extension}")))
                }
                Some(file) => Ok(file),
                None => Err(Problem::error(format!("the bundle has no file `{name}`"))
                    .help("it must be inside the bundle")
                    .maybe_help(did_you_mean(path, self.files.files.keys()))),
            };
            problems.keep(report.check(name.node, file)?)
        });
        Vec::from_iter(read).into_iter().collect()
    }

    pub fn read_entities(
        &mut self,
        names: Option<&[At<String>]>,
        (report, problems): (&mut Report, &mut Problems),
    ) -> Option<Vec<SourceFile>> {
        let entities = match names {
            Some(names) => self.read_all(names, "json", (report, problems)),
            None => {
                self.read.insert(ENTITIES.to_owned());
                problems.keep(self.files.text(ENTITIES).transpose()).map(Vec::from_iter)
            }
        };
        let unread = self.files.files.keys().filter(|path| !self.read.contains(*path));
        for path in unread.filter(|path| has_name_of_entity_data(path)) {
            let problem = Problem::error("this would be ignored").help(super::ENTITY_DATA_HELP);
            problems.push(problem.in_file(self.files.origin.join(path).display()));
        }
        entities
    }
}

pub fn path_of(name: &str) -> &str {
    name.trim_start_matches("./")
}

fn has_name_of_entity_data(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or(path).to_ascii_lowercase();
    let is_in_tests = path.starts_with("tests/") && !name.ends_with(".json");
    !is_in_tests && [ENTITIES, "entities.yaml", "entities.yml"].contains(&name.as_str())
}
