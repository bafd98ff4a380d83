//! The ways in which providers spell a permission.

use std::collections::HashMap;

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Permission, Vocabulary, singular};

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema, PartialEq)]
pub enum Spelling {
    /// `tasks:read`.
    #[serde(rename = "resource:action")]
    Native,
    /// `read:tasks`.
    #[serde(rename = "action:resource")]
    Reversed,
    /// `TASKS_READ` or `TASK_READ`.
    #[serde(rename = "RESOURCE_ACTION")]
    Constant,
}

/// Grants by their `RESOURCE_ACTION` spelling. None marks a spelling that two grants share.
#[derive(Default)]
pub struct Constants(HashMap<String, Option<String>>);

impl Constants {
    /// A name such as `USER_READ_ALL` does not show where its resource ends, so this spells out
    /// every declared grant instead of parsing names.
    pub(super) fn of(vocabulary: &Vocabulary) -> Self {
        let spell_with = |noun: fn(&str) -> String| {
            let mut spelt = HashMap::new();
            for (name, resource) in &vocabulary.resources {
                for action in
                    resource.actions.iter().map(|permission| permission.action()).chain(["*"])
                {
                    spelt
                        .entry(constant(&noun(name), action))
                        .and_modify(|shared| *shared = None)
                        .or_insert(Some(format!("{name}:{action}")));
                }
            }
            spelt
        };
        // A resource's own name wins over another's singular.
        Self(spell_with(singular).into_iter().chain(spell_with(str::to_owned)).collect())
    }
}

impl Spelling {
    pub fn spell(self, permission: &Permission) -> String {
        let (resource, action) = permission.name.split_once(':').unwrap_or_default();
        match self {
            Self::Native => permission.name.clone(),
            Self::Reversed => format!("{action}:{resource}"),
            Self::Constant => constant(resource, action),
        }
    }
}

fn constant(resource: &str, action: &str) -> String {
    format!("{resource}_{action}").to_uppercase().replace(['-', '.'], "_")
}

impl Vocabulary {
    /// The grant that `written` names in one of these spellings, unless it could name two.
    pub fn read_grant(&self, written: &str, spellings: &[Spelling]) -> Option<String> {
        let spellings =
            if spellings.is_empty() || written == "*" { &[Spelling::Native] } else { spellings };
        let readings = spellings.iter().filter_map(|spelling| match spelling {
            Spelling::Native => Some(written.to_owned()),
            Spelling::Reversed => {
                written.split_once(':').map(|(action, resource)| format!("{resource}:{action}"))
            }
            Spelling::Constant => self.constants.0.get(written)?.clone(),
        });
        let mut grants = readings.filter(|name| self.is_grant(name));
        let first = grants.next()?;
        grants.all(|other| other == first).then_some(first)
    }
}
