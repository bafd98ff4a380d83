//! The files that set up Cedar's extension for VS Code.

use std::path::Path;

use serde_json::json;

use crate::check::bundle::Bundle;
use crate::common::input::{FileSet, Problems};
use crate::hosts::cli::output::note;
use crate::hosts::cli::schema::{COPY, copy_text};

/// `written` are the other new files. Settings that the folder has already are left as they are.
pub fn files(
    folder: &Path,
    written: &[(String, Vec<u8>)],
) -> Result<Vec<(String, Vec<u8>)>, Problems> {
    let in_bundle = written.iter().filter_map(|(name, bytes)| {
        Some((name.strip_prefix("policies/")?.to_owned(), bytes.as_slice().into()))
    });
    let vocabulary =
        Bundle::vocabulary(&FileSet { files: in_bundle.collect(), ..FileSet::default() })?;
    let schema_path = format!("policies/{COPY}");
    let settings = json!({
        "cedar.schemaFile": schema_path,
        // Otherwise it would also take a `types` file for the schema.
        "cedar.autodetectSchemaFile": false,
        "cedar.fileAssociations": {
            "entities.json": "cedarentities",
            "links.json": "cedartemplatelinks",
        },
    });
    let extensions =
        json!({"recommendations": ["cedar-policy.vscode-cedar", "redhat.vscode-yaml"]});
    let mut files = vec![(schema_path, copy_text(&vocabulary).into())];
    for (name, contents) in [("settings", settings), ("extensions", extensions)] {
        let path = format!(".vscode/{name}.json");
        match folder.join(&path).symlink_metadata() {
            Ok(_) => note(format_args!("{path} exists already, so add this to it: {contents}")),
            Err(_) => files.push((path, format!("{contents:#}\n").into())),
        }
    }
    Ok(files)
}
