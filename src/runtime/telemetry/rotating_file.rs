//! A file that is renamed to `NAME.1`, `NAME.2` and so on as it fills.

use std::fs::{self, File};
use std::io::{self, Write};
use std::num::{NonZeroU8, NonZeroU32};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::Deserialize;

#[derive(Deserialize, JsonSchema, PartialEq)]
pub struct FileSettings {
    path: PathBuf,
    /// The size at which a new file is begun, in MiB. By default 100.
    max_mib: Option<NonZeroU32>,
    /// How many full files to keep. By default 5.
    keep: Option<NonZeroU8>,
}

pub struct RotatingFile {
    path: PathBuf,
    max_bytes: u64,
    keep: u8,
}

impl RotatingFile {
    pub fn open(settings: &FileSettings, folder: &Path) -> io::Result<Self> {
        let file = Self {
            path: folder.join(&settings.path),
            max_bytes: u64::from(settings.max_mib.map_or(100, NonZeroU32::get)) << 20,
            keep: settings.keep.map_or(5, NonZeroU8::get),
        };
        file.open_current().map(|_| file)
    }

    /// The file is opened for each batch, so that it is created again if someone moves or deletes
    /// it.
    fn open_current(&self) -> io::Result<File> {
        File::options().append(true).create(true).mode(0o640).open(&self.path).map_err(|error| {
            io::Error::new(
                error.kind(),
                format!("cannot open {} (decision_log.file): {error}", self.path.display()),
            )
        })
    }

    fn rotate(&self) -> io::Result<()> {
        let numbered = |number: u8| {
            let mut name = self.path.clone().into_os_string();
            name.push(format!(".{number}"));
            PathBuf::from(name)
        };
        for number in (1..self.keep).rev().filter(|number| numbered(*number).exists()) {
            fs::rename(numbered(number), numbered(number + 1))?;
        }
        fs::rename(&self.path, numbered(1))
    }
}

/// Each write is whole lines, so no line is split between two files.
impl Write for RotatingFile {
    fn write(&mut self, lines: &[u8]) -> io::Result<usize> {
        let size = fs::metadata(&self.path).map_or(0, |metadata| metadata.len());
        if size > 0 && size + lines.len() as u64 > self.max_bytes {
            self.rotate()?;
        }
        self.open_current()?.write_all(lines).map(|()| lines.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
