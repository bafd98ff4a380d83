//! Cedar's own formatter.

use cedar_policy_formatter::{Config, policies_str_to_pretty};

use crate::common::input::{Problem, Problems, SourceFile};

/// The file's text in Cedar's standard layout. The formatter checks that the policies stay the same.
pub fn format(file: &SourceFile) -> Result<String, Problems> {
    // Our parser bounds the nesting, and gives each mistake its line.
    let mut problems = Problems::default();
    let parsed = super::parse(&[(&file.name, file.clone())], &mut problems);
    if problems.has_errors() {
        return Err(problems);
    } else if parsed.is_empty() {
        return Ok(file.text.to_string());
    }
    policies_str_to_pretty(&file.text, &Config::default()).map_err(|error| {
        Problem::error(format!("Cedar's formatter failed: {error:#}")).in_file(&file.name).into()
    })
}
