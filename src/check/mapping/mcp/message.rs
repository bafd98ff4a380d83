//! Finds the JSON-RPC messages in an HTTP request, and refuses one where servers would find others.

use super::spec::Limits;
use super::{invalid, over_limit};
use crate::check::mapping::tree::{Object, Value};
use crate::check::request::body::json;
use crate::check::request::body::{BodyError, media_type};
use crate::check::request::{RawRequest, Request};
use crate::common::refusal::Refusal;
use crate::common::text::look_alike;

/// A body that is JSON, before its messages are looked at.
pub struct Envelope {
    json: Value,
    /// Whether a `!` in a value may stand for another byte.
    pub is_lossy: bool,
}

pub struct Message<'m> {
    /// None in a reply to the server.
    pub method: Option<&'m str>,
    pub has_id: bool,
    pub params: Members<'m>,
}

/// An object that the message may leave out.
#[derive(Clone, Copy)]
pub struct Members<'m>(&'m Value);

impl Envelope {
    pub fn read(raw: &RawRequest, limits: Limits) -> Result<Self, Refusal> {
        let refusal = |error| match error {
            BodyError::Invalid(why) => invalid(why),
            BodyError::OverLimit => over_limit("bytes", limits.bytes),
            BodyError::Refused(refusal) => refusal,
        };
        let body = raw.body.whole(&raw.headers, limits.bytes).map_err(refusal)?;
        let is_json = raw.headers.single("content-type")? == Some("application/json")
            || media_type(&raw.headers).map_err(refusal)?.essence_str() == "application/json";
        if !is_json {
            return Err(invalid("the content type must be application/json"));
        }
        match json::read(body.bytes).map_err(invalid)? {
            Value::List(items) if items.is_empty() => Err(invalid("the batch is empty")),
            Value::List(items) if items.len() > limits.batch => {
                Err(over_limit("batch", limits.batch))
            }
            json => Ok(Self { json, is_lossy: body.is_lossy }),
        }
    }

    pub fn is_batch(&self) -> bool {
        matches!(self.json, Value::List(_))
    }

    pub fn items(&self) -> &[Value] {
        if let Value::List(items) = &self.json { items } else { std::slice::from_ref(&self.json) }
    }
}

impl<'m> Message<'m> {
    pub fn read(item: &'m Value) -> Result<Self, Refusal> {
        let Value::Object(members) = item else {
            return Err(invalid("a message must be a JSON object"));
        };
        let mut message = Self { method: None, has_id: false, params: Members::NONE };
        let (mut has_version, mut is_reply) = (false, false);
        for (name, value) in members.iter() {
            match (name.as_str(), value) {
                ("jsonrpc", Value::Text(version)) if version == "2.0" => has_version = true,
                ("method", Value::Text(method)) => message.method = Some(method),
                ("jsonrpc" | "method", _) => return Err(not_json_rpc()),
                ("id", id) => message.has_id = *id != Value::Null,
                ("params", _) => message.params = Members::of(value, "params")?,
                ("result" | "error", _) => is_reply = true,
                // Go would read `Method` as `method`.
                _ => return Err(invalid("a message has a member that JSON-RPC does not have")),
            }
        }
        if has_version && is_reply != message.method.is_some() {
            Ok(message)
        } else {
            Err(not_json_rpc())
        }
    }
}

impl<'m> Members<'m> {
    pub const NONE: Members<'static> = Members(&Value::Null);

    fn of(value: &'m Value, name: &str) -> Result<Self, Refusal> {
        match value {
            Value::Null | Value::Object(_) => Ok(Self(value)),
            // PHP writes an empty object in this way.
            Value::List(items) if items.is_empty() => Ok(Members::NONE),
            _ => Err(invalid(format!("`{name}` must be an object"))),
        }
    }

    pub fn value(self) -> &'m Value {
        self.0
    }

    pub fn iter(self) -> impl Iterator<Item = (&'m String, &'m Value)> {
        let members: Option<&Object> =
            if let Value::Object(members) = self.0 { Some(members) } else { None };
        members.into_iter().flatten()
    }

    /// Refuses an object in which some server would take another key for this one.
    pub fn get(self, name: &str) -> Result<Option<&'m Value>, Refusal> {
        let mut found = None;
        for (key, value) in self.iter() {
            if key == name {
                found = Some(value).filter(|value| **value != Value::Null);
            } else if look_alike(key, name) {
                return Err(invalid(format!("`{name}` has a look-alike")));
            }
        }
        Ok(found)
    }

    pub fn object(self, name: &str) -> Result<Self, Refusal> {
        self.get(name)?.map_or(Ok(Members::NONE), |value| Self::of(value, name))
    }

    pub fn text(self, name: &str) -> Result<&'m str, Refusal> {
        match self.get(name)? {
            Some(Value::Text(text)) => Ok(text),
            _ => Err(invalid(format!("`{name}` must be a string"))),
        }
    }
}

/// Some frameworks merge the query with the body, and some take a whole call from it.
pub fn require_none_in_url(request: &Request) -> Result<(), Refusal> {
    match ["jsonrpc", "method", "params"].into_iter().find(|name| request.query.mentions(name)) {
        Some(name) => Err(invalid(format!("some servers would obey `{name}` in the URL"))),
        None => Ok(()),
    }
}

/// For a request that is no POST. A server may treat every method alike, and run what the body says.
pub fn require_no_body(request: &Request) -> Result<(), Refusal> {
    match request.shows_signs_of_body() {
        true => Err(invalid("only a POST can have a body")),
        false => Ok(()),
    }
}

fn not_json_rpc() -> Refusal {
    invalid("a message must be a request, a notification or a reply of JSON-RPC 2.0")
}
