//! Results to stdout, diagnostics to stderr, and new files.

use std::fmt::Display;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use crate::common::input::{Problem, Problems};

/// Prints a result to stdout. A closed pipe, as after `head`, is not an error.
pub fn print(result: impl Display) -> io::Result<()> {
    match writeln!(io::stdout().lock(), "{result}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error),
        _ => Ok(()),
    }
}

/// One line for each row, with the columns aligned.
pub fn in_columns(rows: &[Vec<impl AsRef<str>>]) -> Vec<String> {
    let width = |column: usize| {
        let cells = rows.iter().filter_map(|row| row.get(column));
        cells.map(|cell| cell.as_ref().chars().count()).max().unwrap_or(0)
    };
    let widths = Vec::from_iter((0..rows.first().map_or(0, Vec::len)).map(width));
    let lines = rows.iter().map(|row| {
        let cells = row.iter().map(AsRef::as_ref).zip(&widths);
        String::from_iter(cells.map(|(cell, width): (&str, _)| format!("{cell:width$}  ")))
    });
    lines.map(|line| line.trim_end().to_owned()).collect()
}

/// Prints a diagnostic to stderr.
pub fn note(diagnostic: impl Display) {
    writeln!(io::stderr().lock(), "{diagnostic}").ok();
}

pub fn show_problems(problems: &Problems) {
    problems.iter().for_each(|problem| note(problem.with_excerpt()));
}

/// Creates files from their names, contents and modes, but only if none of them exists, so that
/// nothing is ever overwritten.
pub fn create_files(
    folder: &Path,
    files: &[(impl AsRef<Path>, impl AsRef<[u8]>, u32)],
) -> Result<(), Problem> {
    let mut paths = files.iter().map(|(name, _, _)| folder.join(name));
    if let Some(path) = paths.find(|path| path.symlink_metadata().is_ok()) {
        let problem = Problem::error("it exists already, so nothing was written");
        return Err(problem.in_file(path.display()).help("choose another folder"));
    }
    for (name, contents, mode) in files {
        let path = folder.join(name);
        let create = || {
            std::fs::create_dir_all(path.parent().unwrap_or(folder))?;
            std::fs::File::options()
                .write(true)
                .create_new(true)
                .mode(*mode)
                .open(&path)?
                .write_all(contents.as_ref())
        };
        create().map_err(|error| Problem::unwritable(&path, &error))?;
    }
    Ok(())
}

/// Replaces a file in one step, so that a failure leaves it whole. A link keeps pointing to it.
pub fn replace_file(path: &Path, text: &str) -> Result<(), Problem> {
    let replace = || {
        let Ok(real) = path.canonicalize() else { return std::fs::write(path, text) };
        let mut new = tempfile::NamedTempFile::new_in(real.parent().unwrap_or(&real))?;
        new.write_all(text.as_bytes())?;
        new.as_file().set_permissions(real.metadata()?.permissions())?;
        new.persist(real).map(drop).map_err(|failed| failed.error)
    };
    replace().map_err(|error| Problem::unwritable(path, &error))
}
