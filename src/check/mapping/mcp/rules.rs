//! An endpoint's rules for tools, prompts, resources and methods.

use std::collections::HashSet;
use std::sync::Arc;

use indexmap::IndexMap;

use super::operation::{NAMING_METHODS, SESSION_METHODS};
use super::spec::{McpRuleSpec, McpSpec};
use super::tool_list::{Tool, ToolList};
use super::uri_template::{UriTemplate, folded};
use crate::check::mapping::RuleSummary;
use crate::check::mapping::source::Source;
use crate::check::mapping::tree::Step;
use crate::check::mapping::values::{Bindings, document};
use crate::check::vocabulary::{AttributeType, Field, Permission, Vocabulary};
use crate::common::input::yaml::{At, Report, Shorthand};
use crate::common::input::{Problem, did_you_mean};

pub struct Rule {
    /// As the log names it, such as `tool get_task`.
    pub name: Arc<str>,
    /// Empty if any authenticated caller may pass.
    pub permissions: Vec<Arc<Permission>>,
    pub bindings: Bindings,
}

type ByName = IndexMap<String, Rule, foldhash::fast::RandomState>;

pub struct Rules {
    pub tools: ByName,
    pub prompts: ByName,
    /// The resources whose URI has no variable.
    pub fixed_resources: ByName,
    /// The same URIs as the most lenient server would read them.
    pub folded_uris: HashSet<String>,
    /// By the template as it is written.
    pub templates: IndexMap<String, (UriTemplate, Rule)>,
    /// Those that api.yaml lists under `methods`.
    pub methods: ByName,
    /// For all that has no method of its own in `session_methods`: notifications, replies, GET and DELETE.
    pub session: Rule,
    /// Copies of `session`, so that the log names the method.
    pub session_methods: ByName,
}

struct Compiler<'a> {
    vocabulary: &'a Vocabulary,
    report: &'a mut Report,
    /// Whether the URL or a header names the tenant.
    has_tenant: bool,
}

type Spec = At<Shorthand<McpRuleSpec>>;

impl Rules {
    pub fn compile(
        spec: &McpSpec,
        tool_list: Option<&ToolList>,
        vocabulary: &Vocabulary,
        report: &mut Report,
    ) -> Self {
        let mut compiler = Compiler { vocabulary, report, has_tenant: spec.tenant.is_some() };
        let session = compiler.session(spec);
        let without_bindings = |name: String| Rule {
            name: name.into(),
            permissions: session.clone(),
            bindings: Bindings::default(),
        };
        let for_method = |name: &str| (name.to_owned(), without_bindings(format!("method {name}")));
        let mut rules = Self {
            tools: ByName::default(),
            prompts: ByName::default(),
            fixed_resources: ByName::default(),
            folded_uris: HashSet::new(),
            templates: IndexMap::new(),
            methods: ByName::default(),
            session: without_bindings("session".to_owned()),
            session_methods: SESSION_METHODS.into_iter().map(for_method).collect(),
        };
        for (name, rule) in &spec.tools {
            rules.tools.insert(name.value.clone(), compiler.tool(name, rule, tool_list));
        }
        for (name, rule) in &spec.prompts {
            rules.prompts.insert(name.value.clone(), compiler.prompt(name, rule, tool_list));
        }
        for (uri, rule) in &spec.resources {
            let added = rules.add_resource(uri, rule, &mut compiler);
            compiler.report.check(uri.node, added);
        }
        for uri in tool_list.iter().flat_map(|list| list.resources.keys()) {
            if let Some(problem) = rules.warning_if_left_to_another(uri) {
                compiler.report.add(spec.path.node, problem);
            }
        }
        for (name, rule) in &spec.methods {
            rules.methods.insert(name.value.clone(), compiler.method(name, rule));
        }
        rules
    }

    /// The rules that api.yaml writes out, and then `session`.
    pub fn all(&self) -> impl Iterator<Item = &Rule> {
        let templates = self.templates.values().map(|(_, rule)| rule);
        (self.tools.values().chain(self.fixed_resources.values()).chain(templates))
            .chain(self.prompts.values().chain(self.methods.values()))
            .chain([&self.session])
    }

    /// The rule that now decides what the log has under this name.
    pub fn named(&self, name: &str) -> Option<&Rule> {
        match name.split_once(' ') {
            Some(("tool", name)) => self.tools.get(name),
            Some(("prompt", name)) => self.prompts.get(name),
            Some(("resource", uri)) => {
                self.fixed_resources.get(uri).or(self.templates.get(uri).map(|(_, rule)| rule))
            }
            Some(("method", name)) => self.for_method(name, false),
            _ => Some(&self.session).filter(|session| *session.name == *name),
        }
    }

    pub fn for_method(&self, method: &str, has_id: bool) -> Option<&Rule> {
        let is_notification = !has_id
            && method.strip_prefix("notifications/").is_some_and(|rest| {
                rest.split('/').all(|part| crate::common::text::is_name(part, b"_-"))
            });
        let rule = self.methods.get(method).or_else(|| self.session_methods.get(method));
        rule.or(is_notification.then_some(&self.session))
    }

    pub fn is_for_session(&self, rule: &Rule) -> bool {
        self.session_methods.values().chain([&self.session]).any(|own| std::ptr::eq(own, rule))
    }

    /// A server's resource that has no rule is not denied if a template with a rule fits its URIs.
    fn warning_if_left_to_another(&self, listed: &str) -> Option<Problem> {
        let template = listed.contains('{').then(|| UriTemplate::parse(listed).ok()).flatten();
        let uri = template.map_or(listed.to_owned(), |template| template.expand(|_| "1"));
        let has_rule = self.named(&format!("resource {listed}")).is_some();
        let (other, _) =
            self.templates.iter().find(|(_, (t, _))| !has_rule && t.may_match(&uri))?;
        let message = format!("the server's `{listed}` has no rule, so that of `{other}` decides");
        Some(Problem::warning(message).help("give it a rule of its own"))
    }

    fn add_resource(
        &mut self,
        uri: &str,
        spec: &Spec,
        compiler: &mut Compiler,
    ) -> Result<(), Problem> {
        let template = uri.contains(['{', '}']).then(|| UriTemplate::parse(uri)).transpose()?;
        let names = || template.iter().flat_map(UriTemplate::names);
        let rule = compiler.rule(format!("resource {uri}"), spec, "uri", |source| {
            let name = source.written.trim_start_matches("uri.");
            let unknown = || Problem::error(format!("the URI has no `{{{name}}}`"));
            let is_known = names().any(|known| known == name);
            is_known.then_some(()).ok_or_else(|| unknown().maybe_help(did_you_mean(name, names())))
        });
        if let Some(template) = template {
            self.templates.insert(uri.to_owned(), (template, rule));
        } else if !uri.contains(':') {
            return Err(Problem::error(format!("`{uri}` does not start with a scheme")));
        } else if !self.folded_uris.insert(folded(uri)) {
            return Err(Problem::error("an earlier URI differs from this only in its spelling"));
        } else {
            self.fixed_resources.insert(uri.to_owned(), rule);
        }
        Ok(())
    }
}

impl Rule {
    pub fn summary(&self) -> RuleSummary<'_> {
        RuleSummary {
            name: &self.name,
            permissions: &self.permissions,
            bindings: &self.bindings,
            is_public: false,
            is_automatic: false,
            is_entry: true,
            needs_coverage: !self.permissions.is_empty() && &*self.name != "session",
        }
    }
}

const UNCHECKED_TENANT: &str = "with no policy to check it, any caller could name any tenant";

impl Compiler<'_> {
    fn session(&mut self, spec: &McpSpec) -> Vec<Arc<Permission>> {
        match (&spec.session, &spec.tenant) {
            (Some(names), _) if names.is_empty() => {
                self.report.error(names.node, "name a permission, or leave `session` out");
            }
            (None, Some(tenant)) => {
                let problem = Problem::error("an endpoint with a `tenant` needs a `session`");
                self.report.add(tenant.from.node, problem.help(UNCHECKED_TENANT));
            }
            _ => {}
        }
        self.vocabulary.resolve(spec.session.as_ref().map_or(&[], |names| names), self.report)
    }

    fn tool(&mut self, name: &At<String>, spec: &Spec, tool_list: Option<&ToolList>) -> Rule {
        let tool = tool_list.and_then(|list| list.tools.get(name.as_str()));
        if let (Some(list), None) = (tool_list, tool) {
            let problem = Problem::warning(format!("the saved list has no tool `{name}`"));
            self.report.add(name.node, problem.maybe_help(did_you_mean(name, list.tools.keys())));
        }
        let argument = |source: &Source| Some(tool?.argument(&source.field()?.steps));
        let check = |source: &Source| argument(source).transpose().map(drop);
        let rule = self.rule(format!("tool {name}"), spec, "args", check);
        for source in rule.bindings.sources() {
            let Some(Ok(argument)) = argument(source) else { continue };
            let written = &source.written;
            let warning = match (source.optional, argument.is_required) {
                (true, _) if argument.has_default() => {
                    Problem::warning(format!("policies do not see the default of `{written}`"))
                        .help("take `optional` out, so that a call must give the value")
                }
                (false, false) if !argument.has_default() => {
                    Problem::warning(format!("a call that leaves `{written}` out gets a 400"))
                        .help(format!("to accept it, write {{from: {written}, optional: true}}"))
                }
                _ => continue,
            };
            self.report.add(name.node, warning);
        }
        for (tool, binding) in
            tool.iter().flat_map(|t| rule.bindings.values.iter().map(move |b| (t, b)))
        {
            let steps = binding.source.field().map(|field| field.steps.clone());
            self.record_fields(name, tool, &mut steps.unwrap_or_default(), &binding.kind);
        }
        rule
    }

    /// A field that the tool does not have, or fills in itself, would switch a `forbid` off.
    fn record_fields(
        &mut self,
        name: &At<String>,
        tool: &Tool,
        path: &mut Vec<Step>,
        kind: &AttributeType,
    ) {
        let fields = match kind {
            AttributeType::Set(element) => return self.record_fields(name, tool, path, element),
            AttributeType::Record(fields) => fields,
            _ => return,
        };
        for (field, Field { kind, is_required }) in fields.iter() {
            path.push(Step::named(field));
            if let Some(argument) = self.report.check(name.node, tool.argument(path)) {
                if !is_required && argument.has_default() {
                    let problem =
                        Problem::warning(format!("policies do not see the default of `{field}`"));
                    self.report
                        .add(name.node, problem.help("make that field of the record required"));
                }
                self.record_fields(name, tool, path, kind);
            }
            path.pop();
        }
    }

    fn prompt(&mut self, name: &str, spec: &Spec, tool_list: Option<&ToolList>) -> Rule {
        let listed = tool_list.and_then(|list| list.prompts.get(name));
        self.rule(format!("prompt {name}"), spec, "args", |source| {
            let Some(arguments) = listed else { return Ok(()) };
            let wanted = source.written.trim_start_matches("args.");
            let names = || arguments.iter().map(|(name, _)| name);
            let unknown = || Problem::error(format!("`{name}` has no argument `{wanted}`"));
            let is_known = names().any(|known| known == wanted);
            is_known
                .then_some(())
                .ok_or_else(|| unknown().maybe_help(did_you_mean(wanted, names())))
        })
    }

    fn method(&mut self, name: &At<String>, spec: &Spec) -> Rule {
        if NAMING_METHODS.contains(&name.as_str()) {
            let problem = Problem::error(format!("`{name}` is judged by what it names"));
            self.report.add(name.node, problem.help("use `tools`, `resources` or `prompts`"));
        }
        self.rule(format!("method {name}"), spec, "params", |_| Ok(()))
    }

    /// Its sources must start with `root`, and pass `check`.
    fn rule(
        &mut self,
        name: String,
        spec: &Spec,
        root: &str,
        check: impl Fn(&Source) -> Result<(), Problem>,
    ) -> Rule {
        let fault = match (spec.authenticated, spec.permission.is_empty()) {
            (true, false) | (false, true) => {
                Some(Problem::error("a rule needs either `permission` or `authenticated: true`"))
            }
            (true, _) if !spec.binding_specs().is_empty() => Some(Problem::error(
                "only a rule with a permission takes an id or tenant, attributes or context",
            )),
            (true, _) if self.has_tenant => Some(
                Problem::error("on an endpoint with a `tenant`, each rule needs a permission")
                    .help(UNCHECKED_TENANT),
            ),
            _ => None,
        };
        if let Some(problem) = fault {
            self.report.add(spec.node, problem);
        }
        let source = |written: &str, optional| {
            let names = written.strip_prefix(root).and_then(|rest| rest.strip_prefix('.'));
            let source = names.and_then(|n| document::compile_source(written, n, optional).ok());
            let source = source.ok_or_else(|| {
                Problem::error(format!("`{written}` is not a value of this call"))
                    .help(format!("write {root}.NAME"))
            })?;
            check(&source).map(|()| source)
        };
        let permissions = self.vocabulary.resolve(&spec.permission, self.report);
        let context = (self.vocabulary, &mut *self.report);
        let bindings = Bindings::compile(spec.binding_specs(), &permissions, context, source);
        Rule { name: name.into(), permissions, bindings }
    }
}
