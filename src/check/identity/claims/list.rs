//! Reads a list of names, such as groups or roles, in the shapes that providers send.

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use super::ambiguous::{AmbiguousValue, NameKind, Shape};
use super::{Claims, Path, items, scalar};
use crate::common::input::yaml::{At, Report};
use crate::common::ordered_set::OrderedSet;

#[derive(Clone, Debug, Default, Deserialize, JsonSchema, PartialEq)]
pub struct ListClaim {
    /// One claim.
    claim: Option<Path>,
    /// Several claims, whose values are put together.
    #[serde(default)]
    union: Vec<Path>,
    /// Whether a string is a list separated by spaces. By default, for scopes and permissions.
    spaced: Option<bool>,
    /// Split each string at this text, as in `a,b` or `[a, b]`. Brackets and spaces are trimmed.
    separator: Option<At<String>>,
    /// The claim is an object, whose keys are the names.
    #[serde(default)]
    keys: bool,
    /// The claim is a list of objects, each with its name under this key.
    each: Option<At<String>>,
}

/// Collects the names of one kind, and the values that may hide more of them.
pub struct ListReader<'r> {
    setting: &'r ListClaim,
    kind: NameKind,
    names: OrderedSet<String>,
    ambiguous: &'r mut Vec<AmbiguousValue>,
}

impl ListClaim {
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.claim.iter().chain(&self.union)
    }

    pub fn check(&self, report: &mut Report) {
        for text in self.separator.iter().chain(&self.each).filter(|text| text.is_empty()) {
            report.error(text.node, "this cannot be empty");
        }
        if let Some(separator) = self.separator.as_ref().filter(|_| self.spaced == Some(true)) {
            report.error(separator.node, "give either `separator` or `spaced`");
        }
        if let Some(each) = self.each.as_ref().filter(|_| self.keys) {
            report.error(each.node, "give either `each` or `keys`");
        }
    }
}

impl<'r> ListReader<'r> {
    pub fn new(
        setting: Option<&'r ListClaim>,
        kind: NameKind,
        ambiguous: &'r mut Vec<AmbiguousValue>,
    ) -> Self {
        static DEFAULT: ListClaim = ListClaim {
            claim: None,
            union: Vec::new(),
            spaced: None,
            separator: None,
            keys: false,
            each: None,
        };
        Self { setting: setting.unwrap_or(&DEFAULT), kind, names: OrderedSet::default(), ambiguous }
    }

    /// Reads the configured claims, or `default_claims` if none is configured.
    pub fn read_claims(mut self, claims: &Claims, default_claims: &[&str]) -> Vec<String> {
        for path in self.setting.paths() {
            match path.descend(claims) {
                Ok(Some(value)) => self.add(value, path),
                Ok(None) => {}
                Err(obstacle) => self.add_ambiguous(Shape::Misplaced, obstacle, path),
            }
        }
        if self.setting.paths().next().is_none() {
            for name in default_claims {
                if let Some(value) = claims.get(*name) {
                    self.add(value, name);
                }
            }
        }
        self.names.into_iter().collect()
    }

    pub fn read_value(mut self, value: &Value, claim: &dyn ToString) -> Vec<String> {
        self.add(value, claim);
        self.names.into_iter().collect()
    }

    /// Reads no names from an object that lacks the expected key. It is recorded as ambiguous,
    /// since it may have them under another key.
    pub fn skip_object(mut self, object: &Value, claim: &dyn ToString) -> Vec<String> {
        self.add_ambiguous(Shape::WithoutKey, object, claim);
        Vec::new()
    }

    fn add(&mut self, value: &Value, claim: &dyn ToString) {
        for item in items(value) {
            let each = self.setting.each.as_ref().and_then(|key| item.get(key.as_str()));
            match (item, each) {
                (_, Some(named)) => {
                    for name in items(named) {
                        self.add_scalar(name, false, claim);
                    }
                }
                (Value::Object(members), _) if self.setting.keys => {
                    for (name, member) in members {
                        self.add_key(name, member, claim);
                    }
                }
                (Value::Object(_), _) if !value.is_array() => {
                    self.add_ambiguous(Shape::Object, item, claim);
                }
                _ => self.add_scalar(item, !value.is_array(), claim),
            }
        }
    }

    /// Reads an object's key as a name. `{"admin": false}` must not make an admin, and `{"acme":
    /// ["temps"]}` must not hide a group.
    fn add_key(&mut self, name: &str, member: &Value, claim: &dyn ToString) {
        if member.is_null() {
            self.add_ambiguous(Shape::BesideKeys, &name.into(), claim);
        } else if !super::is_false(member) {
            self.add_name(name, None, claim);
            self.add_ambiguous(Shape::BesideKeys, member, claim);
        }
    }

    /// `is_whole_claim` is false for an item of a list, whose spaces never separate anything.
    fn add_scalar(&mut self, value: &Value, is_whole_claim: bool, claim: &dyn ToString) {
        let Some(text) = scalar(value) else {
            return self.add_ambiguous(Shape::Nested, value, claim);
        };
        let may_be_spaced = self.setting.spaced.is_none();
        if let Some(separator) = &self.setting.separator {
            let trimmed = text.trim();
            let inside = trimmed.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
            // With no separator in it, the text may still be a list of another kind.
            let is_unsplit = is_whole_claim && !text.contains(separator.as_str());
            for piece in inside.unwrap_or(trimmed).split(separator.as_str()).map(str::trim) {
                let unquoted = ['"', '\'']
                    .into_iter()
                    .find_map(|quote| piece.strip_prefix(quote)?.strip_suffix(quote));
                self.add_name(
                    unquoted.unwrap_or(piece),
                    is_unsplit.then_some(may_be_spaced),
                    claim,
                );
            }
        } else if is_whole_claim && self.is_spaced() {
            let as_whole_claim = (!text.contains(' ')).then_some(false);
            text.split(' ').for_each(|piece| self.add_name(piece, as_whole_claim, claim));
        } else {
            self.add_name(&text, is_whole_claim.then_some(may_be_spaced), claim);
        }
    }

    /// A role or group may have spaces in its name, and "not admin" must not yield `admin`.
    fn is_spaced(&self) -> bool {
        self.setting.spaced.unwrap_or(self.kind.is_usually_spaced())
    }

    /// `as_whole_claim` is `Some` if the name is the whole value of the claim. The flag in it says
    /// whether spaces might separate several names.
    fn add_name(&mut self, name: &str, as_whole_claim: Option<bool>, claim: &dyn ToString) {
        if name.is_empty() || !self.names.insert(name.to_owned()) {
            return;
        }
        let is_unsplit = self.is_spaced() && name.contains(char::is_whitespace);
        if let Some(shape) =
            is_unsplit.then_some(Shape::SpacedItem).or_else(|| Shape::of_name(name, as_whole_claim))
        {
            self.add_ambiguous(shape, &name.into(), claim);
        }
    }

    fn add_ambiguous(&mut self, shape: Shape, value: &Value, claim: &dyn ToString) {
        self.ambiguous.extend(AmbiguousValue::new(self.kind, shape, value, claim));
    }
}
