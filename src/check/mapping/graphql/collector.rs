//! Gathers what all the operations of one request ask for.

use std::collections::HashSet;

use super::analysis::RuleUse;
use super::argument::{Reader, Variables};
use super::rules::Rule;
use super::spec::Limits;
use super::{invalid, over_limit};
use crate::check::mapping::{Access, UncheckedField};
use crate::common::refusal::Refusal;

/// How many argument values a request may make us look at, for each access that it may ask for.
const BUDGET_PER_ACCESS: usize = 100;

/// The distinct accesses of a whole request, and its one tenant.
pub struct Collector {
    pub tenant: Option<String>,
    pub accesses: Vec<Access>,
    /// The permission index and id of each access in `accesses`.
    seen: HashSet<(usize, Option<String>)>,
    pub needs_caller: bool,
    pub unchecked: Option<UncheckedField>,
    max_accesses: usize,
    budget: usize,
}

impl Collector {
    pub fn new(limits: Limits) -> Self {
        Self {
            tenant: None,
            accesses: Vec::new(),
            seen: HashSet::new(),
            needs_caller: false,
            unchecked: None,
            max_accesses: limits.accesses,
            budget: limits.accesses.saturating_mul(BUDGET_PER_ACCESS),
        }
    }

    pub fn add_use(
        &mut self,
        RuleUse { rule, arguments }: &RuleUse,
        variables: Variables,
    ) -> Result<(), Refusal> {
        let mut reader = Reader { variables, budget: &mut self.budget };
        let mut read = |argument| match argument {
            Some(argument) => reader.read(argument, arguments),
            None => Ok(vec![None]),
        };
        let tenants = read(rule.tenant.as_ref())?;
        let ids = read(rule.id.as_ref())?;
        for tenant in tenants {
            self.set_tenant(tenant)?;
        }
        for id in ids {
            self.add_accesses(rule, id)?;
        }
        Ok(())
    }

    /// The application gets one `x-tenant-id`, so one request cannot act in two tenants.
    pub fn set_tenant(&mut self, tenant: Option<String>) -> Result<(), Refusal> {
        let Some(tenant) = tenant else { return Ok(()) };
        let first = self.tenant.get_or_insert_with(|| tenant.clone());
        if *first != tenant {
            return Err(invalid("the request names more than one tenant"));
        }
        Ok(())
    }

    pub fn add_accesses(&mut self, rule: &Rule, id: Option<String>) -> Result<(), Refusal> {
        self.needs_caller = true;
        for permission in &rule.permissions {
            if self.seen.insert((permission.index, id.clone())) {
                let field = Some(rule.name.clone());
                self.accesses.push(Access { field, ..Access::new(permission.clone(), id.clone()) });
            }
        }
        if self.accesses.len() > self.max_accesses {
            Err(over_limit("accesses", self.max_accesses))
        } else {
            Ok(())
        }
    }
}
