//! Mistakes in a file, each with its location and a suggestion.

use std::ops::Range;
use std::path::Path;
use std::{fmt, io};

use miette::{GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteDiagnostic, NamedSource};
use serde_json::json;

use super::SourceFile;

/// No excerpt is shown around longer lines, such as minified JSON, which would bury the message.
const MAX_EXCERPT_LINE: usize = 400;
const MAX_COMPARED_BYTES: usize = 256;

#[derive(Clone, Debug)]
pub struct Problem(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    is_error: bool,
    message: String,
    help: Option<String>,
    file: Option<String>,
    location: Option<(SourceFile, Range<usize>)>,
}

impl Problem {
    pub fn error(message: impl Into<String>) -> Self {
        let message = message.into();
        Self(Box::new(Details { is_error: true, message, help: None, file: None, location: None }))
    }

    pub fn warning(message: impl Into<String>) -> Self {
        let mut problem = Self::error(message);
        problem.0.is_error = false;
        problem
    }

    pub fn unreadable(path: &Path, error: &io::Error) -> Self {
        Self::error(format!("cannot read it: {error}")).in_file(path.display())
    }

    pub fn unwritable(path: &Path, error: &io::Error) -> Self {
        Self::error(format!("cannot write it: {error}")).in_file(path.display())
    }

    pub fn help(self, help: impl Into<String>) -> Self {
        self.maybe_help(Some(help.into()))
    }

    pub fn maybe_help(mut self, help: Option<String>) -> Self {
        self.0.help = help.or(self.0.help);
        self
    }

    pub fn in_file(mut self, name: impl fmt::Display) -> Self {
        self.0.file = Some(name.to_string());
        self
    }

    pub fn at(mut self, file: &SourceFile, span: Range<usize>) -> Self {
        self.0.location = Some((file.clone(), span));
        self.in_file(&file.name)
    }

    pub fn is_error(&self) -> bool {
        self.0.is_error
    }

    fn position(&self) -> Option<(usize, usize)> {
        self.0.location.as_ref().map(|(file, span)| file.position(span.start))
    }

    pub fn to_json(&self) -> serde_json::Value {
        let (line, column) = self.position().unzip();
        json!({
            "severity": if self.0.is_error { "error" } else { "warning" },
            "file": self.0.file,
            "line": line,
            "column": column,
            "message": self.0.message,
            "help": self.0.help,
        })
    }

    /// For a terminal. Logs use `Display`, which quotes nothing from the file.
    pub fn with_excerpt(&self) -> String {
        let plain = format!("{}: {self}\n", if self.0.is_error { "error" } else { "warning" });
        let Some((file, span)) = &self.0.location else { return plain };
        let nearby = file.text.lines().skip(file.position(span.start).0.saturating_sub(2));
        if nearby.take(3).any(|line| line.len() > MAX_EXCERPT_LINE) {
            return plain;
        }
        let mut diagnostic =
            MietteDiagnostic::new(&self.0.message).with_label(LabeledSpan::underline(span.clone()));
        diagnostic.help.clone_from(&self.0.help);
        diagnostic.severity = (!self.0.is_error).then_some(miette::Severity::Warning);
        let report = miette::Report::new(diagnostic)
            .with_source_code(NamedSource::new(&file.name, file.text.clone()));
        let mut excerpt = String::new();
        GraphicalReportHandler::new_themed(GraphicalTheme::unicode_nocolor())
            .with_wrap_lines(false)
            .render_report(&mut excerpt, report.as_ref())
            .map_or(plain, |()| excerpt)
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.0.file, self.position()) {
            (Some(file), Some((line, column))) => write!(f, "{file}:{line}:{column}: ")?,
            (Some(file), None) => write!(f, "{file}: ")?,
            (None, _) => {}
        }
        f.write_str(&self.0.message)?;
        self.0.help.as_ref().map_or(Ok(()), |help| write!(f, " ({help})"))
    }
}

/// All the errors and warnings of one pass over some files.
#[derive(Clone, Debug, Default)]
pub struct Problems(Vec<Problem>);

impl Problems {
    pub fn push(&mut self, problem: Problem) {
        self.0.push(problem);
    }

    /// Keeps the problems of a failed step, so that the next step can still run.
    pub fn keep<T>(&mut self, result: Result<T, impl Into<Self>>) -> Option<T> {
        result.map_err(|problems| self.append(problems.into())).ok()
    }

    pub fn append(&mut self, mut other: Self) {
        self.0.append(&mut other.0);
    }

    pub fn iter(&self) -> impl Iterator<Item = &Problem> {
        self.0.iter()
    }

    pub fn errors(&self) -> impl Iterator<Item = &Problem> {
        self.iter().filter(|problem| problem.0.is_error)
    }

    pub fn has_errors(&self) -> bool {
        self.errors().next().is_some()
    }

    /// Turns every warning into an error.
    pub fn into_errors(mut self) -> Self {
        self.0.iter_mut().for_each(|problem| problem.0.is_error = true);
        self
    }

    /// Yields the value only if no step found an error.
    pub fn finish<T>(self, value: Option<T>) -> Result<T, Self> {
        value.filter(|_| !self.has_errors()).ok_or(self)
    }
}

impl From<Problem> for Problems {
    fn from(problem: Problem) -> Self {
        Self(vec![problem])
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 20;
        let shown: Vec<_> = self.errors().take(SHOWN).map(Problem::to_string).collect();
        f.write_str(&shown.join("; "))?;
        match self.errors().skip(SHOWN).count() {
            0 => Ok(()),
            more => write!(f, "; and {more} more"),
        }
    }
}

/// Suggests the closest known name, or lists them when there are few.
pub fn did_you_mean<S: AsRef<str>>(
    written: &str,
    known: impl IntoIterator<Item = S>,
) -> Option<String> {
    let known: Vec<S> = known.into_iter().collect();
    let names = || known.iter().map(AsRef::as_ref);
    let written = written.to_lowercase();
    let max_distance = (written.len() / 3).max(1);
    // A comparison costs the product of the lengths, and `written` may come from a client.
    let near = names().filter(|name| {
        name.len().abs_diff(written.len()) <= max_distance && name.len() <= MAX_COMPARED_BYTES
    });
    let distances =
        near.map(|name| (name, strsim::damerau_levenshtein(&written, &name.to_lowercase())));
    match distances.min_by_key(|(_, distance)| *distance) {
        Some((closest, distance)) if distance <= max_distance => {
            Some(format!("did you mean `{closest}`?"))
        }
        _ if (1..=16).contains(&known.len()) => {
            Some(format!("expected one of: {}", names().collect::<Vec<_>>().join(", ")))
        }
        _ => None,
    }
}

impl From<std::io::Error> for Problems {
    fn from(error: std::io::Error) -> Self {
        Problem::error(error.to_string()).into()
    }
}
