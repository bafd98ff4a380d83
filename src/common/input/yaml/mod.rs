//! Reads YAML into typed values, reporting every mistake with its line.
//!
//! serde stops at the first error and forgets positions, so a document is first read into a tree
//! whose nodes have ids. [`At`] keeps a value's id, and a [`Report`] turns ids into lines.

mod aliases;
mod de;
mod environment;
mod tree;
mod wrappers;

use serde::de::DeserializeOwned;

use super::{Problem, Problems, SourceFile};
pub use tree::NodeId;
pub use wrappers::{At, Shorthand};

/// A file with more mistakes than this is probably another kind of file.
const MAX_REPORTED: usize = 100;

/// Finding a line means parsing again, so large files get lines for their first problems only.
const LOCATING_BYTES: usize = 64 << 20;

/// Collects the problems of one document.
pub struct Report {
    file: SourceFile,
    found: Vec<(NodeId, Problem)>,
}

impl Report {
    pub fn new(file: SourceFile) -> Self {
        Self { file, found: Vec::new() }
    }

    /// Reads as much as is valid: a faulty list item or entry is reported and left out.
    pub fn read<T: DeserializeOwned>(&mut self) -> Result<Option<T>, Problem> {
        let root = tree::parse(&self.file)?;
        Ok(de::read(&root, self))
    }

    /// As [`Self::read`], with `${NAME}` in values taken from `variable`.
    pub fn read_expanding<T: DeserializeOwned>(
        &mut self,
        variable: &dyn Fn(&str) -> Option<String>,
    ) -> Result<Option<T>, Problem> {
        let mut root = tree::parse(&self.file)?;
        environment::expand(&mut root, variable, self);
        Ok(de::read(&root, self))
    }

    pub fn add(&mut self, node: NodeId, problem: Problem) {
        self.found.push((node, problem));
    }

    pub fn error(&mut self, node: NodeId, message: impl Into<String>) {
        self.add(node, Problem::error(message));
    }

    /// Reports a failure at `node`, and passes a success on.
    pub fn check<T>(&mut self, node: NodeId, result: Result<T, Problem>) -> Option<T> {
        result.map_err(|problem| self.add(node, problem)).ok()
    }

    pub fn has_errors(&self) -> bool {
        self.found.iter().any(|(_, problem)| problem.is_error())
    }

    pub fn into_problems(mut self) -> Problems {
        // Errors first, so that warnings cannot crowd them out.
        self.found.sort_by_key(|(node, problem)| (!problem.is_error(), *node));
        let omitted = self.found.len().saturating_sub(MAX_REPORTED);
        self.found.truncate(MAX_REPORTED);
        let mut problems = Problems::default();
        place(&self.file, self.found).into_iter().for_each(|problem| problems.push(problem));
        if omitted > 0 {
            let more = Problem::warning(format!("{omitted} more problems are not shown"));
            problems.push(more.in_file(&self.file.name));
        }
        problems
    }

    /// Yields the value only if the document had no error.
    pub fn finish<T>(self, value: Option<T>) -> Result<T, Problems> {
        self.into_problems().finish(value)
    }
}

/// Gives each problem the line of its node.
pub fn place(file: &SourceFile, found: Vec<(NodeId, Problem)>) -> Vec<Problem> {
    let located = (LOCATING_BYTES / file.text.len().max(1)).clamp(3, MAX_REPORTED);
    let nodes: Vec<_> = found.iter().take(located).map(|(node, _)| *node).collect();
    let mut spans = tree::locate(file, &nodes).into_iter();
    let place = |(_, problem): (NodeId, Problem)| match spans.next().flatten() {
        Some(span) => problem.at(file, span),
        None => problem.in_file(&file.name),
    };
    found.into_iter().map(place).collect()
}

#[cfg(test)]
mod tests;
