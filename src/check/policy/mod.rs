//! Cedar over a compiled bundle. No other module knows Cedar's types.

mod compile;
mod context;
mod cross_tenant;
mod data;
mod entity_file;
mod evaluate;
mod explain;
mod index;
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
mod usage;
mod values;

use std::sync::Arc;

use cedar_policy_core::ast::{Entity, EntityUID, ExprKind};

use crate::check::vocabulary::Vocabulary;
use crate::common::input::{Problems, SourceFile};
use crate::common::refusal::Refusal;
pub use compile::parse;
pub use context::{Context, RequestContext};
use data::Data;
pub use evaluate::Verdict;
pub use explain::Explanation;
use index::Index;
use listed::Listed;
pub use partial::Certainty;
pub use principal::{Entry, Holdings, Principal};
use reads::Reads;
use remembered::Remembered;
pub use rule::Rule;
pub use schema::schema_text;
use scopes::ScopeTests;
use values::Types;

pub struct Policies {
    vocabulary: Arc<Vocabulary>,
    types: Types,
    rules: Vec<Rule>,
    index: Index,
    reads: Reads,
    data: Data,
    /// The Cedar action of each permission, by the permission's index.
    actions: Vec<Arc<Entity>>,
    /// For each rule, the entities that its condition names and may look into.
    named_entities: Vec<Vec<EntityUID>>,
    remembered: Remembered,
    scope_tests: ScopeTests,
}

impl Policies {
    /// The result may be used only if no error was added to `problems`.
    pub fn compile(
        rules: Vec<Rule>,
        entities: Option<&SourceFile>,
        vocabulary: Arc<Vocabulary>,
        problems: &mut Problems,
    ) -> Option<Self> {
        let types = problems.keep(Types::new(&vocabulary))?;
        let schema = problems.keep(schema::parse(&schema_text(&vocabulary)))?;
        compile::validate(&rules, schema, &vocabulary, &types, problems);
        let data = problems.keep(Data::load(entities, &vocabulary, &types))?;
        let actions = vocabulary
            .permissions
            .keys()
            .map(|name| data.get(&types.action(name)).map(Listed::to_entity));
        Some(Self {
            actions: actions.collect::<Option<_>>()?,
            named_entities: rules.iter().map(|rule| named_entities(rule, &data)).collect(),
            index: Index::of(&rules),
            reads: Reads::of(&rules),
            remembered: Remembered::default(),
            scope_tests: ScopeTests::of(&rules),
            vocabulary,
            types,
            rules,
            data,
        })
    }

    pub fn rules(&self) -> &[Rule] {
        &self.rules
    }

    /// Whether any policy may read this field of `context`.
    pub fn may_read_context(&self, name: &str) -> bool {
        self.reads.context(name)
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
fn named_entities(rule: &Rule, data: &Data) -> Vec<EntityUID> {
    let all = rule.policy.non_scope_constraints().into_iter().flat_map(|c| c.subexpressions());
    let looked_into = all.filter_map(|expr| match expr.expr_kind() {
        ExprKind::BinaryApp { op: cedar_policy_core::ast::BinaryOp::In, arg1, .. } => {
            Some(arg1.as_ref())
        }
        _ => syntax::selection(expr).map(|(of, _)| of),
    });
    let literals = looked_into.flat_map(|expr| expr.subexpressions()).filter_map(syntax::literal);
    literals.filter(|uid| data.get(uid).is_some()).cloned().collect()
}

#[cfg(test)]
mod tests;
