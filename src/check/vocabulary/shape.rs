//! What entities of one type consist of.

use std::collections::BTreeSet;

use indexmap::IndexMap;

use super::AttributeType;

/// The name under which an entity's tags count as one more attribute. No attribute can have it.
pub const TAGS: &str = "#tags";

pub type Attributes = IndexMap<String, AttributeType>;

#[derive(Clone, Debug, Default)]
pub struct EntityShape {
    pub attributes: Attributes,
    /// The attributes that policies may read without `has`.
    pub required: BTreeSet<String>,
    /// The types that entity data may put such an entity in.
    pub parents: Vec<String>,
    pub tags: Option<AttributeType>,
    /// For an enumerated type, all of its ids.
    pub choices: Option<BTreeSet<String>>,
}

impl EntityShape {
    /// Its attributes, and its tags as one more.
    pub fn parts(&self) -> impl Iterator<Item = (&str, &AttributeType)> {
        let attributes = self.attributes.iter().map(|(name, kind)| (name.as_str(), kind));
        attributes.chain(self.tags.iter().map(|kind| (TAGS, kind)))
    }

    pub fn part(&self, name: &str) -> Option<&AttributeType> {
        if name == TAGS { self.tags.as_ref() } else { self.attributes.get(name) }
    }

    /// Makes this a shape that entities of `later` fit too. Where types differ, `later` wins.
    pub(super) fn widen(&mut self, later: &Self) {
        self.attributes.extend(later.attributes.clone());
        self.required.retain(|name| later.required.contains(name));
        self.parents.retain(|parent| !later.parents.contains(parent));
        self.parents.extend(later.parents.clone());
        self.tags = later.tags.clone().or(self.tags.take());
        let both = self.choices.take().zip(later.choices.as_ref());
        self.choices = both.map(|(earlier, later)| &earlier | later);
    }
}
