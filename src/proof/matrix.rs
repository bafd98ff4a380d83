//! What each role gives, for access reviews.

use indexmap::IndexMap;

use super::{Progress, Subject};
use crate::input::Problems;
use crate::policy::symbolic::{Formula, Setting, Solver, Universe};

/// By permission, then role: `always`, `never`, `conditional` or `unknown`.
pub type Matrix = IndexMap<String, IndexMap<String, &'static str>>;

/// Each cell is about a user with that role alone and no permissions, in their own tenant.
pub fn matrix(
    subject: &Subject,
    solver: &mut Solver,
    progress: Progress,
) -> Result<Matrix, Problems> {
    let (vocabulary, terms) = (&subject.engine.bundle.vocabulary, subject.terms()?);
    let universe = &Universe::of(vocabulary)?;
    let at_home = Formula::parse(
        "principal.permissions.isEmpty() && principal has tenant && resource has tenant && principal.tenant == resource.tenant",
    );
    let mut matrix = Matrix::new();
    for (done, (name, permission)) in vocabulary.permissions.iter().enumerate() {
        progress(done, vocabulary.permissions.len());
        let (setting, allowed) =
            (Setting { universe, principal_type: "User", permission }, terms.allowed(permission));
        let mut cell = |role: &String| {
            let others = terms.given_role(vocabulary.roles.keys().filter(|other| *other != role));
            let user = Formula::all([at_home.clone(), terms.given_role([role]), others.not()]);
            Ok::<_, String>(if solver.follows(setting, &user.and(&allowed), &Formula::any([]))? {
                "never"
            } else if solver.follows(setting, &user, &allowed)? {
                "always"
            } else {
                "conditional"
            })
        };
        matrix.insert(
            name.clone(),
            vocabulary
                .roles
                .keys()
                .map(|role| (role.clone(), cell(role).unwrap_or("unknown")))
                .collect(),
        );
    }
    Ok(matrix)
}
