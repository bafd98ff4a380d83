//! Cedar over a compiled bundle. No other module knows Cedar's types.

mod compile;
mod context;
mod cross_tenant;
mod data;
mod diagnostics;
mod entity_file;
mod evaluate;
mod explain;
#[cfg(feature = "cli")]
mod format;
mod guarantees;
mod index;
pub mod known;
mod links;
mod listed;
mod nesting;
mod partial;
mod polarity;
mod prevalidation;
mod principal;
mod questions;
mod reads;
mod remembered;
mod rule;
mod schema;
mod scopes;
mod step_up;
#[cfg(feature = "cli")]
pub mod symbolic;
mod syntax;
mod triggers;
mod types_file;
mod usage;
mod values;

use std::sync::Arc;

use cedar_policy_core::ast::{Entity, EntityUID, ExprKind};

use crate::check::vocabulary::Vocabulary;
use crate::common::input::{Problem, Problems, SourceFile};
use crate::common::refusal::Refusal;
pub use compile::{Parsed, parse};
pub use context::{Context, RequestContext};
use data::Data;
pub use evaluate::Verdict;
pub use explain::Explanation;
#[cfg(feature = "cli")]
pub use format::format;
use guarantees::Guarantees;
use index::Index;
use listed::Listed;
pub use partial::Certainty;
pub use principal::{Entry, Holdings, Principal};
use reads::Reads;
use remembered::Remembered;
pub use rule::Rule;
pub use schema::published_schema;
use scopes::ScopeTests;
pub use types_file::parse_types;
use values::Types;

pub struct Policies {
    vocabulary: Arc<Vocabulary>,
    types: Types,
    rules: Vec<Rule>,
    index: Index,
    reads: Reads,
    data: Data,
    guarantees: Guarantees,
    /// The Cedar action of each permission, by the permission's index.
    actions: Vec<Arc<Entity>>,
    /// For each rule, the entities that its condition names and may look into.
    named_entities: Vec<Vec<EntityUID>>,
    remembered: Remembered,
    scope_tests: ScopeTests,
}

/// The files that a bundle's policies work with.
pub struct DataFiles {
    pub links: Vec<SourceFile>,
    pub entities: Vec<SourceFile>,
}

impl Policies {
    /// The result may be used only if no error was added to `problems`. `files` is None for
    /// invariants, and if a file could not be read.
    pub fn compile(
        Parsed { mut rules, templates }: Parsed,
        files: Option<&DataFiles>,
        vocabulary: Arc<Vocabulary>,
        problems: &mut Problems,
    ) -> Option<Self> {
        let types = problems.keep(Types::new(&vocabulary))?;
        let schema = problems.keep(schema::parse(&schema::schema_text(&vocabulary)))?;
        if let Some(files) = files {
            rules.extend(links::link(&templates, &files.links, &types, problems));
        }
        let guarantees = Guarantees::of(&vocabulary, &rules);
        compile::validate(&rules, schema, (&vocabulary, &guarantees), &types, problems);
        let entities = files.map_or(&[][..], |files| &files.entities);
        let check = |entity: &Listed, data: &Data| guarantees.check_listed(entity, data);
        let data = Data::load(entities, &vocabulary, &types, check, problems);
        let data = problems.keep(data)?;
        if !guarantees.is_empty() && files.is_some() {
            for (rule, uid) in rules.iter().flat_map(|r| looked_into(r).map(move |uid| (r, uid))) {
                let checked = guarantees.check_reference(uid, &data);
                problems.keep(checked.map_err(|why| rule.problem_at(Problem::error(why), uid)));
            }
        }
        let actions = vocabulary
            .permissions
            .keys()
            .map(|name| data.get(&types.action(name)).map(Listed::to_entity));
        let listed = |rule| looked_into(rule).filter(|uid| data.get(uid).is_some()).cloned();
        Some(Self {
            actions: actions.collect::<Option<_>>()?,
            named_entities: rules.iter().map(|rule| listed(rule).collect()).collect(),
            index: Index::of(&rules),
            reads: Reads::of(&rules),
            remembered: Remembered::default(),
            scope_tests: ScopeTests::of(&rules),
            vocabulary,
            types,
            rules,
            data,
            guarantees,
        })
    }

    pub fn rules(&self) -> &[Rule] {
        &self.rules
    }

    /// Whether any policy may read this field of `context`.
    pub fn may_read_context(&self, name: &str) -> bool {
        self.reads.context(name)
    }

    /// Whether a request may name only those entities of this type that the entity data has.
    pub fn must_be_listed(&self, type_name: &str) -> bool {
        self.guarantees.must_be_listed(type_name)
    }

    pub fn vocabulary(&self) -> &Vocabulary {
        &self.vocabulary
    }

    /// Whether a policy or entity data names this one entity, even as an attribute's value.
    pub fn names_entity(&self, type_name: &str, id: &str) -> bool {
        let Ok(uid) = self.types.uid(type_name, id) else { return false };
        let names_it = |rule: &Rule| rule.entity_literals().any(|named| *named == uid);
        self.data.get(&uid).is_some()
            || self.rules.iter().any(names_it)
            || self.data.attribute_values().any(|named| *named == uid)
    }

    pub fn context(&self, request_context: &RequestContext) -> Result<Context, Refusal> {
        if !self.reads.any_context() {
            return Ok(Context::default());
        }
        request_context.context(&self.vocabulary, |name| self.reads.context(name))
    }
}

/// The entities that a policy names and whose data it needs. Cedar needs an entity's data only to
/// read its attributes, or when it stands left of `in`.
fn looked_into(rule: &Rule) -> impl Iterator<Item = &EntityUID> {
    let all = rule.policy.non_scope_constraints().into_iter().flat_map(|c| c.subexpressions());
    let looked_into = all.filter_map(|expr| match expr.expr_kind() {
        ExprKind::BinaryApp { op: cedar_policy_core::ast::BinaryOp::In, arg1, .. } => {
            Some(arg1.as_ref())
        }
        _ => syntax::selection(expr).map(|(of, _)| of),
    });
    looked_into.flat_map(|expr| expr.subexpressions()).filter_map(syntax::literal)
}

#[cfg(test)]
mod tests;
