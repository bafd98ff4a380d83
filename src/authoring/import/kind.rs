//! Tells the format of a description.

use std::path::Path;

use crate::check::mapping::mcp::ToolList;
use crate::common::input::{Disk, FileSet, Problem};

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Openapi,
    Graphql,
    Proto,
    Mcp,
}

impl Kind {
    pub fn of(file: &Path) -> Result<Self, Problem> {
        let has = |extensions: &[&str]| FileSet::has_extension(&file.to_string_lossy(), extensions);
        if has(&["proto"]) || has(&FileSet::DESCRIPTOR_EXTENSIONS) {
            return Ok(Self::Proto);
        }
        if has(&["graphql", "graphqls", "gql", "sdl"]) {
            return Ok(Self::Graphql);
        }
        let text = Disk::default().read_text(file)?.text;
        let is_openapi = ["\"openapi\"", "\"swagger\""].iter().any(|key| text.contains(key));
        if !is_openapi && ToolList::is_listing(&text) {
            return Ok(Self::Mcp);
        }
        let is_introspection =
            text.contains("\"__schema\"") && super::graphql::is_introspection(&text);
        Ok(if is_introspection { Self::Graphql } else { Self::Openapi })
    }
}
