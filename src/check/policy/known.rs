//! The entities that a bundle knows by id, for searches and for questions that leave an id open.

use std::collections::HashSet;

use cedar_policy_core::ast::EntityUID;
use foldhash::HashMap;

use super::Policies;
use super::listed::Named;
use super::reads::Reads;
use crate::check::vocabulary::Permission;
use crate::common::ordered_set::OrderedSet;

pub type Id = smol_str::SmolStr;

pub struct Known {
    by_type: HashMap<String, Ids>,
    /// The types of which a credential or a request can name an entity, beside the resource.
    linked_types: HashSet<String>,
    /// By permission index.
    is_path_read: Vec<bool>,
}

/// In the same order on every sidecar, since a search's next page may go to another.
#[derive(Default)]
struct Ids {
    /// Those that entity data lists, in its order, and then those that are only mentioned.
    all: Vec<Id>,
    listed_count: usize,
}

impl Known {
    pub fn of(policies: &Policies) -> Self {
        let Policies { data, rules, actions, vocabulary, .. } = policies;
        let in_policies =
            rules.iter().flat_map(|rule| rule.entity_literals().chain(rule.policy.env().values()));
        let in_data =
            data.all().flat_map(|entity| entity.ancestors()).chain(data.attribute_values());
        let mentioned: OrderedSet<&EntityUID> = in_policies.chain(in_data).collect();
        let mut unlisted =
            Vec::from_iter(mentioned.into_iter().filter(|uid| data.get(uid).is_none()));
        unlisted.sort_unstable_by_key(|uid| Named::of(uid).1);

        let mut by_type = HashMap::<&str, Ids>::default();
        let listed = data.all().map(|entity| (entity.uid(), true));
        for (uid, is_listed) in listed.chain(unlisted.into_iter().map(|uid| (uid, false))) {
            let ids = by_type.entry(Named::of(uid).0).or_default();
            ids.all.push(uid.eid().clone().into_smolstr());
            ids.listed_count += usize::from(is_listed);
        }
        let path_readers = Vec::from_iter(
            rules.iter().filter(|rule| Reads::of(std::slice::from_ref(rule)).context("path")),
        );
        let is_path_read = actions.iter().map(|a| path_readers.iter().any(|rule| rule.covers(a)));
        Self {
            by_type: by_type.into_iter().map(|(name, ids)| (name.to_owned(), ids)).collect(),
            linked_types: vocabulary.linked_types().map(str::to_owned).collect(),
            is_path_read: is_path_read.collect(),
        }
    }

    /// The ids that have an entry in entity data.
    pub fn listed(&self, type_name: &str) -> &[Id] {
        let ids = self.by_type.get(type_name);
        ids.and_then(|ids| ids.all.get(..ids.listed_count)).unwrap_or_default()
    }

    /// Those, and then the ids that a policy or another entity mentions.
    pub fn named(&self, type_name: &str) -> &[Id] {
        self.by_type.get(type_name).map_or(&[], |ids| &ids.all)
    }

    /// Whether a verdict could depend on the id of such a resource. Cedar cannot look into an id,
    /// so it would take a second entity of the type to compare it with.
    pub fn tells_apart(&self, type_name: &str) -> bool {
        self.by_type.contains_key(type_name) || self.linked_types.contains(type_name)
    }

    pub fn is_path_read_for(&self, permission: &Permission) -> bool {
        self.is_path_read.get(permission.index).copied().unwrap_or(true)
    }
}
