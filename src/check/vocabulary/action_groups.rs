//! Authors' own groups of actions, which can span resources.

use std::collections::{BTreeMap, BTreeSet};

use super::types_file::TypesFile;
use super::{Vocabulary, is_built_in};
use crate::common::input::{Problem, Problems, did_you_mean};
use crate::common::text::is_name;

#[derive(Default)]
pub struct ActionGroups {
    /// For each group, and each permission that is in one, all the groups above it.
    above: BTreeMap<String, BTreeSet<String>>,
}

impl ActionGroups {
    pub(super) fn declare(
        file: &TypesFile,
        vocabulary: &Vocabulary,
        problems: &mut Problems,
    ) -> Self {
        let mut groups = Self::default();
        for (name, action) in &file.actions {
            let above = check_member(name, vocabulary).and_then(|()| groups_above(name, file));
            match above {
                Ok(above) => drop(groups.above.insert(name.clone(), above)),
                Err(problem) => file.report(&action.span, problem, problems),
            }
        }
        groups
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.above.keys().map(String::as_str).filter(|name| is_group_name(name))
    }

    pub fn contains(&self, name: &str) -> bool {
        is_group_name(name) && self.above.contains_key(name)
    }

    /// The groups that a permission or a group is in, directly or not.
    pub fn above(&self, name: &str) -> impl Iterator<Item = &str> {
        self.above.get(name).into_iter().flatten().map(String::as_str)
    }

    pub fn permissions_in<'g>(&'g self, group: &'g str) -> impl Iterator<Item = &'g str> {
        let members = self.above.iter().filter(move |(_, above)| above.contains(group));
        members.map(|(name, _)| name.as_str()).filter(|name| !is_group_name(name))
    }
}

/// A permission has a `:`, so the two can never be confused.
fn is_group_name(name: &str) -> bool {
    is_name(name, b"_-. ")
}

fn check_member(name: &str, vocabulary: &Vocabulary) -> Result<(), Problem> {
    if is_group_name(name) && !is_built_in(name) {
        Ok(())
    } else if name.ends_with('*') {
        Err(Problem::error(format!("`{name}` is built in, and cannot be redefined"))
            .help("list its permissions one by one"))
    } else {
        vocabulary.permission(name).map(drop)
    }
}

fn groups_above(name: &str, file: &TypesFile) -> Result<BTreeSet<String>, Problem> {
    let parents = |name: &str| file.actions.get(name).into_iter().flat_map(|action| &action.value);
    let (mut above, mut pending) = (BTreeSet::new(), Vec::from_iter(parents(name)));
    while let Some(group) = pending.pop() {
        if group == name {
            return Err(Problem::error(format!("the action group `{name}` is in itself")));
        } else if !is_group_name(group) {
            return Err(Problem::error(format!("nothing can be added to `{group}`"))
                .help("declare a group of your own, such as `action readers;`"));
        } else if !file.actions.contains_key(group) {
            return Err(Problem::error(format!("unknown action group `{group}`"))
                .help(format!("declare it: `action {group:?};`"))
                .maybe_help(did_you_mean(group, file.actions.keys())));
        } else if above.insert(group.clone()) {
            pending.extend(parents(group));
        }
    }
    Ok(above)
}
