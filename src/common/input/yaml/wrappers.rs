//! Field types that ask the deserializer for more than serde's data model offers.

use std::borrow::Cow;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::ops::Deref;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Deserialize;
use serde::de::{Deserializer, Error, SeqAccess, Visitor};

use super::NodeId;

pub(super) const AT: &str = "$At";
pub(super) const SHORTHAND: &str = "$Shorthand";

/// A value and the node where it was written. Comparisons ignore the node.
#[derive(Clone, Debug, Default)]
pub struct At<T> {
    pub value: T,
    pub node: NodeId,
}

/// A struct that may also be written as the value of its first field alone.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Shorthand<T>(pub T);

impl<T> Deref for At<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T> Deref for Shorthand<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> From<T> for At<T> {
    fn from(value: T) -> Self {
        Self { value, node: NodeId::default() }
    }
}

impl<T: PartialEq> PartialEq for At<T> {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

impl<T: Eq> Eq for At<T> {}

impl<T: Hash> Hash for At<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.value.hash(state);
    }
}

impl<T: fmt::Display> fmt::Display for At<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value.fmt(f)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for At<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_newtype_struct(AT, Wrapped(PhantomData))
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Shorthand<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let wrapped = deserializer.deserialize_newtype_struct(SHORTHAND, Wrapped(PhantomData))?;
        Ok(Self(wrapped.value))
    }
}

/// Receives a node's id followed by its value.
struct Wrapped<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for Wrapped<T> {
    type Value = At<T>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a YAML value")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut pair: A) -> Result<At<T>, A::Error> {
        let id_and_value = pair.next_element()?.zip(pair.next_element()?);
        let (id, value) = id_and_value.ok_or_else(|| A::Error::custom("a value is missing"))?;
        Ok(At { value, node: NodeId(id) })
    }
}

impl<T: JsonSchema> JsonSchema for At<T> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        T::schema_name()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        generator.subschema_for::<T>()
    }
}

impl<T: JsonSchema> JsonSchema for Shorthand<T> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        T::schema_name()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let whole = T::json_schema(generator);
        let properties = whole.get("properties").and_then(|fields| fields.as_object());
        let first = properties.and_then(|fields| fields.values().next()).cloned();
        json_schema!({ "anyOf": [first, whole] })
    }
}
