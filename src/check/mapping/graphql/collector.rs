//! Gathers what all the operations of one request ask for.

use super::analysis::{NodeUse, RuleUse, unmapped};
use super::rules::{Relay, Rule};
use super::spec::Limits;
use super::{invalid, over_limit};
use crate::check::mapping::values::global_id::GlobalId;
use crate::check::mapping::values::{AccessList, Format, Reader};
use crate::check::mapping::{Object, UncheckedField};
use crate::check::request::Request;
use crate::common::refusal::Refusal;

/// How many argument values a request may make us look at, for each access that it may ask for.
const BUDGET_PER_ACCESS: usize = 100;

/// The distinct accesses of a whole request, and its one tenant.
pub struct Collector {
    pub tenant: Option<String>,
    pub list: AccessList,
    pub needs_caller: bool,
    pub unchecked: Option<UncheckedField>,
    max_accesses: usize,
    budget: usize,
}

impl Collector {
    pub fn new(limits: Limits) -> Self {
        Self {
            tenant: None,
            list: AccessList::default(),
            needs_caller: false,
            unchecked: None,
            max_accesses: limits.accesses,
            budget: limits.accesses.saturating_mul(BUDGET_PER_ACCESS),
        }
    }

    pub fn add_use(
        &mut self,
        RuleUse { rule, arguments }: &RuleUse,
        format: Format,
        request: &Request,
    ) -> Result<(), Refusal> {
        if rule.bindings.is_empty() {
            return self.add_accesses(rule, &Object::default());
        }
        let mut budget = self.budget;
        let mut reader = Reader { format, budget: &mut budget };
        if let Some(source) = &rule.bindings.tenant {
            for tenant in reader.texts(source, arguments)? {
                self.set_tenant(tenant)?;
            }
        }
        for object in reader.objects(&rule.bindings, arguments, request)? {
            self.add_accesses(rule, &object?)?;
        }
        self.budget = budget;
        Ok(())
    }

    /// Checks each id of a `node` or `nodes` field as the type that it names. An id that names no
    /// type is checked as every type that the query selects from.
    pub fn add_node(
        &mut self,
        node: &NodeUse,
        relay: &Relay,
        format: Format,
    ) -> Result<(), Refusal> {
        let format = Format { plain_ids: None, ..format };
        let ids = Reader { format, budget: &mut self.budget }.texts(&node.ids, &node.arguments)?;
        self.needs_caller = true;
        for id in ids {
            let (rules, id) = match relay.has_global_ids() {
                true => {
                    let global = GlobalId::parse(&id, format.has_uri_ids);
                    let global = global.ok_or_else(|| node.ids.refuse("is not a global id"))?;
                    let no_rule = || unmapped(&global.type_name, "`node` has no rule for the type");
                    let rule = relay.types.get(&global.type_name).ok_or_else(no_rule)?;
                    (std::slice::from_ref(rule), global.id)
                }
                false => (node.selected.as_slice(), id),
            };
            if rules.is_empty() || rules.iter().any(|rule| rule.permissions.is_empty()) {
                self.add_unchecked(Some(UncheckedField {
                    name: node.name.clone(),
                    is_mutation: false,
                }));
            }
            self.budget = self.budget.saturating_sub(rules.len());
            if self.budget == 0 {
                return Err(node.ids.refuse("has too many values"));
            }
            let object = Object { id: Some(id), ..Object::default() };
            rules.iter().try_for_each(|rule| self.add_accesses(rule, &object))?;
        }
        Ok(())
    }

    /// Only one such field is kept. A mutation is preferred, because it may run in fewer tenants than
    /// a query.
    pub fn add_unchecked(&mut self, field: Option<UncheckedField>) {
        let both = self.unchecked.take().into_iter().chain(field);
        self.unchecked = both.max_by_key(|field| field.is_mutation);
    }

    /// The application gets one `x-tenant-id`, so one request cannot act in two tenants.
    pub fn set_tenant(&mut self, tenant: String) -> Result<(), Refusal> {
        let first = self.tenant.get_or_insert_with(|| tenant.clone());
        if *first != tenant {
            return Err(invalid("the request names more than one tenant"));
        }
        Ok(())
    }

    pub fn add_accesses(&mut self, rule: &Rule, object: &Object) -> Result<(), Refusal> {
        self.needs_caller = true;
        self.list.add(&rule.permissions, object, Some(&rule.name));
        if self.list.accesses.len() > self.max_accesses {
            Err(over_limit("accesses", self.max_accesses))
        } else {
            Ok(())
        }
    }
}
