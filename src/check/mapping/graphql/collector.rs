//! Gathers what all the operations of one request ask for.

use std::collections::HashSet;

use super::analysis::Use;
use super::argument::{Reader, Variables};
use super::rules::Rule;
use super::spec::Limits;
use super::{invalid, over_limit};
use crate::check::mapping::{Access, UncheckedField};
use crate::common::refusal::Refusal;

/// How many argument values a request may make us look at, for each access that it may ask for.
const STEPS_PER_ACCESS: usize = 100;

/// The distinct accesses of a whole request, and its one tenant.
pub struct Collector {
    pub tenant: Option<String>,
    pub accesses: Vec<Access>,
    seen: HashSet<(usize, Option<String>)>,
    pub needs_caller: bool,
    pub unchecked: Option<UncheckedField>,
    most: usize,
    steps_left: usize,
}

impl Collector {
    pub fn new(limits: Limits) -> Self {
        let (most, steps_left) =
            (limits.accesses, limits.accesses.saturating_mul(STEPS_PER_ACCESS));
        Self {
            tenant: None,
            accesses: Vec::new(),
            seen: HashSet::new(),
            needs_caller: false,
            unchecked: None,
            most,
            steps_left,
        }
    }

    pub fn add_use(
        &mut self,
        Use { rule, arguments }: &Use,
        variables: Variables,
    ) -> Result<(), Refusal> {
        let mut reader = Reader { variables, steps_left: &mut self.steps_left };
        let mut read = |argument| match argument {
            Some(argument) => reader.read(argument, arguments),
            None => Ok(vec![None]),
        };
        let (tenants, ids) = (read(rule.tenant.as_ref())?, read(rule.id.as_ref())?);
        tenants.into_iter().try_for_each(|tenant| self.act_in(tenant))?;
        ids.into_iter().try_for_each(|id| self.add_accesses(rule, id))
    }

    /// The application gets one `x-tenant-id`, so one request cannot act in two tenants.
    pub fn act_in(&mut self, tenant: Option<String>) -> Result<(), Refusal> {
        match tenant {
            Some(tenant) if *self.tenant.get_or_insert_with(|| tenant.clone()) != tenant => {
                Err(invalid("the request names more than one tenant"))
            }
            _ => Ok(()),
        }
    }

    pub fn add_accesses(&mut self, rule: &Rule, id: Option<String>) -> Result<(), Refusal> {
        self.needs_caller = true;
        for permission in &rule.permissions {
            if self.seen.insert((permission.index, id.clone())) {
                let field = Some(rule.name.clone());
                self.accesses.push(Access { field, ..Access::new(permission.clone(), id.clone()) });
            }
        }
        if self.accesses.len() > self.most {
            Err(over_limit("accesses", self.most))
        } else {
            Ok(())
        }
    }
}
