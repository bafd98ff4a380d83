//! OpenID AuthZEN's questions and searches, in a bundle's terms.

mod context;
mod message;
mod page;
mod question;
mod resource;
mod route;
mod search;
mod settings;
mod subject;
mod unknown;

pub use message::{Evaluation, parse};
pub use page::Page;
pub use question::verdict;
pub use search::{Search, Sought};
pub use settings::AuthzenSettings;
pub use subject::Asker;
pub use unknown::Ignored;
