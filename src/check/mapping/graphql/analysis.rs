//! Finds every rule that can apply to an operation, whatever its variables and directives say.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::rc::Rc;
use std::sync::Arc;

use apollo_compiler::Name;
use apollo_compiler::ast::{Field, OperationDefinition, OperationType, Selection};

use super::document::Document;
use super::literal::{from_literal, from_pairs, refuse_prototype};
use super::rules::{Rule, Rules};
use super::sdl::Sdl;
use super::spec::Limits;
use super::{invalid, over_limit};
use crate::check::mapping::UncheckedField;
use crate::check::mapping::source::Source;
use crate::check::mapping::tree::Value;
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::excerpt;

/// All that is needed of a document to decide on any later request that sends it.
pub struct Analysis {
    pub kind: OperationType,
    pub name: Option<Name>,
    /// Each declared variable, with its default.
    pub variables: HashMap<String, Option<Value>>,
    pub uses: Vec<RuleUse>,
    pub nodes: Vec<NodeUse>,
    /// A root field that needs no permission, and so must not run in a tenant that another field
    /// names.
    pub unchecked: Option<UncheckedField>,
}

/// One occurrence of a field that has a rule.
pub struct RuleUse {
    pub rule: Arc<Rule>,
    /// The field's arguments, or null if the rule reads none.
    pub arguments: Arc<Value>,
}

/// One occurrence of Relay's `node` or `nodes`.
pub struct NodeUse {
    pub name: Arc<str>,
    pub ids: Source,
    pub arguments: Arc<Value>,
    /// With plain ids: the rules of the types from which the query selects more than the id.
    pub selected: Vec<Arc<Rule>>,
}

impl Analysis {
    pub fn of(
        document: &Document,
        operation: &OperationDefinition,
        rules: &Rules,
        limits: Limits,
    ) -> Result<Self, Refusal> {
        let mut variables = HashMap::new();
        for variable in &operation.variables {
            refuse_prototype(&variable.name)?;
            let default =
                variable.default_value.as_ref().map(|value| from_literal(value, document.text));
            if variables.insert(variable.name.to_string(), default.transpose()?).is_some() {
                return Err(invalid("a variable is declared twice"));
            }
        }
        let mut walk = Walk {
            document,
            rules,
            limits,
            uses: Vec::new(),
            nodes: Vec::new(),
            current_node: NodeSelections::default(),
            rules_without_arguments: HashSet::new(),
            visited: HashSet::new(),
            arguments: HashMap::new(),
            recorded: HashSet::new(),
            walked_nodes: HashSet::new(),
            steps: Steps::default(),
            unchecked_roots: Vec::new(),
        };
        walk.selections(
            &operation.selection_set,
            Parent::Root(rules.root(operation.operation_type)),
        )?;
        Ok(Self {
            kind: operation.operation_type,
            name: operation.name.clone(),
            variables,
            unchecked: walk.unchecked(operation.operation_type),
            uses: walk.uses,
            nodes: walk.nodes,
        })
    }

    /// Roughly the memory that this takes, for bounding caches.
    pub fn weight(&self) -> usize {
        let defaults = self
            .variables
            .iter()
            .map(|(name, v)| name.len() + 100 + v.as_ref().map_or(0, Value::weight));
        let uses =
            self.uses.iter().map(|rule_use| size_of::<RuleUse>() + rule_use.arguments.weight());
        let nodes =
            self.nodes.iter().map(|node| 500 + node.arguments.weight() + 8 * node.selected.len());
        400 + self.name.as_ref().map_or(0, |name| 2 * name.len())
            + defaults.chain(uses).chain(nodes).sum::<usize>()
    }
}

/// What a selection set selects from.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Parent<'a> {
    /// The operation's own level, where a fragment counts whatever its type condition says.
    Root(&'a str),
    /// One of a set of object types, by its position in [`Steps::sets`].
    OneOf(usize),
    /// The same, directly below Relay's `node`. The types' own rules are then applied by id instead.
    Node(usize),
    /// Below a root field, with no SDL to say what is there.
    Unknown,
}

/// What selecting one field from one parent leads to.
struct Step<'a> {
    rules: Vec<&'a Arc<Rule>>,
    /// The field's rule, if it is a root field that needs no permission of its own.
    unchecked_root: Option<&'a Rule>,
    /// The argument that holds the ids, if the field is Relay's `node` or `nodes`.
    node_ids: Option<&'a Source>,
    below: Parent<'a>,
}

/// What has been seen directly below one `node`.
#[derive(Default)]
struct NodeSelections<'a> {
    /// The parents from which a field other than `id` is selected.
    parents: indexmap::IndexSet<Parent<'a>>,
    /// A fragment must be walked again for each `node`, since each has its own ids.
    visited: HashSet<(&'a Name, Parent<'a>)>,
}

/// Caches each step, so that an interface with many types is resolved once, however often a
/// document selects from it.
#[derive(Default)]
struct Steps<'a> {
    sets: indexmap::IndexSet<BTreeSet<&'a str>>,
    fields: HashMap<(Parent<'a>, &'a str), Rc<Step<'a>>>,
    conditions: HashMap<(Parent<'a>, &'a str), Parent<'a>>,
}

/// The state of one pass over an operation's selections.
struct Walk<'a> {
    document: &'a Document<'a>,
    rules: &'a Rules,
    limits: Limits,
    uses: Vec<RuleUse>,
    nodes: Vec<NodeUse>,
    current_node: NodeSelections<'a>,
    /// The rules seen so far that read no argument. Each of them is recorded only once.
    rules_without_arguments: HashSet<&'a str>,
    /// A fragment needs the same rules whenever it has the same parent, so it is walked once for
    /// each.
    visited: HashSet<(&'a Name, Parent<'a>)>,
    /// Each field's arguments, converted once, although a fragment may be walked many times.
    arguments: HashMap<*const Field, Arc<Value>>,
    recorded: HashSet<(*const Field, *const Rule)>,
    walked_nodes: HashSet<(*const Field, Parent<'a>)>,
    steps: Steps<'a>,
    /// The rules of the selected root fields that need no permission.
    unchecked_roots: Vec<&'a Rule>,
}

impl<'a> Walk<'a> {
    /// Picks the root field that ties the request to the caller's own tenant, preferring one that
    /// is not public. A public query does not, unless a field that is only `authenticated` is
    /// selected too.
    fn unchecked(&self, kind: OperationType) -> Option<UncheckedField> {
        let is_mutation = kind == OperationType::Mutation;
        let needs_only_a_caller = |rule: &Rule| !rule.is_public && rule.permissions.is_empty();
        let has_authenticated_rule =
            self.uses.iter().any(|rule_use| needs_only_a_caller(&rule_use.rule));
        let mut roots =
            self.unchecked_roots.iter().filter(|_| is_mutation || has_authenticated_rule);
        let root = roots.clone().find(|rule| !rule.is_public).or_else(|| roots.next())?;
        Some(UncheckedField { name: root.name.clone(), is_mutation })
    }

    fn selections(
        &mut self,
        selections: &'a [Selection],
        parent: Parent<'a>,
    ) -> Result<(), Refusal> {
        for selection in selections {
            match selection {
                Selection::Field(field) => self.field(field, parent)?,
                Selection::InlineFragment(inline) => {
                    let narrowed = self.narrow(parent, inline.type_condition.as_ref())?;
                    self.selections(&inline.selection_set, narrowed)?;
                }
                Selection::FragmentSpread(spread) => {
                    let fragment = self.document.fragment(&spread.fragment_name)?;
                    let narrowed = self.narrow(parent, Some(&fragment.type_condition))?;
                    let visited = match narrowed {
                        Parent::Node(_) => &mut self.current_node.visited,
                        _ => &mut self.visited,
                    };
                    if visited.insert((&fragment.name, narrowed)) {
                        self.selections(&fragment.selection_set, narrowed)?;
                    }
                }
            }
        }
        Ok(())
    }

    fn field(&mut self, field: &'a Field, parent: Parent<'a>) -> Result<(), Refusal> {
        match field.name.as_str() {
            "__typename" => Ok(()),
            // What lies below describes the schema, and runs none of the API's resolvers.
            "__schema" | "__type" => self.record(&self.rules.introspection, field),
            name => {
                let step = self.steps.field(parent, name, self.rules)?;
                self.unchecked_roots.extend(step.unchecked_root);
                for rule in &step.rules {
                    self.record(rule, field)?;
                }
                if matches!(parent, Parent::Node(_)) && name != "id" {
                    self.current_node.parents.insert(parent);
                }
                match step.node_ids {
                    Some(ids) => self.node(field, ids, step.below),
                    None => self.selections(&field.selection_set, step.below),
                }
            }
        }
    }

    fn node(&mut self, field: &'a Field, ids: &Source, below: Parent<'a>) -> Result<(), Refusal> {
        if !self.walked_nodes.insert((field, below)) {
            return Ok(());
        }
        let outer = std::mem::take(&mut self.current_node);
        self.selections(&field.selection_set, below)?;
        let parents = std::mem::replace(&mut self.current_node, outer).parents;
        let mut selected = Vec::new();
        if let Some(relay) = self.rules.relay.as_ref().filter(|relay| !relay.has_global_ids()) {
            for name in BTreeSet::from_iter(parents.iter().flat_map(|p| self.steps.types(*p))) {
                let no_rule = || unmapped(name, "`node` has no rule for the type");
                selected.push(relay.types.get(name).ok_or_else(no_rule)?.clone());
            }
        }
        let name = format!("{}.{}", self.rules.root(OperationType::Query), field.name).into();
        let arguments = self.arguments(field)?;
        self.nodes.push(NodeUse { name, ids: ids.clone(), arguments, selected });
        if self.nodes.len() > self.limits.accesses {
            return Err(over_limit("accesses", self.limits.accesses));
        }
        Ok(())
    }

    fn arguments(&mut self, field: &Field) -> Result<Arc<Value>, Refusal> {
        let pairs = field.arguments.iter().map(|argument| (&argument.name, &argument.value));
        Ok(match self.arguments.entry(field) {
            Entry::Occupied(known) => known.get().clone(),
            Entry::Vacant(new) => new.insert(from_pairs(pairs, self.document.text)?.into()).clone(),
        })
    }

    /// Notes that `rule` applies to `field`.
    fn record(&mut self, rule: &'a Arc<Rule>, field: &Field) -> Result<(), Refusal> {
        let arguments = if !rule.bindings.is_empty() {
            if !self.recorded.insert((field, Arc::as_ptr(rule))) {
                return Ok(());
            }
            self.arguments(field)?
        } else if !rule.is_public && self.rules_without_arguments.insert(&rule.name) {
            Arc::new(Value::Null)
        } else {
            return Ok(());
        };
        self.uses.push(RuleUse { rule: rule.clone(), arguments });
        if self.uses.len() > self.limits.accesses {
            return Err(over_limit("accesses", self.limits.accesses));
        }
        Ok(())
    }

    fn narrow(
        &mut self,
        parent: Parent<'a>,
        condition: Option<&'a Name>,
    ) -> Result<Parent<'a>, Refusal> {
        match (parent, condition, &self.rules.sdl) {
            (Parent::OneOf(_) | Parent::Node(_), Some(condition), Some(sdl)) => {
                self.steps.narrow(parent, condition, sdl)
            }
            _ => Ok(parent),
        }
    }
}

impl<'a> Steps<'a> {
    fn types(&self, parent: Parent<'a>) -> Vec<&'a str> {
        match parent {
            Parent::Root(name) => vec![name],
            Parent::OneOf(set) | Parent::Node(set) => {
                self.sets.get_index(set).into_iter().flatten().copied().collect()
            }
            Parent::Unknown => Vec::new(),
        }
    }

    fn one_of(&mut self, types: BTreeSet<&'a str>, is_node: bool) -> Parent<'a> {
        let (set, _) = self.sets.insert_full(types);
        if is_node { Parent::Node(set) } else { Parent::OneOf(set) }
    }

    fn narrow(
        &mut self,
        parent: Parent<'a>,
        condition: &'a str,
        sdl: &'a Sdl,
    ) -> Result<Parent<'a>, Refusal> {
        if let Some(cached) = self.conditions.get(&(parent, condition)) {
            return Ok(*cached);
        }
        let possible = sdl
            .possible_types(condition)
            .ok_or_else(|| unmapped(condition, "the SDL has no such type"))?;
        let possible: BTreeSet<_> = possible.iter().map(Name::as_str).collect();
        let both: BTreeSet<_> =
            self.types(parent).into_iter().filter(|name| possible.contains(name)).collect();
        // A fragment that cannot apply by our SDL may apply on a newer server, so it still counts.
        let narrowed = self.one_of(
            if both.is_empty() { possible } else { both },
            matches!(parent, Parent::Node(_)),
        );
        self.conditions.insert((parent, condition), narrowed);
        Ok(narrowed)
    }

    fn field(
        &mut self,
        parent: Parent<'a>,
        name: &'a str,
        rules: &'a Rules,
    ) -> Result<Rc<Step<'a>>, Refusal> {
        if let Some(cached) = self.fields.get(&(parent, name)) {
            return Ok(cached.clone());
        }
        let types = self.types(parent);
        let node_ids = types.iter().find_map(|type_name| rules.node_ids(type_name, name));
        if node_ids.is_some() && types.len() > 1 {
            return Err(unmapped(
                name,
                "only some of the types here have Relay's field of this name",
            ));
        }
        let mut applicable = Vec::new();
        let mut returned = BTreeSet::new();
        let mut unchecked_root = None;
        for type_name in &types {
            let field_rules = rules.for_field(type_name, name);
            let definition = rules.sdl.as_ref().map(|sdl| sdl.field(type_name, name));
            let is_root = matches!(parent, Parent::Root(_)) || rules.is_root(type_name);
            // A field of a root type needs a rule even when it is nested, as where a mutation's
            // payload has a `query` field.
            if field_rules.is_empty()
                && is_root
                && (types.len() == 1 || definition.flatten().is_some())
            {
                return Err(unmapped(&format!("{type_name}.{name}"), "the root field has no rule"));
            }
            if is_root
                && node_ids.is_none()
                && field_rules.iter().all(|rule| rule.permissions.is_empty())
            {
                unchecked_root = unchecked_root.or(field_rules.first().map(Arc::as_ref));
            }
            if let Some(definition) = definition.flatten() {
                returned.insert(definition.ty.inner_named_type().as_str());
            }
            applicable.extend(field_rules);
            if !matches!(parent, Parent::Node(_)) {
                applicable.extend(rules.for_type(type_name));
            }
        }
        let Some(sdl) = &rules.sdl else {
            return Ok(Rc::new(Step {
                rules: applicable,
                unchecked_root,
                node_ids,
                below: Parent::Unknown,
            }));
        };
        // The server may know a field that our SDL lacks, and it could lead anywhere.
        if returned.is_empty() {
            return Err(unmapped(name, "the SDL has no such field here"));
        }
        let mut below = BTreeSet::new();
        below.extend(
            returned.iter().filter_map(|name| sdl.possible_types(name)).flatten().map(Name::as_str),
        );
        // If every type that the field can return has a rule, those rules apply to the field
        // itself. Even `{ __typename }` would tell how many such objects there are.
        if node_ids.is_none() && below.iter().all(|type_name| !rules.for_type(type_name).is_empty())
        {
            applicable.extend(below.iter().flat_map(|type_name| rules.for_type(type_name)));
        }
        let mut seen = HashSet::new();
        applicable.retain(|rule| seen.insert(Arc::as_ptr(rule)));
        let below = self.one_of(below, node_ids.is_some());
        let step = Rc::new(Step { rules: applicable, unchecked_root, node_ids, below });
        self.fields.insert((parent, name), step.clone());
        Ok(step)
    }
}

pub fn unmapped(name: &str, why: &'static str) -> Refusal {
    Reason::UnmappedField.because(why).about_field(Some(excerpt(name, 200).into()))
}
