//! An endpoint's rules for fields and types, checked against its SDL where it has one.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use apollo_compiler::Name;
use apollo_compiler::ast::OperationType;
use indexmap::{IndexMap, IndexSet};

use super::argument::{self, Declared};
use super::sdl::{ROOTS, Sdl};
use super::spec::{EndpointSpec, IdForm, RuleSpec};
use crate::check::mapping::RuleSummary;
use crate::check::mapping::source::Source;
use crate::check::mapping::values::Bindings;
use crate::check::vocabulary::{INTROSPECT, Permission, Vocabulary};
use crate::common::input::yaml::{At, Report, Shorthand};
use crate::common::input::{Problem, did_you_mean};

#[derive(Clone)]
pub struct Rule {
    /// As written: `Type.field` or `Type`.
    pub name: Arc<str>,
    pub permissions: Vec<Arc<Permission>>,
    pub bindings: Bindings,
    pub is_public: bool,
    pub is_automatic: bool,
}

type ByName<T> = IndexMap<String, T>;

pub struct Rules {
    pub(super) sdl: Option<Sdl>,
    /// By object type and field. A rule for an interface is listed under each type that implements
    /// it.
    pub(super) fields: ByName<ByName<Vec<Arc<Rule>>>>,
    pub(super) types: HashMap<Name, Vec<Arc<Rule>>>,
    pub(super) introspection: Arc<Rule>,
    pub(super) websocket: Option<Rule>,
    pub(super) relay: Option<Relay>,
}

/// How Relay's `node` and `nodes` are checked.
pub struct Relay {
    pub ids: IdForm,
    /// The arguments of the type `ID` that are not global.
    pub plain: Vec<String>,
    /// Each of the two fields that the SDL has, with the argument that holds its ids.
    pub fields: Vec<(&'static str, Source)>,
    /// The rule for fetching each object type. A type that is not here cannot be fetched.
    pub types: BTreeMap<String, Arc<Rule>>,
}

impl Relay {
    pub fn has_global_ids(&self) -> bool {
        self.ids != IdForm::Plain
    }
}

pub(super) struct Compiler<'a> {
    pub vocabulary: &'a Vocabulary,
    pub report: &'a mut Report,
}

impl Rules {
    /// Compiles the rules that api.yaml writes out. The automatic ones are added afterwards.
    pub(super) fn compile(
        spec: &EndpointSpec,
        sdl: Option<Sdl>,
        vocabulary: &Vocabulary,
        report: &mut Report,
    ) -> Option<Self> {
        let mut compiler = Compiler { vocabulary, report };
        let introspection = match &spec.introspection {
            Some(rule) => compiler.without_arguments("__schema", rule),
            None => Rule::new("__schema", vec![vocabulary.permission(INTROSPECT).ok()?]),
        };
        let websocket = spec.websocket.as_ref().map(|rule| {
            compiler.forbid_public(
                rule,
                "a WebSocket allows every operation, so it needs a permission",
            );
            compiler.without_arguments("websocket", rule)
        });
        let (fields, types) = Default::default();
        let mut rules = Self {
            sdl,
            fields,
            types,
            introspection: Arc::new(introspection),
            websocket,
            relay: None,
        };
        // Where the SDL is broken, that is reported already, and checking against none would mislead.
        if rules.sdl.is_none() && !spec.schema.is_empty() {
            return None;
        }
        for (key, rule) in &spec.fields {
            let added = rules.add_field(key, rule, &mut compiler);
            compiler.report.check(key.node, added);
        }
        for (key, rule) in &spec.types {
            let added = rules.add_type(key, rule, &mut compiler);
            compiler.report.check(key.node, added);
        }
        Some(rules)
    }

    pub(super) fn root(&self, kind: OperationType) -> &str {
        let default_name =
            ROOTS.iter().find(|(root, _)| *root == kind).map_or("", |(_, name)| name);
        self.sdl.as_ref().and_then(|sdl| sdl.root(kind)).map_or(default_name, Name::as_str)
    }

    pub(super) fn is_root(&self, type_name: &str) -> bool {
        self.is_named_as_root(type_name)
            && !self.sdl.as_ref().is_some_and(|sdl| sdl.is_ordinary_type(type_name))
    }

    fn is_named_as_root(&self, type_name: &str) -> bool {
        ROOTS.iter().any(|(kind, _)| self.root(*kind) == type_name)
    }

    pub(super) fn for_field(&self, type_name: &str, field: &str) -> &[Arc<Rule>] {
        self.fields.get(type_name).and_then(|fields| fields.get(field)).map_or(&[], Vec::as_slice)
    }

    pub(super) fn for_type(&self, type_name: &str) -> &[Arc<Rule>] {
        self.types.get(type_name).map_or(&[], Vec::as_slice)
    }

    pub(super) fn insert(&mut self, type_name: &str, field: &str, rule: impl Into<Arc<Rule>>) {
        let fields = self.fields.entry(type_name.to_owned()).or_default();
        fields.entry(field.to_owned()).or_default().push(rule.into());
    }

    /// The argument that holds the ids, if this is Relay's `node` or `nodes`.
    pub(super) fn node_ids(&self, type_name: &str, field: &str) -> Option<&Source> {
        let (_, ids) = self.relay.as_ref()?.fields.iter().find(|(name, _)| *name == field)?;
        (type_name == self.root(OperationType::Query)).then_some(ids)
    }

    /// The rules for the types that `node` can fetch.
    pub(super) fn for_nodes(&self) -> impl Iterator<Item = &Arc<Rule>> {
        self.relay.iter().flat_map(|relay| relay.types.values())
    }

    /// The rules for fields, then types, nodes, introspection and WebSockets. A name comes once for
    /// each way in which its values are read.
    pub fn all(&self) -> Vec<&Rule> {
        let mut types: Vec<_> = self.types.values().flatten().collect();
        types.sort_by_key(|rule| &rule.name);
        let fields = self.fields.values().flat_map(ByName::values).flatten();
        let rules = fields
            .chain(types)
            .chain(self.for_nodes())
            .chain([&self.introspection])
            .map(AsRef::as_ref)
            .chain(&self.websocket);
        let written =
            |rule: &Rule| Vec::from_iter(rule.bindings.sources().map(|s| s.written.clone()));
        let unique: IndexMap<_, _> =
            rules.map(|rule| ((&rule.name, written(rule)), rule)).collect();
        unique.into_values().collect()
    }

    pub fn summaries(&self) -> Vec<RuleSummary<'_>> {
        let entry_rules = self.entry_rules();
        let summaries = self.all().into_iter().map(|rule| RuleSummary {
            name: &rule.name,
            permissions: &rule.permissions,
            bindings: &rule.bindings,
            is_public: rule.is_public,
            is_automatic: rule.is_automatic,
            is_entry: entry_rules.contains(&*rule.name),
            needs_coverage: rule.is_written_for_a_field_or_type(),
        });
        summaries.collect()
    }

    /// The names of the rules by which a request can enter a tenant: those of root fields, any other
    /// that names a tenant, and the one for WebSockets.
    fn entry_rules(&self) -> HashSet<&str> {
        let rules = self.fields.iter().flat_map(|(type_name, fields)| {
            let rules = fields.values().flatten().map(AsRef::as_ref);
            rules.filter(|rule: &&Rule| rule.bindings.tenant.is_some() || self.is_root(type_name))
        });
        let nodes = self.for_nodes().map(AsRef::as_ref);
        rules.chain(nodes).chain(&self.websocket).map(|rule| &*rule.name).collect()
    }

    /// Finds the fields that take one of these tenant arguments, but whose rule reads no tenant.
    /// Returns pairs of an argument and a field's name.
    pub fn fields_ignoring<'a>(&self, arguments: &IndexSet<&'a str>) -> Vec<(&'a str, String)> {
        let Some(sdl) = &self.sdl else { return Vec::new() };
        let mut ignoring = Vec::new();
        for (type_name, fields) in &self.fields {
            for (name, rules) in fields {
                let is_public_or_has_tenant =
                    rules.iter().any(|rule| rule.is_public || rule.bindings.tenant.is_some());
                let Some(field) = sdl.field(type_name, name).filter(|_| !is_public_or_has_tenant)
                else {
                    continue;
                };
                let has =
                    |written: &&&str| argument::locate(written, false, Some((sdl, field))).is_ok();
                ignoring.extend(
                    arguments.iter().filter(has).map(|arg| (*arg, format!("{type_name}.{name}"))),
                );
            }
        }
        ignoring
    }

    fn add_field(
        &mut self,
        key: &str,
        spec: &At<Shorthand<RuleSpec>>,
        compiler: &mut Compiler,
    ) -> Result<(), Problem> {
        let parts = key
            .split_once('.')
            .filter(|(a, b)| Name::is_valid_syntax(a) && Name::is_valid_syntax(b));
        let (written_type, field) = parts.ok_or_else(|| {
            Problem::error(format!("`{key}` is not a field"))
                .help("write Type.field, such as Query.task")
        })?;
        if field.starts_with("__") {
            return Err(Problem::error(
                "`__typename` is free, and the rest is set by `introspection`",
            ));
        }
        // `Query` means the query root under any name, unless the SDL has another type called that.
        let is_declared =
            self.sdl.as_ref().is_some_and(|sdl| sdl.possible_types(written_type).is_some());
        let root =
            ROOTS.iter().find(|(_, default_name)| *default_name == written_type && !is_declared);
        let type_name = root.map_or(written_type, |(kind, _)| self.root(*kind)).to_owned();
        if !self.is_named_as_root(&type_name) {
            compiler
                .forbid_public(spec, "only a root field can be public; a nested one needs no rule");
        }
        let Some(sdl) = &self.sdl else {
            if !self.is_root(&type_name) {
                return Err(needs_sdl(key).maybe_help(misspelt_root(written_type)));
            }
            self.insert(&type_name, field, compiler.with_arguments(key, spec, None));
            return Ok(());
        };
        let objects = object_types_of(sdl, &type_name)?;
        let declared = sdl.field(&type_name, field).ok_or_else(|| {
            Problem::error(format!("the SDL has no `{key}`"))
                .maybe_help(did_you_mean(field, sdl.field_names(&type_name)))
        })?;
        let rule = compiler.with_arguments(key, spec, Some((sdl, declared)));
        // The rule is compiled again for each object type, because the server uses the argument
        // defaults of the type that resolves the field.
        let for_object = |object: &Name| {
            let definition = Some((sdl, sdl.field(object, field).unwrap_or(declared)));
            let mut bindings = rule.bindings.clone();
            let values = bindings.values.iter_mut().map(|binding| &mut binding.source);
            for source in values.chain(&mut bindings.tenant) {
                *source = argument::compile(&source.written, source.optional, definition)?;
            }
            Ok((
                object.clone(),
                Rule {
                    bindings,
                    is_public: rule.is_public,
                    ..Rule::new(key, rule.permissions.clone())
                },
            ))
        };
        // Object types whose arguments come out the same share one rule.
        let mut distinct: Vec<Arc<Rule>> = Vec::new();
        for (object, rule) in objects.iter().map(for_object).collect::<Result<Vec<_>, Problem>>()? {
            let same = distinct.iter().find(|known| known.bindings == rule.bindings).cloned();
            let rule = same.unwrap_or_else(|| Arc::new(rule));
            distinct.push(rule.clone());
            self.insert(&object, field, rule);
        }
        Ok(())
    }

    fn add_type(
        &mut self,
        key: &str,
        spec: &At<Shorthand<RuleSpec>>,
        compiler: &mut Compiler,
    ) -> Result<(), Problem> {
        compiler.forbid_public(spec, "a type without a rule is open already");
        let rule = Arc::new(compiler.without_arguments(key, spec));
        for object in object_types_of(self.sdl.as_ref().ok_or_else(|| needs_sdl(key))?, key)? {
            self.types.entry(object.clone()).or_default().push(rule.clone());
        }
        Ok(())
    }
}

impl Rule {
    fn is_written_for_a_field_or_type(&self) -> bool {
        !self.is_automatic
            && !self.permissions.is_empty()
            && !matches!(&*self.name, "__schema" | "websocket")
    }

    pub(super) fn new(name: &str, permissions: Vec<Arc<Permission>>) -> Self {
        Self {
            name: name.into(),
            permissions,
            bindings: Bindings::default(),
            is_public: false,
            is_automatic: false,
        }
    }
}

impl Compiler<'_> {
    fn with_arguments(
        &mut self,
        name: &str,
        spec: &At<Shorthand<RuleSpec>>,
        field: Declared,
    ) -> Rule {
        let kinds = [spec.public, spec.authenticated, !spec.permission.is_empty()];
        if kinds.into_iter().filter(|is_set| *is_set).count() != 1 {
            self.report.error(
                spec.node,
                "a rule needs one of `permission`, `authenticated: true` and `public: true`",
            );
        } else if spec.permission.is_empty() && !spec.binding_specs().is_empty() {
            let message =
                "only a rule with a permission takes an id or tenant, attributes or context";
            self.report.error(spec.node, message);
        }
        let permissions = self.vocabulary.resolve(&spec.permission, self.report);
        let source = |written: &str, optional| argument::compile(written, optional, field);
        let bindings = Bindings::compile(
            spec.binding_specs(),
            &permissions,
            (self.vocabulary, self.report),
            source,
        );
        Rule { bindings, is_public: spec.public, ..Rule::new(name, permissions) }
    }

    pub fn without_arguments(&mut self, name: &str, spec: &At<Shorthand<RuleSpec>>) -> Rule {
        if !spec.binding_specs().is_empty() {
            self.report.error(
                spec.node,
                "only a field has arguments to take an id, a tenant or other values from",
            );
        }
        self.with_arguments(name, spec, None)
    }

    pub fn forbid_public(&mut self, spec: &At<Shorthand<RuleSpec>>, why: &str) {
        if spec.public {
            self.report.error(spec.node, why);
        }
    }
}

pub(super) fn object_types_of<'s>(sdl: &'s Sdl, type_name: &str) -> Result<&'s [Name], Problem> {
    sdl.possible_types(type_name).ok_or_else(|| {
        Problem::error(format!("the SDL has no object, interface or union `{type_name}`"))
            .maybe_help(did_you_mean(type_name, sdl.composite_names().map(Name::as_str)))
    })
}

fn needs_sdl(key: &str) -> Problem {
    Problem::error(format!("`{key}` is not a root field, so protecting it needs the API's SDL"))
        .help("name the SDL file under `schema`")
}

fn misspelt_root(written: &str) -> Option<String> {
    did_you_mean(written, ROOTS.map(|(_, name)| name))
        .filter(|hint| hint.starts_with("did you mean"))
}
