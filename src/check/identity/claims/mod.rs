//! Finds values in a verified JSON document, such as a token's claims.

mod ambiguous;
mod list;

use std::collections::BTreeMap;
use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

pub use ambiguous::{AmbiguousValue, DenialTriggers, NameKind};
pub use list::{ListClaim, ListReader};

/// A placeholder for a JSON value that serde_json cannot represent. No setting accepts this number.
pub const UNREADABLE: f64 = f64::MAX;

pub type Claims = Map<String, Value>;

/// A claim's literal name, or a list of names and list positions to descend through.
#[derive(Clone, Debug, Deserialize, JsonSchema, PartialEq)]
#[serde(try_from = "Vec<String>")]
pub struct Path(Vec<String>);

impl TryFrom<Vec<String>> for Path {
    type Error = &'static str;

    fn try_from(names: Vec<String>) -> Result<Self, Self::Error> {
        if names.is_empty() || names.iter().any(String::is_empty) {
            Err("a claim needs a name")
        } else {
            Ok(Self(names))
        }
    }
}

impl Path {
    /// Whether the path starts at this top-level claim.
    pub fn starts_at(&self, claim: &str) -> bool {
        self.0.first().is_some_and(|first| first == claim)
    }

    /// A claim under something that cannot be descended into is [`UNREADABLE`]. If it counted as
    /// absent, a `forbid` or an expiry that rests on it would be lost.
    pub fn find<'c>(&self, claims: &'c Claims) -> Option<&'c Value> {
        static HIDDEN: LazyLock<Value> = LazyLock::new(|| UNREADABLE.into());
        // PHP writes an empty object as `[]`.
        let is_empty =
            |parent: &Value| parent == "" || parent.as_array().is_some_and(Vec::is_empty);
        self.descend(claims).unwrap_or_else(|parent| (!is_empty(parent)).then_some(&*HIDDEN))
    }

    /// Follows the path. The error holds a value that cannot be descended into, such as a string
    /// where an object should be.
    fn descend<'c>(&self, claims: &'c Claims) -> Result<Option<&'c Value>, &'c Value> {
        Ok(self.as_sent(claims)?.filter(|value| !value.is_null()))
    }

    /// Whether the claim is there, as null. Otherwise that counts as absent.
    pub fn is_null(&self, claims: &Claims) -> bool {
        self.as_sent(claims) == Ok(Some(&Value::Null))
    }

    fn as_sent<'c>(&self, claims: &'c Claims) -> Result<Option<&'c Value>, &'c Value> {
        let mut names = self.0.iter();
        let mut current = names.next().and_then(|first| claims.get(first));
        for name in names {
            current = match (current, name.parse::<usize>()) {
                (None | Some(Value::Null), _) => None,
                (Some(Value::Object(members)), _) => members.get(name),
                (Some(Value::Array(items)), Ok(position)) => items.get(position),
                (Some(other), _) => return Err(other),
            };
        }
        Ok(current)
    }
}

impl std::fmt::Display for Path {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0.join("."))
    }
}

/// Parses a JSON object, in which a member that we cannot represent (`1e999`, half of a surrogate
/// pair, deep nesting) becomes [`UNREADABLE`].
pub fn parse(json: &[u8]) -> Option<Claims> {
    // Checking the whole text at once is quicker than checking each string in it.
    let as_text = str::from_utf8(json).ok().and_then(parse_readable);
    as_text.or_else(|| {
        let members: BTreeMap<String, &RawValue> = serde_json::from_slice(json).ok()?;
        let read = |raw: &RawValue| serde_json::from_str(raw.get()).unwrap_or(UNREADABLE.into());
        Some(members.into_iter().map(|(name, raw)| (name, read(raw))).collect())
    })
}

fn parse_readable(json: &str) -> Option<Claims> {
    /// Unlike serde_json's own visitor, it makes room for the members before it reads them.
    struct Members(usize);

    impl<'de> Visitor<'de> for Members {
        type Value = Claims;

        fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Claims, A::Error> {
            let mut claims = Claims::with_capacity(self.0);
            while let Some((name, value)) = members.next_entry()? {
                claims.insert(name, value);
            }
            Ok(claims)
        }
    }

    let mut reader = serde_json::Deserializer::from_str(json);
    let likely_members = (json.len() / 12).min(28);
    let claims = reader.deserialize_map(Members(likely_members)).ok()?;
    reader.end().ok().map(|()| claims)
}

/// A string or a whole number, as text.
pub fn scalar(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Number(number) if !number.is_f64() => Some(number.to_string()),
        _ => None,
    }
}

/// How providers say that a name beside this value is not held.
pub fn is_false(value: &Value) -> bool {
    *value == false || *value == "false" || value.as_f64() == Some(0.0)
}

/// A list's items, or else the value itself.
pub fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}
