//! Reading the files that people write, and telling them what is wrong with one.

mod bundle_files;
mod decode;
mod disk;
mod file_set;
mod named_files;
pub mod packed;
mod problem;
mod scalars;
mod source_file;
mod urls;
pub mod yaml;

pub use bundle_files::BundleFiles;
pub use disk::{Disk, FileVersions};
pub use file_set::FileSet;
pub use named_files::{NamedFiles, secret_line};
pub use problem::{Problem, Problems, did_you_mean};
pub use scalars::{FormatVersion, Interval, Moment};
pub use source_file::SourceFile;
pub use urls::{is_loopback, refuse_plain_http};
