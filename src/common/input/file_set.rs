//! The files of a bundle, in memory.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use super::{Problem, SourceFile};
use crate::common::crypto::{Digest, sha256};

/// The files of a bundle by relative path, wherever they came from.
#[derive(Clone, Debug, Default)]
pub struct FileSet {
    /// Put before each path in messages.
    pub origin: PathBuf,
    pub files: BTreeMap<String, Arc<[u8]>>,
    /// The paths of other files, whose extensions no part of a bundle has.
    pub skipped: Vec<String>,
    /// The git commit that the files were packed from.
    pub commit: Option<String>,
}

impl FileSet {
    pub const MAX_BYTES: u64 = 256 << 20;
    pub const MAX_ENTRIES: usize = 100_000;
    /// The usual endings of a protobuf descriptor set.
    pub const DESCRIPTOR_EXTENSIONS: [&str; 4] = ["binpb", "pb", "protoset", "desc"];

    /// Dot files, and what editors leave beside the file being edited.
    pub fn is_hidden(name: &str) -> bool {
        name.starts_with(['.', '#']) || name.ends_with('~')
    }

    pub fn has_extension(path: &str, extensions: &[&str]) -> bool {
        let extension = path.rsplit_once('.').map(|(_, extension)| extension);
        extension.is_some_and(|found| extensions.iter().any(|e| found.eq_ignore_ascii_case(e)))
    }

    /// Whether a file of this name can be part of a bundle.
    pub fn is_relevant(path: &str) -> bool {
        Self::has_extension(path, &["cedar", "cedarschema", "yaml", "yml", "json"])
            || Self::has_extension(path, &["graphql", "graphqls", "gql"])
            || Self::has_extension(path, &Self::DESCRIPTOR_EXTENSIONS)
    }

    pub fn text(&self, path: &str) -> Option<Result<SourceFile, Problem>> {
        let name = self.origin.join(path);
        self.files.get(path).map(|bytes| SourceFile::decode(&name.to_string_lossy(), bytes))
    }

    /// What names these files in logs.
    pub fn revision(&self) -> String {
        self.commit.clone().unwrap_or_else(|| self.content_id())
    }

    /// A short digest of the paths and contents of all the files.
    pub fn content_id(&self) -> String {
        let parts = self.files.iter().map(|(path, bytes)| (path.as_str(), sha256(bytes)));
        hex::encode(combine_digests(parts).first_chunk::<6>().unwrap_or(&[0; 6]))
    }
}

pub(super) fn combine_digests<'a>(parts: impl IntoIterator<Item = (&'a str, Digest)>) -> Digest {
    let mut listing = Vec::new();
    for (name, digest) in parts {
        listing.extend_from_slice(name.as_bytes());
        listing.push(0);
        listing.extend_from_slice(&digest);
    }
    sha256(&listing)
}
