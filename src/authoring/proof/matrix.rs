//! What each role gives, for access reviews.

use indexmap::IndexMap;

use super::Subject;
use super::progress::{Progress, Report};
use crate::check::policy::symbolic::{Formula, QueryScope, Solver, Universe};
use crate::common::input::Problems;

/// By permission, then role: `always`, `never`, `conditional` or `unknown`.
pub type Matrix = IndexMap<String, IndexMap<String, &'static str>>;

/// Each cell is about a user with that role alone and no permissions, in their own tenant.
pub fn matrix(subject: &Subject, solver: &Solver, report: Report) -> Result<Matrix, Problems> {
    let (vocabulary, terms) = (&subject.engine.bundle.vocabulary, subject.terms()?);
    let universe = &Universe::of(vocabulary, &[&terms])?;
    let in_own_tenant = Formula::parse(
        "principal.permissions.isEmpty() && principal has tenant && resource has tenant && principal.tenant == resource.tenant",
    );
    let users = Vec::from_iter(vocabulary.roles.iter().map(|(role, declared)| {
        let holdings = vocabulary.roles.keys().map(|other| {
            let is_held = other == role || declared.ancestors.contains(other);
            let holds = terms.given_role([other]);
            if is_held { holds } else { holds.not() }
        });
        (role, in_own_tenant.and(&Formula::all(holdings)))
    }));
    let permissions = Vec::from_iter(vocabulary.permissions.values());
    let rows = Progress::new(permissions.len(), report).each(&permissions, |permission| {
        let query_scope = QueryScope { universe, principal_type: "User", permission };
        let allowed = terms.allowed(permission);
        let cell = |role: &str, user: &Formula| {
            Ok::<_, String>(if terms.nothing_permits(role, permission) {
                "never"
            } else if solver.follows(query_scope, user, &allowed)? {
                "always"
            } else if solver.follows(query_scope, &user.and(&allowed), &Formula::any([]))? {
                "never"
            } else {
                "conditional"
            })
        };
        let cells = users
            .iter()
            .map(|(role, user)| ((*role).clone(), cell(role, user).unwrap_or("unknown")));
        (permission.name.clone(), cells.collect())
    });
    Ok(rows.into_iter().collect())
}
