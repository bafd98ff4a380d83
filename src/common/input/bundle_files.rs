//! Hands out the files of a bundle that api.yaml names, and notes which those are.

use std::collections::HashSet;

use super::{FileSet, Problem, SourceFile, did_you_mean};

pub struct BundleFiles<'f> {
    pub all: &'f FileSet,
    /// The paths that have been asked for. Any other file may be reported as unread.
    pub named: HashSet<String>,
}

impl<'f> BundleFiles<'f> {
    pub fn of(all: &'f FileSet) -> Self {
        Self { all, named: HashSet::new() }
    }

    pub fn path_of(name: &str) -> &str {
        name.trim_start_matches("./")
    }

    /// `endings` tells the author of a missing file what its name may end in.
    pub fn bytes(&mut self, name: &str, endings: &str) -> Result<&'f [u8], Problem> {
        let path = Self::path_of(name);
        self.named.insert(path.to_owned());
        self.all.files.get(path).map(AsRef::as_ref).ok_or_else(|| {
            Problem::error(format!("the bundle has no file `{name}`"))
                .help(format!("it must be inside the bundle, and end in {endings}"))
                .maybe_help(did_you_mean(path, self.all.files.keys()))
        })
    }

    /// The outer problem is with the name, and the inner one with the file's contents.
    pub fn text(
        &mut self,
        name: &str,
        endings: &str,
    ) -> Result<Result<SourceFile, Problem>, Problem> {
        let shown = self.all.origin.join(Self::path_of(name));
        Ok(SourceFile::decode(&shown.to_string_lossy(), self.bytes(name, endings)?))
    }
}
