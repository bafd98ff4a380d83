//! The files of types, links and entity data that api.yaml names.

use crate::common::input::yaml::{At, Report};
use crate::common::input::{BundleFiles, FileSet, Problem, Problems, SourceFile};

/// Where entity data is, unless api.yaml names other files.
pub const ENTITIES: &str = "entities.json";

/// None if any of them cannot be read, since going on without it would report its absence again
/// and again.
pub fn read_all(
    files: &mut BundleFiles,
    names: &[At<String>],
    extension: &str,
    (report, problems): (&mut Report, &mut Problems),
) -> Option<Vec<SourceFile>> {
    let read = names.iter().map(|name| {
        let path = BundleFiles::path_of(name);
        let is_repeat = files.named.contains(path);
        let file = match files.text(name, &format!(".{extension}")) {
            _ if is_repeat => Err(Problem::error(format!("`{name}` is named twice"))),
            _ if !FileSet::has_extension(path, &[extension]) => {
                Err(Problem::error(format!("`{name}` must end in .{extension}")))
            }
            file => file,
        };
        problems.keep(report.check(name.node, file)?)
    });
    Vec::from_iter(read).into_iter().collect()
}

pub fn read_entities(
    files: &mut BundleFiles,
    names: Option<&[At<String>]>,
    (report, problems): (&mut Report, &mut Problems),
) -> Option<Vec<SourceFile>> {
    let entities = match names {
        Some(names) => read_all(files, names, "json", (report, problems)),
        None => {
            files.named.insert(ENTITIES.to_owned());
            problems.keep(files.all.text(ENTITIES).transpose()).map(Vec::from_iter)
        }
    };
    let unread = files.all.files.keys().filter(|path| !files.named.contains(*path));
    for path in unread.filter(|path| has_name_of_entity_data(path)) {
        let problem = Problem::error("this would be ignored").help(super::ENTITY_DATA_HELP);
        problems.push(problem.in_file(files.all.origin.join(path).display()));
    }
    entities
}

fn has_name_of_entity_data(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or(path).to_ascii_lowercase();
    let is_in_tests = path.starts_with("tests/") && !name.ends_with(".json");
    !is_in_tests && [ENTITIES, "entities.yaml", "entities.yml"].contains(&name.as_str())
}
