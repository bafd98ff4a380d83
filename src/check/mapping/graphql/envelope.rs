//! Finds the operations in an HTTP request, and refuses one where servers would find others.

use super::literal::from_json;
use super::reserved::{MEMBERS, UNSUPPORTED_MEMBERS, is_reserved};
use super::spec::Limits;
use super::{invalid, over_limit, upload};
use crate::check::mapping::tree::{Object, Value};
use crate::check::request::Request;
use crate::check::request::body::{BodyError, WholeBody, media_type};
use crate::common::refusal::Refusal;
use crate::common::text::look_alike;

/// The GraphQL parameters of one HTTP request, before any document is parsed.
pub struct Envelope {
    pub calls: Vec<Call>,
    pub is_batch: bool,
    /// Whether a `!` in a value may stand for another byte.
    pub is_lossy: bool,
}

/// One operation to run.
#[derive(Default)]
pub struct Call {
    pub query: Option<String>,
    pub operation_name: Option<String>,
    pub variables: Object,
    /// From `extensions.persistedQuery`.
    pub hash: Option<String>,
    pub document_id: Option<String>,
    /// Whether `document_id` came as `id`, which some clients use only to tell their calls apart.
    pub may_be_label: bool,
}

pub fn read(request: &Request, limits: Limits) -> Result<Envelope, Refusal> {
    let (json, is_lossy) = match request.raw.method {
        "POST" => from_body(request, limits)?,
        // A garbled query parameter is refused as it is read.
        _ => (from_url(request, limits)?, false),
    };
    let (is_batch, items) = match json {
        Value::List(items) if items.is_empty() => return Err(invalid("the batch is empty")),
        Value::List(items) if items.len() > limits.batch => {
            return Err(over_limit("batch", limits.batch));
        }
        Value::List(items) => (true, items),
        single => (false, vec![single]),
    };
    let calls = items.into_iter().map(Call::read).collect::<Result<_, _>>()?;
    Ok(Envelope { calls, is_batch, is_lossy })
}

fn from_url(request: &Request, limits: Limits) -> Result<Value, Refusal> {
    if request.shows_signs_of_body() {
        return Err(invalid("a GET request cannot have a body"));
    }
    if request.raw.target.len() >= limits.bytes {
        return Err(over_limit("bytes", limits.bytes));
    }
    refuse_in_url(request, UNSUPPORTED_MEMBERS)?;
    let mut members = Object::new();
    for name in MEMBERS {
        let Some(text) = request.query.single(name)?.filter(|text| !text.is_empty()) else {
            continue;
        };
        let is_json = matches!(name, "variables" | "extensions");
        let value =
            if is_json { from_json(text.as_bytes())? } else { Value::Text(text.to_owned()) };
        members.insert(name.to_owned(), value);
    }
    Ok(Value::Object(Box::new(members)))
}

/// Returns the body as JSON, and whether a `!` in it may stand for another byte.
fn from_body(request: &Request, limits: Limits) -> Result<(Value, bool), Refusal> {
    // Rails and express-graphql let the URL override the body. `operationName` is checked later.
    refuse_in_url(
        request,
        MEMBERS.into_iter().filter(|name| *name != "operationName").chain(UNSUPPORTED_MEMBERS),
    )?;
    let refusal = |error| match error {
        BodyError::Invalid(why) => invalid(why),
        BodyError::OverLimit => over_limit("bytes", limits.bytes),
        BodyError::Refused(refusal) => refusal,
    };
    let headers = &request.raw.headers;
    let WholeBody { bytes, is_lossy, has_declared_length } =
        request.raw.body.whole(headers, limits.bytes).map_err(refusal)?;
    let media_type = media_type(headers).map_err(refusal)?;
    let json = match media_type.essence_str() {
        "application/json" | "application/graphql+json" => from_json(bytes)?,
        // JSON and multipart show their own end. A document that was cut can look whole.
        "application/graphql" if !has_declared_length => {
            return Err(invalid("application/graphql needs a content-length; or else send JSON"));
        }
        "application/graphql" => {
            let text = str::from_utf8(bytes).map_err(|_| invalid("the body is not UTF-8"))?;
            Value::Object(Box::new(Object::from([(
                "query".to_owned(),
                Value::Text(text.to_owned()),
            )])))
        }
        // Without its line ending, the last delimiter could be the start of something else.
        "multipart/form-data" if !has_declared_length && !bytes.ends_with(b"\r\n") => {
            return Err(invalid("the multipart body does not show its end"));
        }
        "multipart/form-data" => {
            let boundary = media_type.get_param(mime::BOUNDARY);
            upload::read(bytes, boundary.as_ref().map_or("", mime::Name::as_str))?
        }
        _ => {
            return Err(invalid("the content type must be JSON, application/graphql or multipart"));
        }
    };
    Ok((json, is_lossy))
}

fn refuse_in_url(
    request: &Request,
    names: impl IntoIterator<Item = &'static str>,
) -> Result<(), Refusal> {
    match names.into_iter().find(|name| request.query.mentions(name)) {
        Some(name) => Err(invalid(format!("some servers would obey `{name}` in the URL"))),
        None => Ok(()),
    }
}

impl Call {
    fn read(json: Value) -> Result<Self, Refusal> {
        let Value::Object(members) = json else {
            return Err(invalid("a request must be a JSON object"));
        };
        let mut call = Self::default();
        for (name, value) in *members {
            match name.as_str() {
                "query" => call.query = text(value)?,
                "operationName" => call.operation_name = text(value)?,
                "variables" => call.variables = object(value)?,
                "extensions" => call.hash = persisted_hash(object(value)?)?,
                "documentId" | "doc_id" | "id" => {
                    let Some(id) = text(value)? else { continue };
                    if call.document_id.replace(id).is_some() {
                        return Err(invalid("the request names two documents"));
                    }
                    call.may_be_label = name == "id";
                }
                // Go would read `Query` as `query`, and Rails `operation_name` as `operationName`.
                _ => {
                    return Err(invalid(format!("a request can only have {}", MEMBERS.join(", "))));
                }
            }
        }
        Ok(call)
    }
}

fn text(value: Value) -> Result<Option<String>, Refusal> {
    match value {
        Value::Null => Ok(None),
        Value::Text(text) => Ok(Some(text).filter(|text| !text.is_empty())),
        _ => Err(invalid("`query`, `operationName` and ids must be strings")),
    }
}

/// Accepts the many ways in which clients say "none". Refuses other JSON inside a string, which
/// only some servers read.
fn object(value: Value) -> Result<Object, Refusal> {
    match value {
        Value::Object(object) => Ok(*object),
        Value::Null => Ok(Object::new()),
        Value::List(items) if items.is_empty() => Ok(Object::new()),
        Value::Text(text) if matches!(text.as_str(), "" | "{}" | "null") => Ok(Object::new()),
        _ => Err(invalid("`variables` and `extensions` must be objects")),
    }
}

fn persisted_hash(mut extensions: Object) -> Result<Option<String>, Refusal> {
    let mut persisted = object(extensions.swap_remove("persistedQuery").unwrap_or(Value::Null))?;
    if extensions.keys().any(|name| look_alike(name, "persistedQuery") || is_reserved(name)) {
        return Err(invalid("some servers would take a document from these `extensions`"));
    }
    if persisted.is_empty() {
        return Ok(None);
    }
    // urql adds this when it sends the document after a PersistedQueryNotFound.
    if matches!(persisted.get("miss"), Some(Value::Bool(_))) {
        persisted.swap_remove("miss");
    }
    match (persisted.swap_remove("version"), persisted.swap_remove("sha256Hash")) {
        (Some(Value::Integer(1)), Some(Value::Text(hash))) if persisted.is_empty() => {
            Ok(Some(hash))
        }
        _ => Err(invalid("`persistedQuery` must have version 1, a `sha256Hash`, and nothing else")),
    }
}
