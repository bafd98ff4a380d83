//! The scopes that policies look for, so that a denial can tell a client which one to ask for.

use cedar_policy_core::ast::{Expr, ExprKind, Literal};
use indexmap::IndexMap;

use super::syntax::selected;
use super::{Policies, Rule};
use crate::check::vocabulary::Permission;

/// For each scope that may help a caller, the positions of the rules that name it.
pub struct ScopeTests(IndexMap<String, Vec<usize>>);

impl ScopeTests {
    pub fn of(rules: &[Rule]) -> Self {
        let mut by_scope = IndexMap::<_, Vec<_>>::new();
        let reads_scopes = |expr: &Expr| selected(expr).any(|name| name == "scopes");
        for (position, rule) in rules.iter().enumerate() {
            if !rule.policy.non_scope_constraints().is_some_and(reads_scopes) {
                continue;
            }
            rule.each_test(&mut |test, polarity| {
                let parts =
                    test.subexpressions().filter(|_| polarity.may_allow && reads_scopes(test));
                let mut texts = Vec::from_iter(parts.filter_map(|part| match part.expr_kind() {
                    ExprKind::Lit(Literal::String(text)) => {
                        Some((part.source_loc().map(|place| place.start()), text.to_string()))
                    }
                    _ => None,
                }));
                texts.sort();
                texts
                    .into_iter()
                    .for_each(|(_, text)| by_scope.entry(text).or_default().push(position));
            });
        }
        Self(by_scope)
    }
}

impl Policies {
    /// The scopes that may get a caller one of these permissions. Narrow ones come first: those that
    /// no policy for a whole group of actions names, and then those that the fewest policies name.
    pub fn scopes_for(&self, permissions: &[&Permission]) -> Vec<&str> {
        let actions = Vec::from_iter(permissions.iter().filter_map(|p| self.actions.get(p.index)));
        let covers = |position: &usize| {
            self.rules.get(*position).is_some_and(|rule| actions.iter().any(|a| rule.covers(a)))
        };
        let mut scopes =
            Vec::from_iter(self.scope_tests.0.iter().filter(|(_, at)| at.iter().any(covers)));
        let is_broad = |position: &usize| {
            self.rules.get(*position).is_some_and(|rule| rule.covers_many_actions())
        };
        scopes.sort_by_key(|(_, at)| (at.iter().any(is_broad), at.len()));
        scopes.into_iter().map(|(scope, _)| scope.as_str()).collect()
    }
}

impl Rule {
    fn covers_many_actions(&self) -> bool {
        let mut named = self.policy.action_constraint().iter_euids().peekable();
        named.peek().is_none() || named.any(|uid| AsRef::<str>::as_ref(uid.eid()).ends_with('*'))
    }
}
