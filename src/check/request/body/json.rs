//! Reads JSON that every server would read in the same way.

use std::fmt;
use std::marker::PhantomData;

use indexmap::IndexMap;
use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};

/// JavaScript rounds integers beyond this, so it would look up another id.
const MAX_EXACT_INTEGER: u64 = (1 << 53) - 1;

/// A protocol's own type for values, which is built as the JSON is read.
pub trait JsonValue: Sized {
    fn scalar(value: Scalar) -> Self;
    fn list(items: Vec<Self>) -> Self;
    fn object(members: IndexMap<String, Self>) -> Self;
}

pub enum Scalar<'s> {
    Null,
    Text(&'s str),
    Integer(i64),
    Float(f64),
    Bool(bool),
    /// An integer that some servers would round.
    Huge,
}

impl Scalar<'_> {
    pub fn integer(number: i64) -> Self {
        if number.unsigned_abs() <= MAX_EXACT_INTEGER { Self::Integer(number) } else { Self::Huge }
    }
}

/// Refuses repeated keys, because some servers keep the first and others the last.
pub fn read<T: JsonValue>(json: &[u8]) -> Result<T, &'static str> {
    match serde_json::from_slice(json) {
        Ok(Strict(value)) => Ok(value),
        Err(error) if error.is_data() => Err("the JSON repeats a key or has `__proto__`"),
        Err(_) => Err("the JSON is malformed"),
    }
}

struct Strict<T>(T);

impl<'de, T: JsonValue> Deserialize<'de> for Strict<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(StrictVisitor(PhantomData)).map(Self)
    }
}

struct StrictVisitor<T>(PhantomData<T>);

impl<'de, T: JsonValue> Visitor<'de> for StrictVisitor<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<T, E> {
        Ok(T::scalar(Scalar::Null))
    }

    fn visit_bool<E>(self, flag: bool) -> Result<T, E> {
        Ok(T::scalar(Scalar::Bool(flag)))
    }

    fn visit_f64<E>(self, number: f64) -> Result<T, E> {
        Ok(T::scalar(Scalar::Float(number)))
    }

    fn visit_i64<E>(self, number: i64) -> Result<T, E> {
        Ok(T::scalar(Scalar::integer(number)))
    }

    fn visit_u64<E>(self, number: u64) -> Result<T, E> {
        Ok(T::scalar(number.try_into().map_or(Scalar::Huge, Scalar::integer)))
    }

    fn visit_str<E>(self, text: &str) -> Result<T, E> {
        Ok(T::scalar(Scalar::Text(text)))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<T, A::Error> {
        let mut list = Vec::new();
        while let Some(Strict(item)) = items.next_element()? {
            list.push(item);
        }
        Ok(T::list(list))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<T, A::Error> {
        let mut members = IndexMap::new();
        while let Some((key, Strict(value))) = entries.next_entry::<String, _>()? {
            // JavaScript that copies an object with `__proto__` would inherit values that we never saw.
            if key == "__proto__" || members.insert(key, value).is_some() {
                return Err(A::Error::custom("ambiguous key"));
            }
        }
        Ok(T::object(members))
    }
}
