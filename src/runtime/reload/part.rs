//! A part of the state that reloads on its own, and keeps its last good value if that fails.

use std::sync::Arc;

use crate::common::input::{Disk, FileVersions, Problems};

/// The last good value, with the settings and files that it was built from.
pub struct Part<S, T> {
    pub value: Arc<T>,
    settings: S,
    /// What the latest attempt read, even if that attempt failed.
    pub file_versions: FileVersions,
    /// Why the latest attempt failed.
    pub refused: Option<Arc<Problems>>,
}

/// A failed load of new settings, for which there is no last good value to keep.
pub struct Failure {
    pub problems: Problems,
    pub file_versions: FileVersions,
}

impl<S: Clone + PartialEq, T> Part<S, T> {
    /// Builds again only if the settings or the files differ from those of `earlier`.
    pub fn load(
        earlier: Option<&Self>,
        settings: S,
        disk: &mut Disk,
        build: impl FnOnce(&mut Disk, Option<&T>) -> Result<T, Problems>,
    ) -> Result<Self, Failure> {
        let same_settings = earlier.filter(|earlier| earlier.settings == settings);
        if let Some(earlier) = same_settings
            && disk.current_versions(&earlier.file_versions) == earlier.file_versions
        {
            return Ok(earlier.clone());
        }
        let built = build(disk, earlier.map(|earlier| &*earlier.value));
        let file_versions = disk.take_file_versions();
        match (built, same_settings) {
            (Ok(value), _) => {
                Ok(Self { value: Arc::new(value), settings, file_versions, refused: None })
            }
            (Err(problems), Some(last_good)) => {
                Ok(Self { file_versions, refused: Some(Arc::new(problems)), ..last_good.clone() })
            }
            (Err(problems), None) => Err(Failure { problems, file_versions }),
        }
    }
}

impl<S: Clone, T> Clone for Part<S, T> {
    fn clone(&self) -> Self {
        Self {
            value: self.value.clone(),
            settings: self.settings.clone(),
            file_versions: self.file_versions.clone(),
            refused: self.refused.clone(),
        }
    }
}
