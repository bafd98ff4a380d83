//! Gathers what all the messages of one request ask for.

use super::message::{Members, Message};
use super::operation::{Completed, Filter, LISTEN, Operation};
use super::rules::{Rule, Rules};
use super::spec::Limits;
use super::uri_template::{MAX_URI_BYTES, Unclear, folded, require_one_spelling};
use super::{invalid, over_limit};
use crate::check::mapping::tree::Value;
use crate::check::mapping::values::{AccessList, Bindings, Format, Purpose, Reader};
use crate::check::mapping::{Requirements, UncheckedField};
use crate::check::request::Request;
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::excerpt;

/// How many values a request may make us look at, for each access that it may ask for.
const BUDGET_PER_ACCESS: usize = 200;

pub struct Collector<'c> {
    rules: &'c Rules,
    request: &'c Request<'c>,
    requirements: Requirements,
    list: AccessList,
    max_accesses: usize,
    budget: usize,
    /// Each URI costs a match against every template, even if it adds no access.
    uris_left: usize,
    /// Whether a `!` in a value may stand for another byte.
    pub is_lossy: bool,
}

impl<'c> Collector<'c> {
    pub fn new(rules: &'c Rules, request: &'c Request<'c>, limits: Limits) -> Self {
        Self {
            rules,
            request,
            requirements: Requirements { needs_caller: true, ..Requirements::default() },
            list: AccessList::default(),
            max_accesses: limits.accesses,
            budget: limits.accesses.saturating_mul(BUDGET_PER_ACCESS),
            uris_left: limits.accesses,
            is_lossy: false,
        }
    }

    pub fn finish(self) -> Requirements {
        Requirements { accesses: self.list.accesses, ..self.requirements }
    }

    /// The application gets one `x-tenant-id`, so one request cannot act in two tenants.
    pub fn set_tenant(&mut self, tenant: String) -> Result<(), Refusal> {
        match &self.requirements.tenant {
            Some(first) if *first != tenant => {
                return Err(invalid("the request names more than one tenant"));
            }
            _ => self.requirements.tenant = Some(tenant),
        }
        Ok(())
    }

    pub fn add_session(&mut self) -> Result<(), Refusal> {
        self.add_rule(&self.rules.session, &Value::Null)
    }

    pub fn add(&mut self, message: &Message, operation: Operation) -> Result<(), Refusal> {
        let rules = self.rules;
        let prompt = |name| rules.prompts.get(name).ok_or_else(|| unmapped("prompt", name));
        match operation {
            Operation::Tool { name, arguments } => {
                let rule = rules.tools.get(name).ok_or_else(|| unmapped("tool", name))?;
                self.add_rule(rule, arguments.value())
            }
            Operation::Prompt { name, arguments } => {
                self.add_rule(prompt(name)?, arguments.value())
            }
            Operation::Resource { uri } => self.add_resource(uri),
            Operation::Completion { of: Completed::Prompt(name), known } => {
                self.add_completion(prompt(name)?, known)
            }
            Operation::Completion { of: Completed::Resource(uri), known } => {
                match rules.templates.get(uri) {
                    Some((_, rule)) => self.add_completion(rule, known),
                    None if uri.contains('{') => Err(unmapped("resource", uri)),
                    None => self.add_resource(uri),
                }
            }
            Operation::Listen { filter } => self.add_listen(&Filter::read(filter)?, message.params),
            Operation::Other { method } => {
                let rule = rules.for_method(method, message.has_id);
                self.add_rule(
                    rule.ok_or_else(|| unmapped("method", method))?,
                    message.params.value(),
                )
            }
            Operation::Reply => self.add_session(),
        }
    }

    fn add_listen(&mut self, filter: &Filter, params: Members) -> Result<(), Refusal> {
        let rules = self.rules;
        let rule = match rules.methods.get(LISTEN) {
            Some(rule) => Some(rule),
            None if filter.has_others => return Err(unmapped("method", LISTEN)),
            None if filter.has_list_changes || filter.uris.is_empty() => {
                rules.session_methods.get(LISTEN)
            }
            None => None,
        };
        rule.into_iter().try_for_each(|rule| self.add_rule(rule, params.value()))?;
        filter.uris.iter().try_for_each(|uri| self.add_resource(uri))
    }

    /// Servers look a URI up among the fixed ones first. Then they try their templates in an order
    /// that we do not know, so every template that fits must allow it.
    fn add_resource(&mut self, uri: &str) -> Result<(), Refusal> {
        let rules = self.rules;
        let unclear = |why: Unclear| Reason::BadParameter.because(format!("the URI {why}"));
        let left = self.uris_left.checked_sub(1);
        self.uris_left = left.ok_or_else(|| over_limit("accesses", self.max_accesses))?;
        if uri.len() > MAX_URI_BYTES {
            return Err(unclear("is longer than 2,048 bytes"));
        }
        if self.is_lossy && uri.contains('!') {
            return Err(unclear("may be garbled; set `pack_as_bytes` in Envoy"));
        }
        if let Some(rule) = rules.fixed_resources.get(uri) {
            return self.add_rule(rule, &Value::Null);
        }
        require_one_spelling(uri).map_err(unclear)?;
        if rules.folded_uris.contains(&folded(uri)) {
            return Err(unclear("is another spelling of one that has a rule"));
        }
        let mut fitting = rules.templates.values().filter(|(t, _)| t.may_match(uri)).peekable();
        fitting.peek().ok_or_else(|| unmapped("resource", uri))?;
        fitting.try_for_each(|(template, rule)| {
            let values = template.read(uri).map_err(unclear)?;
            self.add_values(rule, &rule.bindings, &values, true)
        })
    }

    /// The user is still typing, so any value may be missing.
    fn add_completion(&mut self, rule: &Rule, known: Members) -> Result<(), Refusal> {
        let is_filled = |value: &Value| !matches!(value, Value::Text(text) if text.is_empty());
        let filled = known.iter().filter(|(_, value)| is_filled(value));
        let filled = Value::Object(Box::new(filled.map(|(k, v)| (k.clone(), v.clone())).collect()));
        let mut bindings = rule.bindings.clone();
        let values = bindings.values.iter_mut().map(|binding| &mut binding.source);
        values.chain(&mut bindings.tenant).for_each(|source| source.optional = true);
        let has_whole_id = bindings
            .id()
            .filter_map(|source| source.field()?.steps.first())
            .all(|part| known.iter().any(|(name, value)| *name == part.name && is_filled(value)));
        bindings.values.retain(|binding| has_whole_id || binding.purpose != Purpose::Id);
        self.add_values(rule, &bindings, &filled, true)
    }

    fn add_rule(&mut self, rule: &Rule, values: &Value) -> Result<(), Refusal> {
        // A prompt's arguments are all text.
        self.add_values(rule, &rule.bindings, values, rule.name.starts_with("prompt "))
    }

    fn add_values(
        &mut self,
        rule: &Rule,
        bindings: &Bindings,
        values: &Value,
        is_untyped: bool,
    ) -> Result<(), Refusal> {
        let Requirements { operations, unchecked, .. } = &mut self.requirements;
        if !operations.contains(&rule.name) {
            operations.push(rule.name.clone());
        }
        if rule.permissions.is_empty() {
            // Nothing says whether a tool or a method changes something, so assume that it does.
            let is_mutation = !self.rules.is_for_session(rule);
            if unchecked.as_ref().is_none_or(|kept| !kept.is_mutation) {
                *unchecked = Some(UncheckedField { name: rule.name.clone(), is_mutation });
            }
            return Ok(());
        }
        // The log must show each operation with its own accesses.
        if self.list.accesses.last().is_some_and(|last| last.field.as_ref() != Some(&rule.name)) {
            self.list.forget_seen();
        }
        let format = Format {
            is_lossy: self.is_lossy,
            is_untyped,
            is_schemaless: true,
            may_hold_json: true,
            ..Format::default()
        };
        let mut budget = self.budget;
        let mut reader = Reader { format, budget: &mut budget };
        let mut add = || {
            if let Some(source) = &bindings.tenant {
                reader.texts(source, values)?.into_iter().try_for_each(|t| self.set_tenant(t))?;
            }
            for object in reader.objects(bindings, values, self.request)? {
                self.list.add(&rule.permissions, &object?, Some(&rule.name));
                if self.list.accesses.len() > self.max_accesses {
                    return Err(over_limit("accesses", self.max_accesses));
                }
            }
            Ok(())
        };
        add().map_err(|refusal: Refusal| refusal.about_field(Some(rule.name.clone())))?;
        self.budget = budget;
        Ok(())
    }
}

fn unmapped(kind: &str, name: &str) -> Refusal {
    // A URI may have a secret in its query, or before its host.
    let name = name.split('?').next().unwrap_or_default();
    let (scheme, _) = name.split_once(':').unwrap_or_default();
    let name =
        name.rsplit_once('@').map_or(name.into(), |(_, rest)| format!("{scheme}:***@{rest}"));
    let name = excerpt(&name, 128);
    let refusal = Reason::UnmappedOperation.because(format!("the {kind} has no rule"));
    refusal.about_field(Some(format!("{kind} {name}").into()))
}
