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

/// The most bytes to parse in order to locate problems. Each one needs another parse of the file,
/// so in a large file only the first problems get a line.
const MAX_REPARSED_BYTES: usize = 64 << 20;

/// Collects the problems of one document.
pub struct Report {
    file: SourceFile,
    node_problems: Vec<(NodeId, Problem)>,
}

impl Report {
    pub fn new(file: SourceFile) -> Self {
        Self { file, node_problems: Vec::new() }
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
        self.node_problems.push((node, problem));
    }

    pub fn error(&mut self, node: NodeId, message: impl Into<String>) {
        self.add(node, Problem::error(message));
    }

    /// Reports a failure at `node`, and passes a success on.
    pub fn check<T>(&mut self, node: NodeId, result: Result<T, Problem>) -> Option<T> {
        result.map_err(|problem| self.add(node, problem)).ok()
    }

    pub fn has_errors(&self) -> bool {
        self.node_problems.iter().any(|(_, problem)| problem.is_error())
    }

    pub fn into_problems(mut self) -> Problems {
        // Errors first, so that warnings cannot crowd them out.
        self.node_problems.sort_by_key(|(node, problem)| (!problem.is_error(), *node));
        let omitted = self.node_problems.len().saturating_sub(MAX_REPORTED);
        self.node_problems.truncate(MAX_REPORTED);
        let mut problems = Problems::default();
        for problem in locate_problems(&self.file, self.node_problems) {
            problems.push(problem);
        }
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
pub fn locate_problems(file: &SourceFile, node_problems: Vec<(NodeId, Problem)>) -> Vec<Problem> {
    let max_located = (MAX_REPARSED_BYTES / file.text.len().max(1)).clamp(3, MAX_REPORTED);
    let nodes: Vec<_> = node_problems.iter().take(max_located).map(|(node, _)| *node).collect();
    let mut spans = tree::locate(file, &nodes).into_iter();
    let with_location = |(_, problem): (NodeId, Problem)| match spans.next().flatten() {
        Some(span) => problem.at(file, span),
        None => problem.in_file(&file.name),
    };
    node_problems.into_iter().map(with_location).collect()
}

#[cfg(test)]
mod tests;
