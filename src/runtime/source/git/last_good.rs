//! The last accepted commit on disk, so that a restart during an outage still serves.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::PathBuf;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};

use super::settings::Plan;
use crate::common::crypto::sha256;
use crate::common::input::FileSet;

const FORMAT_VERSION: u32 = 1;

#[derive(Deserialize, Serialize)]
struct Saved {
    version: u32,
    commit: String,
    /// Catches damage that leaves the file readable.
    content_id: String,
    /// In base64, by path.
    files: BTreeMap<String, String>,
}

#[derive(Deserialize)]
struct Versioned {
    version: u32,
}

/// A change of URL, ref, folder or signers leads to another file, so the old commit is not trusted.
fn path(plan: &Plan) -> PathBuf {
    let name: String = hex::encode(sha256(plan.identity())).chars().take(32).collect();
    plan.state_folder.join(format!("git-{name}.json"))
}

fn read_unless_newer(plan: &Plan) -> io::Result<Option<Vec<u8>>> {
    let bytes = match std::fs::read(path(plan)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        bytes => bytes?,
    };
    match serde_json::from_slice(&bytes) {
        Ok(Versioned { version }) if version > FORMAT_VERSION => {
            Err(io::Error::other(format!("{} is from a newer cedargate", path(plan).display())))
        }
        _ => Ok(Some(bytes)),
    }
}

/// The commit's id and files.
pub fn load(plan: &Plan) -> io::Result<Option<(String, FileSet)>> {
    let Some(bytes) = read_unless_newer(plan)? else { return Ok(None) };
    let intact = serde_json::from_slice(&bytes).ok().and_then(|saved: Saved| {
        let files = saved
            .files
            .into_iter()
            .map(|(name, text)| Some((name, STANDARD.decode(text).ok()?.into())));
        let files = FileSet {
            origin: (&plan.path).into(),
            files: files.collect::<Option<_>>()?,
            skipped: Vec::new(),
        };
        (files.content_id() == saved.content_id).then_some((saved.commit, files))
    });
    intact.map(Some).ok_or_else(|| io::Error::other(format!("{} is damaged", path(plan).display())))
}

pub fn save(plan: &Plan, commit: &str, files: &FileSet) -> io::Result<()> {
    read_unless_newer(plan)?;
    let saved = Saved {
        version: FORMAT_VERSION,
        commit: commit.to_owned(),
        content_id: files.content_id(),
        files: files
            .files
            .iter()
            .map(|(name, bytes)| (name.clone(), STANDARD.encode(bytes)))
            .collect(),
    };
    std::fs::create_dir_all(&plan.state_folder)?;
    let mut file = tempfile::NamedTempFile::new_in(&plan.state_folder)?;
    file.write_all(&serde_json::to_vec(&saved)?)?;
    file.as_file().sync_all()?;
    file.persist(path(plan))?;
    std::fs::File::open(&plan.state_folder)?.sync_all()
}
