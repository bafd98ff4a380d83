//! Runs the cases in a bundle's tests folder. They need no keys and no network.

mod case;
mod file;
mod junit;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use indexmap::IndexMap;

use crate::check::bundle::Bundle;
use crate::check::engine::{Engine, Overrides, run_synchronously};
use crate::check::policy::Rule;
use crate::common::input::yaml::Report;
use crate::common::input::{FileSet, Problem, Problems, SourceFile};
pub use case::DEFAULT_TIME;
pub use file::TestFile;
pub use junit::junit;

pub struct Results {
    pub cases: Vec<Outcome>,
    /// Whether each policy decided some case.
    pub policies: Coverage,
    /// Whether some case reached each route and each rule that the author wrote for an endpoint.
    pub routes: Coverage,
}

pub struct Outcome {
    pub file: String,
    pub name: String,
    pub failure: Option<Problem>,
}

#[derive(Default)]
pub struct Coverage(IndexMap<String, bool>);

/// Fails if a test file has a mistake. A case that fails is a result.
pub fn run(bundle: &Arc<Bundle>, files: &FileSet) -> Result<Results, Problems> {
    let engine = Engine::for_bundle(bundle.clone());
    let (mut results, mut problems) = (Results::before_any_case(bundle), Problems::default());
    let is_test = |path: &&String| {
        path.starts_with("tests/") && FileSet::has_extension(path, &["yaml", "yml"])
    };
    for path in files.files.keys().filter(is_test) {
        if let Some(source) = files.text(path).and_then(|source| problems.keep(source)) {
            problems.keep(results.run_file(&engine, path, source));
        }
    }
    problems.finish(Some(results))
}

impl Results {
    fn before_any_case(bundle: &Bundle) -> Self {
        let policies =
            bundle.policies.rules().iter().map(|rule| (covered_as(rule).to_owned(), false));
        let routes = bundle.routes.routes().iter().flat_map(|route| {
            let rules = route.endpoint().into_iter().flat_map(|endpoint| endpoint.rules());
            let written = rules.filter(|rule| rule.needs_coverage);
            [route.name.clone()]
                .into_iter()
                .chain(written.map(|rule| format!("{} {}", route.name, rule.name)))
        });
        let routes = routes.map(|name| (name, false));
        Self {
            cases: Vec::new(),
            policies: Coverage(policies.collect()),
            routes: Coverage(routes.collect()),
        }
    }

    fn run_file(
        &mut self,
        engine: &Engine,
        path: &str,
        source: SourceFile,
    ) -> Result<(), Problems> {
        let mut report = Report::new(source.clone());
        let cases = report.read()?.map(|file| case::read(file, &engine.bundle, &mut report));
        let mut failures = Vec::new();
        let first = self.cases.len();
        let rules = engine.bundle.policies.rules().iter();
        let names = HashMap::<_, _>::from_iter(rules.map(|rule| (&*rule.id, covered_as(rule))));
        for (position, case) in report.finish(cases)?.into_iter().enumerate() {
            let request = case.request.as_raw();
            let overrides = Overrides::caller(case.caller.clone());
            let decision = match case.direct_access.clone() {
                Some((access, tenant)) => {
                    run_synchronously(engine.dry_run_access(&request, overrides, access, tenant))
                }
                None => run_synchronously(engine.dry_run(&request, overrides)),
            };
            let record = &decision.record;
            for id in record.deciding_policies() {
                self.policies.mark(names.get(id).unwrap_or(&id));
            }
            if let Some(route) = record.route {
                self.routes.mark(&route.name);
                let fields = record
                    .accesses
                    .iter()
                    .take(record.verdicts.len())
                    .filter_map(|access| access.field.as_ref());
                fields.for_each(|field| self.routes.mark(&format!("{} {field}", route.name)));
            }
            if let Some(why) = case.failure(&decision) {
                let problem = Problem::error(format!("{}: {why}", case.name));
                failures.push((position, (case.node, problem)));
            }
            self.cases.push(Outcome { file: path.to_owned(), name: case.name, failure: None });
        }
        let (positions, failures): (Vec<_>, Vec<_>) = failures.into_iter().unzip();
        for (position, failure) in positions
            .into_iter()
            .zip(crate::common::input::yaml::locate_problems(&source, failures))
        {
            if let Some(case) = self.cases.get_mut(first + position) {
                case.failure = Some(failure);
            }
        }
        Ok(())
    }

    pub fn failures(&self) -> impl Iterator<Item = &Problem> {
        self.cases.iter().filter_map(|case| case.failure.as_ref())
    }
}

/// A test of any one link covers its template, so that sharing something needs no new test.
fn covered_as(rule: &Rule) -> &str {
    rule.template().unwrap_or(&rule.id)
}

impl Coverage {
    fn mark(&mut self, name: &str) {
        if let Some(is_covered) = self.0.get_mut(name) {
            *is_covered = true;
        }
    }

    pub fn missing(&self) -> Vec<&str> {
        self.0
            .iter()
            .filter(|(_, is_covered)| !**is_covered)
            .map(|(name, _)| name.as_str())
            .collect()
    }

    /// Rounded down, so that only full coverage is 100.
    pub fn percent(&self) -> usize {
        (100 * (self.0.len() - self.missing().len())).checked_div(self.0.len()).unwrap_or(100)
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} of {} ({}%)",
            self.0.len() - self.missing().len(),
            self.0.len(),
            self.percent()
        )
    }
}
