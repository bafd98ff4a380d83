//! Keeps what the schema promises to policies and proofs: that a required attribute is there, and
//! that an entity of an enumerated type has one of its ids.
//!
//! Entity data is checked when it loads, and whatever a request or a credential brings on each check.

use std::collections::BTreeSet;

use cedar_policy_core::ast::{EntityUID, ExprKind, PartialValue};
use foldhash::{HashMap, HashSet};

use super::Rule;
use super::data::Data;
use super::listed::{Listed, Named};
use super::syntax::selection;
use super::values::entities_in;
use crate::check::vocabulary::{PRINCIPAL_TYPES, Vocabulary};
use crate::common::refusal::{Reason, Refusal};

/// By type name. It has only the types that promise something, so most bundles pay nothing.
pub struct Guarantees(HashMap<String, Guarantee>);

struct Guarantee {
    required: BTreeSet<String>,
    choices: Option<BTreeSet<String>>,
    /// Whether a policy may read a required attribute of such an entity when it is neither the
    /// caller nor the resource. Only entity data can then supply it.
    must_be_listed: bool,
}

impl Guarantees {
    pub fn of(vocabulary: &Vocabulary, rules: &[Rule]) -> Self {
        let read_of_others = read_of_other_entities(rules);
        let principals = PRINCIPAL_TYPES.map(|name| (name, &vocabulary.principal));
        let all = vocabulary.types.iter().map(|(name, shape)| (name.as_str(), shape));
        let promising = all
            .chain(principals)
            .filter(|(_, shape)| !shape.required.is_empty() || shape.choices.is_some());
        Self(HashMap::from_iter(promising.map(|(name, shape)| {
            let guarantee = Guarantee {
                required: shape.required.clone(),
                choices: shape.choices.clone(),
                must_be_listed: shape.required.iter().any(|name| read_of_others.contains(&**name)),
            };
            (name.to_owned(), guarantee)
        })))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has_required(&self, type_name: &str) -> bool {
        self.0.get(type_name).is_some_and(|guarantee| !guarantee.required.is_empty())
    }

    pub fn must_be_listed(&self, type_name: &str) -> bool {
        self.0.get(type_name).is_some_and(|guarantee| guarantee.must_be_listed)
    }

    pub fn restricts_ids(&self, type_name: &str) -> bool {
        self.0.get(type_name).is_some_and(|one| one.must_be_listed || one.choices.is_some())
    }

    /// Checks the caller or the resource, once it has all of its attributes.
    pub fn require(&self, uid: &EntityUID, has: impl Fn(&str) -> bool) -> Result<(), Refusal> {
        if self.is_empty() {
            return Ok(());
        }
        self.check_attributes(uid, has).map_err(|why| Reason::MissingData.because(why))
    }

    /// Checks the entities in a value from a request or a credential. `present` are the caller and
    /// the resource, which need no entity data.
    pub fn require_named(
        &self,
        value: &PartialValue,
        present: &[&EntityUID],
        data: &Data,
    ) -> Result<(), Refusal> {
        if self.is_empty() {
            return Ok(());
        }
        let mut others = entities_in(value).filter(|uid| !present.contains(uid));
        let checked = others.try_for_each(|uid| self.check_reference(uid, data));
        checked.map_err(|why| Reason::MissingData.because(why))
    }

    /// Checks one entity of the data, and those that it names.
    pub fn check_listed(&self, entity: &Listed, data: &Data) -> Result<(), String> {
        if self.is_empty() {
            return Ok(());
        }
        let type_name = Named::of(entity.uid()).0;
        // A caller's credential can bring what its entry lacks.
        if !PRINCIPAL_TYPES.contains(&type_name) || self.must_be_listed(type_name) {
            self.check_attributes(entity.uid(), |name| entity.get(name).is_some())?;
        }
        entity.ancestors().try_for_each(|parent| self.check_id(parent))?;
        let mut named = entity.attrs().flat_map(|(_, value)| entities_in(value));
        named.try_for_each(|uid| self.check_reference(uid, data))
    }

    pub fn check_reference(&self, uid: &EntityUID, data: &Data) -> Result<(), String> {
        if self.must_be_listed(Named::of(uid).0) && data.get(uid).is_none() {
            return Err(format!(
                "`{uid}` is not in the entity data, and policies read a required attribute of its type"
            ));
        }
        self.check_id(uid)
    }

    pub fn check_id(&self, uid: &EntityUID) -> Result<(), String> {
        let Named(type_name, id) = Named::of(uid);
        match self.0.get(type_name).and_then(|guarantee| guarantee.choices.as_ref()) {
            Some(choices) if !choices.contains(id) => {
                Err(format!("`{uid}` is not one of the ids that `{type_name}` lists"))
            }
            _ => Ok(()),
        }
    }

    fn check_attributes(&self, uid: &EntityUID, has: impl Fn(&str) -> bool) -> Result<(), String> {
        let mut required = self.0.get(Named::of(uid).0).into_iter().flat_map(|one| &one.required);
        required
            .find(|name| !has(name))
            .map_or(Ok(()), |name| Err(format!("`{uid}` has no `{name}`, which is required")))
    }
}

/// The names that policies select on anything but a variable, as the `owner` of
/// `resource.folder.owner`.
fn read_of_other_entities(rules: &[Rule]) -> HashSet<&str> {
    let conditions = rules.iter().filter_map(|rule| rule.policy.non_scope_constraints());
    let selections =
        conditions.flat_map(|condition| condition.subexpressions()).filter_map(selection);
    let beyond_a_variable = selections.flat_map(|(of, names)| {
        names.into_iter().skip(matches!(of.expr_kind(), ExprKind::Var(_)).into())
    });
    beyond_a_variable.map(AsRef::as_ref).collect()
}
