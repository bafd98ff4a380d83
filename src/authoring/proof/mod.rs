//! Uses a solver to reason about every possible request, for `prove`, `diff` and `matrix`.

mod cross_tenant;
mod diff;
mod example;
mod matrix;
mod progress;
mod prove;
mod search;
mod tenancy;

use std::sync::Arc;

use crate::check::bundle::Bundle;
use crate::check::engine::Engine;
use crate::check::policy::symbolic::PolicyFormulas;
use crate::common::input::{FileSet, Problem, Problems};
pub use cross_tenant::CrossTenantRole;
pub use diff::{Change, Diff, diff};
pub use example::Example;
pub use matrix::matrix;
pub use prove::{Claim, Proofs, Verdict, prove};

/// A bundle that is being analysed, with an engine to confirm examples on.
pub struct Subject {
    files: FileSet,
    engine: Engine,
}

impl Subject {
    pub fn load(files: FileSet) -> Result<Self, Problems> {
        let engine = Engine::for_bundle(Arc::new(Bundle::load(&files, &files.revision())?));
        Ok(Self { files, engine })
    }

    /// The names of the routes that let denials through.
    pub fn audited_routes(&self) -> impl Iterator<Item = &str> {
        let routes = self.engine.bundle.routes.routes().iter();
        routes.filter(|route| route.is_audited()).map(|route| route.name.as_str())
    }

    fn entity_files(&self) -> impl Iterator<Item = Option<&Arc<[u8]>>> {
        self.engine.bundle.entity_paths.iter().map(|path| self.files.files.get(path))
    }

    fn terms(&self) -> Result<PolicyFormulas<'_>, Problem> {
        PolicyFormulas::of(&self.engine.bundle.policies).map_err(Problem::error)
    }

    /// The same bundle with this in place of its entity data.
    fn with_entities(&self, entities: &[serde_json::Value]) -> Option<Engine> {
        let mut files = self.files.clone();
        let mut contents = serde_json::to_vec(entities).ok()?;
        for path in &self.engine.bundle.entity_paths {
            files.files.insert(path.clone(), std::mem::replace(&mut contents, b"[]".into()).into());
        }
        Self::load(files).ok().map(|subject| subject.engine)
    }
}
