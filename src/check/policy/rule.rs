//! One parsed policy.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use cedar_policy_core::ast::{self, EntityUID};

use super::syntax;
use crate::check::vocabulary::StepUp;
use crate::common::input::{Problem, SourceFile};

/// One policy with the file and position that it was written at.
pub struct Rule {
    /// Its `@id`, or else its file and line.
    pub id: Arc<str>,
    pub file: SourceFile,
    pub span: Range<usize>,
    pub(super) policy: ast::Policy,
    /// Set on a `forbid` that a better login would get past.
    pub(super) step_up: Option<StepUp>,
    /// Set if it was made from a template, whose `file` and `span` it then has.
    pub(super) link: Option<Box<Link>>,
}

/// A policy with slots. Only its links apply.
pub struct Template {
    pub id: Arc<str>,
    pub file: SourceFile,
    pub span: Range<usize>,
    pub body: ast::Template,
    pub step_up: Option<StepUp>,
}

pub struct Link {
    pub template: Arc<str>,
    pub file: SourceFile,
    pub offset: usize,
}

impl Rule {
    /// The id of the template that it was linked from.
    pub fn template(&self) -> Option<&str> {
        self.link.as_ref().map(|link| &*link.template)
    }

    /// As it is written. For a link, that is its template's name and what fills the slots.
    pub fn text(&self) -> Cow<'_, str> {
        let Some(template) = self.template() else {
            return self.file.text.get(self.span.clone()).unwrap_or_default().into();
        };
        let (principal, resource) =
            (self.policy.principal_constraint(), self.policy.resource_constraint());
        format!("// The template `{template}`, where\n// {principal}, {resource}").into()
    }

    /// Where it was linked, or else written.
    pub fn place(&self) -> (&SourceFile, Range<usize>) {
        match &self.link {
            Some(link) => (&link.file, link.offset..link.offset + 1),
            None => (&self.file, self.span.clone()),
        }
    }

    pub fn is_forbid(&self) -> bool {
        self.policy.effect() == ast::Effect::Forbid
    }

    /// Whether the author gave it a `when { false }`.
    pub(super) fn is_switched_off(&self) -> bool {
        let mut clauses =
            self.policy.non_scope_constraints().into_iter().flat_map(syntax::conjuncts);
        clauses.any(|clause| clause.eq_shape(&ast::Expr::val(false)))
    }

    pub(super) fn entity_literals(&self) -> impl Iterator<Item = &EntityUID> {
        let policy = self.policy.template();
        let scope =
            [policy.principal_constraint().as_inner(), policy.resource_constraint().as_inner()];
        let in_scope = scope.into_iter().filter_map(|constraint| Some(&**constraint.get_euid()?));
        let in_condition =
            policy.non_scope_constraints().into_iter().flat_map(ast::Expr::subexpressions);
        in_scope
            .chain(policy.action_constraint().iter_euids())
            .chain(in_condition.filter_map(syntax::literal))
    }

    /// The actions that it names in any way but with `in`, where either operand passes `with`.
    pub(super) fn actions_compared(
        &self,
        with: fn(&ast::Expr) -> bool,
    ) -> impl Iterator<Item = &EntityUID> {
        let in_scope = match self.policy.action_constraint() {
            ast::ActionConstraint::Eq(action) => Some(&**action),
            _ => None,
        };
        let all =
            self.policy.non_scope_constraints().into_iter().flat_map(ast::Expr::subexpressions);
        let operands = all.filter_map(|expr| match expr.expr_kind() {
            ast::ExprKind::BinaryApp { op, arg1, arg2 } if *op != ast::BinaryOp::In => {
                Some([arg1, arg2])
            }
            _ => None,
        });
        let operands = operands.filter(move |pair| pair.iter().any(|operand| with(operand)));
        let items = operands.flatten().flat_map(|operand| match operand.expr_kind() {
            ast::ExprKind::Set(items) => items.as_slice(),
            _ => std::slice::from_ref(&**operand),
        });
        in_scope.into_iter().chain(items.filter_map(syntax::literal).filter(|uid| uid.is_action()))
    }

    pub(super) fn problem_at(&self, problem: Problem, uid: &EntityUID) -> Problem {
        let written = uid.loc().map(|loc| (&self.file, loc.start()..loc.end()));
        let (file, span) = written.unwrap_or_else(|| self.place());
        problem.at(file, span)
    }
}
