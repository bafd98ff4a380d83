//! Finds the access that a change to a bundle adds or removes.

mod permissions;
mod routes;
mod vocabulary;

use std::cell::LazyCell;

use serde::Serialize;

use super::progress::{Progress, Report};
use super::search::Search;
use super::tenancy::TenancyRules;
use super::{Example, Subject};
use crate::check::decision::Decision;
use crate::check::policy::symbolic::{
    DataChange, PolicyFormulas, RelevantPolicies, Solver, Universe,
};
use crate::check::vocabulary::EVALUATE;
use crate::common::input::Problems;
use crate::common::text::first_few;

/// How many changed entities get an entry, for each direction. The rest are named in one more
/// entry.
const ENTITIES_DESCRIBED: usize = 50;

#[derive(Default)]
pub struct Diff {
    pub entries: Vec<Entry>,
    /// The permissions that both bundles give to exactly the same requests.
    pub same: Vec<String>,
}

pub struct Entry {
    pub change: Change,
    /// A permission, a route, a role or entity data.
    pub about: String,
    pub what: String,
    pub example: Option<Example>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    Unknown,
    Wider,
    Narrower,
}

/// One of the two bundles.
struct Side<'s> {
    subject: &'s Subject,
    terms: &'s PolicyFormulas<'s>,
    tenancy: TenancyRules<'s>,
}

impl Entry {
    fn new(change: Change, about: impl Into<String>, what: impl Into<String>) -> Self {
        Self { change, about: about.into(), what: what.into(), example: None }
    }
}

impl<'s> Side<'s> {
    fn new(subject: &'s Subject, terms: &'s PolicyFormulas<'s>) -> Self {
        Self { subject, terms, tenancy: TenancyRules::of(&subject.engine.bundle.vocabulary, terms) }
    }

    /// Whether a caller without a cross-tenant role can be allowed outside its own tenants.
    fn lets_outsiders_pass(&self, search: &Search) -> bool {
        let outsider =
            self.tenancy.outside_own_tenant.and(&self.tenancy.has_cross_tenant_role.not());
        let mut permissions = self.subject.engine.bundle.vocabulary.permissions.values();
        permissions.any(|p| search.may_happen(p, &outsider.and(&self.terms.allowed(p))))
    }
}

pub fn diff(
    old: &Subject,
    new: &Subject,
    solver: &Solver,
    report: Report,
) -> Result<Diff, Problems> {
    let (before, after) = (&old.engine.bundle, &new.engine.bundle);
    // Both sides are typed in one vocabulary.
    let vocabulary = after.vocabulary.with_names_of(&before.vocabulary);
    let terms = [old.terms()?, new.terms()?];
    let universe = &Universe::of(&vocabulary, &terms.each_ref())?;
    let relevant = RelevantPolicies(vec![&before.policies, &after.policies]);
    let search = &Search { solver, universe, subjects: vec![old, new], relevant };
    let sides = &[Side::new(old, &terms[0]), Side::new(new, &terms[1])];
    let outsiders_may_pass = LazyCell::new(|| sides[1].lets_outsiders_pass(search));

    let mut diff =
        Diff { entries: vocabulary::compare(sides, &|| *outsiders_may_pass), same: Vec::new() };
    let all = Vec::from_iter(vocabulary.permissions.values());
    let progress = Progress::new(all.len(), report);
    let by_permission =
        progress.each(&all, |permission| permissions::compare(permission, sides, search));
    for (permission, mut entries) in all.iter().zip(by_permission) {
        if permission.name == EVALUATE && entries.iter().all(|one| one.change != Change::Wider) {
            entries.extend(permissions::compare_searching(permission, sides, search));
        }
        if entries.is_empty() {
            diff.same.push(permission.name.clone());
        }
        diff.entries.extend(entries);
    }
    diff.entries.extend(routes::compare([old, new], &vocabulary));
    // A change of inheritance alters the entities' ancestors too, and is reported under the role.
    if old.entity_files().ne(new.entity_files()) {
        let changes =
            after.policies.data_changes(&before.policies, &after.routes, &|| *outsiders_may_pass);
        diff.entries.extend(describe_data(changes, &after.entity_paths));
    }
    diff.entries.sort_by_key(|entry| entry.change);
    Ok(diff)
}

fn describe_data(changes: Vec<DataChange>, paths: &[String]) -> Vec<Entry> {
    let about = if let [only] = paths { only } else { "entity data" };
    let (wider, narrower): (Vec<_>, Vec<_>) = changes.into_iter().partition(|one| one.may_allow);
    let mut entries = Vec::new();
    for (change, all) in [(Change::Wider, wider), (Change::Narrower, narrower)] {
        let (described, rest) = all.split_at(all.len().min(ENTITIES_DESCRIBED));
        let described =
            described.iter().map(|one| format!("{} {}", one.entity, first_few(&one.what, 5)));
        let rest = (!rest.is_empty())
            .then(|| format!("also for {}", first_few(rest.iter().map(|one| &one.entity), 10)));
        entries.extend(described.chain(rest).map(|what| Entry::new(change, about, what)));
    }
    entries
}

/// Whether the old and the new bundle's decisions differ in this direction.
fn differ_as(change: Change, decisions: &[Decision]) -> bool {
    decisions
        .iter()
        .map(|decision| decision.outcome.is_ok())
        .eq([change == Change::Narrower, change == Change::Wider])
}
