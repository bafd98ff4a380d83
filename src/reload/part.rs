//! A piece of the running state that is reloaded, or kept, on its own.

use std::sync::Arc;

use crate::input::{Disk, Footprint, Problems};

/// The last good value, with the settings and files that it was built from.
pub struct Part<S, T> {
    pub value: Arc<T>,
    settings: S,
    /// What the latest attempt read, even if that attempt failed.
    pub footprint: Footprint,
    /// Why the latest attempt failed.
    pub refused: Option<Arc<Problems>>,
}

/// Settings that have never loaded, so there is no last good value to keep for them.
pub struct Failure {
    pub problems: Problems,
    pub footprint: Footprint,
}

impl<S: Clone + PartialEq, T> Part<S, T> {
    /// Builds again only if the settings or the files differ from those of `earlier`.
    pub fn load(
        earlier: Option<&Self>,
        settings: S,
        disk: &mut Disk,
        build: impl FnOnce(&mut Disk, Option<&T>) -> Result<T, Problems>,
    ) -> Result<Self, Failure> {
        let same = earlier.filter(|earlier| earlier.settings == settings);
        if let Some(same) = same.filter(|same| disk.look_again(&same.footprint) == same.footprint) {
            return Ok(same.clone());
        }
        let built = build(disk, earlier.map(|earlier| &*earlier.value));
        let footprint = disk.take_footprint();
        match (built, same) {
            (Ok(value), _) => {
                Ok(Self { value: Arc::new(value), settings, footprint, refused: None })
            }
            (Err(problems), Some(same)) => {
                Ok(Self { footprint, refused: Some(Arc::new(problems)), ..same.clone() })
            }
            (Err(problems), None) => Err(Failure { problems, footprint }),
        }
    }
}

impl<S: Clone, T> Clone for Part<S, T> {
    fn clone(&self) -> Self {
        Self {
            value: self.value.clone(),
            settings: self.settings.clone(),
            footprint: self.footprint.clone(),
            refused: self.refused.clone(),
        }
    }
}
