//! Values in a claim that may hide names which we did not read, such as `"staff,temps"`.
//!
//! A hidden name is harmless if it would only grant access. But if a policy denies those who hold
//! it, missing it would wrongly allow a request, so the token is refused. Only the bundle can tell
//! which case applies.

use std::collections::{HashMap, HashSet};

use serde_json::{Map, Value};

use super::{UNREADABLE, items, scalar};
use crate::check::vocabulary::AttributeType;
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::excerpt;

/// What providers put between or around the names in one string.
const PUNCTUATION: [char; 9] = [',', ';', '|', '[', ']', '{', '}', '"', '\n'];

const MAX_PARTS_OF_A_NAME: usize = 16;

/// The groups, roles, scopes and permissions that make some policy of a bundle deny their holder.
#[derive(Default)]
pub struct DenialTriggers {
    pub groups: Triggers,
    pub roles: Triggers,
    pub scopes: Triggers,
    pub permissions: Triggers,
    /// For each of the caller's attributes that has a set in it, and that a denial reads.
    pub attributes: HashMap<String, AttributeType>,
    /// Set if a policy denies a group that an attribute or a field of `context` names.
    pub reads_group_from_attribute: bool,
}

#[derive(Default)]
pub struct Triggers {
    /// The names that make a policy deny.
    pub named: HashSet<String>,
    /// Set if a policy takes the name from a request or a claim, so that any name might make it
    /// deny.
    pub matches_any_name: bool,
    /// Every name of this kind that the bundle has. Such a name is never taken for a list.
    pub known: HashSet<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NameKind {
    Group,
    Role,
    /// A role inside a membership claim.
    MembershipRole,
    Scope,
    Permission,
}

/// Why a value is ambiguous.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    /// The claim is one string with punctuation in it.
    Joined,
    /// The claim is one string with spaces in it.
    Spaced,
    /// Spaces are left in an item or a piece, although they separate this claim's names.
    SpacedItem,
    /// An LDAP name or an item of a list, with punctuation. This is usually just a name.
    Punctuated,
    /// The claim is an object, and `keys` is not set.
    Object,
    /// A membership without the key for its roles. Usually it just has none.
    WithoutKey,
    /// What `keys` does not read: a key's value, or a key whose value is null.
    BesideKeys,
    /// A list with something other than names in it.
    Nested,
    /// The claim's path ends early, at something that is not an object.
    Misplaced,
}

/// A claim value that may hold more names than were read from it.
#[derive(Clone, Debug)]
pub struct AmbiguousValue {
    pub kind: NameKind,
    shape: Shape,
    claim: String,
    /// Every key and string in the value.
    texts: Vec<String>,
    /// Set if a part of the value could not be parsed at all.
    pub has_unreadable_part: bool,
    /// What the bundle's name for each of its groups starts with, such as `partners::`.
    pub group_prefix: String,
}

impl DenialTriggers {
    /// One string counts as a set of one, so it must not be a list that hides a denied member.
    pub fn check_attributes(&self, attributes: &Map<String, Value>) -> Result<(), Refusal> {
        let mut read = self.attributes.iter();
        match read
            .find(|(name, kind)| attributes.get(*name).is_some_and(|v| has_list_as_text(v, kind)))
        {
            Some((name, _)) => Err(Reason::BadClaim.because(format!(
                "a denial depends on the attribute `{name}`, which must be a list"
            ))),
            None => Ok(()),
        }
    }
}

fn has_list_as_text(value: &Value, kind: &AttributeType) -> bool {
    match (kind, value) {
        (AttributeType::Set(_), Value::String(text)) => text.contains(PUNCTUATION),
        (AttributeType::Set(element), _) => {
            items(value).iter().any(|item| has_list_as_text(item, element))
        }
        (AttributeType::Record(fields), _) => fields.iter().any(|(name, field)| {
            value.get(name).is_some_and(|member| has_list_as_text(member, &field.kind))
        }),
        _ => false,
    }
}

impl NameKind {
    pub(super) fn is_usually_spaced(self) -> bool {
        matches!(self, Self::Scope | Self::Permission)
    }

    fn setting(self) -> &'static str {
        match self {
            Self::Group => "groups",
            Self::Role => "roles",
            Self::MembershipRole => "memberships",
            Self::Scope => "scopes",
            Self::Permission => "permissions",
        }
    }
}

impl Shape {
    /// Returns `None` for a text that can only be one name. `as_whole_claim` is as in
    /// `ListReader::add_name`.
    pub(super) fn of_name(name: &str, as_whole_claim: Option<bool>) -> Option<Self> {
        let is_ldap_name = || !name.starts_with('[') && name.split(',').all(|p| p.contains('='));
        match (name.contains(PUNCTUATION), as_whole_claim) {
            (true, Some(_)) if !is_ldap_name() => Some(Self::Joined),
            (true, _) => Some(Self::Punctuated),
            (false, Some(true)) if name.contains(char::is_whitespace) => Some(Self::Spaced),
            (false, _) => None,
        }
    }
}

impl AmbiguousValue {
    /// Returns `None` for a value that holds no text, such as `null` or `{}`.
    pub(super) fn new(
        kind: NameKind,
        shape: Shape,
        value: &Value,
        claim: &dyn ToString,
    ) -> Option<Self> {
        let mut texts = Vec::new();
        let mut has_unreadable_part = false;
        let mut pending = vec![value];
        while let Some(value) = pending.pop() {
            match value {
                Value::Array(items) => pending.extend(items),
                Value::Object(members) => {
                    texts.extend(members.keys().cloned());
                    pending.extend(members.values());
                }
                _ if value.as_f64() == Some(UNREADABLE) || has_lost_digits(value) => {
                    has_unreadable_part = true;
                }
                // `42.0` is written as `42`.
                _ => texts.extend(scalar(value).or_else(|| Some(value.as_f64()?.to_string()))),
            }
        }
        (has_unreadable_part || !texts.is_empty()).then(|| Self {
            kind,
            shape,
            claim: claim.to_string(),
            texts,
            has_unreadable_part,
            group_prefix: String::new(),
        })
    }

    /// Whether the value was read as one name, and that name passes this test.
    pub fn is_single_name_matching(&self, test: impl Fn(&str) -> bool) -> bool {
        self.was_read_as_a_name() && self.texts.iter().all(|text| test(text))
    }

    /// Whether the value is more likely a list that we misread than one name.
    pub fn looks_like_a_list(&self) -> bool {
        matches!(
            self.shape,
            Shape::Joined | Shape::SpacedItem | Shape::Object | Shape::Nested | Shape::Misplaced
        ) || (self.kind.is_usually_spaced() && self.was_read_as_a_name())
    }

    pub fn refusal(&self) -> Refusal {
        Reason::BadClaim.because(format!("a denial depends on what this hides: {}", self.advice()))
    }

    /// Whether another reading of the value could give a name that passes this test.
    pub fn may_hide(&self, test: impl Fn(&str) -> bool) -> bool {
        self.texts.iter().any(|text| {
            // With commas between groups or roles, the spaces are inside the names.
            let is_spaced = self.kind.is_usually_spaced()
                || self.shape == Shape::SpacedItem
                || (self.shape != Shape::Punctuated && !text.contains(','));
            let is_unread = |item: &&str| item != text || !self.was_read_as_a_name();
            possible_items(text, is_spaced).into_iter().filter(is_unread).any(&test)
        })
    }

    /// [`Self::may_hide`] takes time in proportion to this.
    pub fn separators(&self) -> usize {
        let is_separator = |c: &char| PUNCTUATION.contains(c) || *c == '\'' || c.is_whitespace();
        self.texts.iter().map(|text| 1 + text.chars().filter(is_separator).count()).sum()
    }

    /// Says which setting would read the value. It quotes nothing from the token.
    pub fn advice(&self) -> String {
        let claim = excerpt(&self.claim, 200);
        let setting = self.kind.setting();
        let (problem, options) = match self.shape {
            _ if self.kind == NameKind::MembershipRole => {
                return format!(
                    "claim `{claim}` has roles that are not a list of names under the `roles` key \
                     of `claims.memberships` or `claims.resource_memberships`"
                );
            }
            Shape::Misplaced | Shape::WithoutKey => {
                return format!("claim `{claim}` is not where `claims.{setting}` looks for it");
            }
            Shape::Joined | Shape::Punctuated => {
                ("may be several names in one string", r#"separator: ",""#)
            }
            Shape::Spaced => {
                ("may be several names, or else one (`spaced: false`)", "spaced: true")
            }
            Shape::SpacedItem => ("has several names in one item", r#"separator: " ""#),
            Shape::Object => ("is an object", "keys: true"),
            Shape::BesideKeys => ("has names that `keys` does not read", "each: KEY"),
            Shape::Nested => ("has items that are not names", "each: KEY"),
        };
        format!("claim `{claim}` {problem}; set `claims.{setting}` to {{claim: NAME, {options}}}")
    }

    /// The approximate memory use in bytes, for bounding caches.
    pub fn weight(&self) -> usize {
        self.texts.iter().chain([&self.claim, &self.group_prefix]).map(|text| text.len() + 64).sum()
    }

    fn was_read_as_a_name(&self) -> bool {
        matches!(self.shape, Shape::Joined | Shape::Spaced | Shape::SpacedItem | Shape::Punctuated)
    }
}

/// A whole number that is too large for 64 bits has been rounded.
fn has_lost_digits(value: &Value) -> bool {
    value.is_f64() && value.as_f64().is_some_and(|number| number.abs() >= i64::MAX as f64)
}

/// Every substring of `text` that has a separator, or an end of the text, on both sides. A
/// substring can span separators, since a name may contain them, as LDAP names do.
fn possible_items(text: &str, is_spaced: bool) -> Vec<&str> {
    let is_separator =
        |c: char| PUNCTUATION.contains(&c) || c == '\'' || (is_spaced && c.is_whitespace());
    let separators = || text.match_indices(is_separator);
    let starts = [0].into_iter().chain(separators().map(|(at, separator)| at + separator.len()));
    let ends = Vec::from_iter(separators().map(|(at, _)| at).chain([text.len()]));
    let substrings = starts.enumerate().flat_map(|(position, start)| {
        let ends = ends.get(position..).unwrap_or_default().iter().take(MAX_PARTS_OF_A_NAME);
        ends.filter_map(move |end| text.get(start..*end))
    });
    substrings.map(str::trim).chain([text]).filter(|item| !item.is_empty()).collect()
}
