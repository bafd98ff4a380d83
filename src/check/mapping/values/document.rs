//! Reads a JSON or form body for `body.NAME`.

use std::borrow::Cow;
use std::collections::BTreeMap;

use percent_encoding::percent_decode;
use serde::de::IgnoredAny;

use super::form;
pub use super::form::{may_hold, may_mean};
use super::reader::Format;
use crate::check::mapping::source::Source;
use crate::check::mapping::tree::{FieldPath, Step, Value};
use crate::check::request::body::{BodyError, WholeBody, json, media_type, multipart};
use crate::check::request::{MAX_FIELDS, Query, RawRequest};
use crate::common::input::Problem;
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::is_name;

pub const MAX_BODY_BYTES: usize = 1 << 20;

/// Bounds the work on a body that may be a form. A megabyte of random bytes has half as many.
const MAX_SEPARATORS: usize = 16 << 10;

const URLENCODED: &str = "application/x-www-form-urlencoded";
const MULTIPART: &str = "multipart/form-data";

pub enum Document {
    Json(Value),
    Form(Vec<(String, Value)>),
}

/// Compiles `body.NAME`, given what follows `body.`.
pub fn compile_source(written: &str, names: &str, optional: bool) -> Result<Source, Problem> {
    // A source that marks one list gives the shape of every step.
    let has_shape = names.contains("[]");
    let step = |written: &str| {
        let name = written.strip_suffix("[]").unwrap_or(written);
        let is_valid = name.contains(char::is_alphanumeric) && !name.contains(['[', ']']);
        is_valid
            .then(|| Step { is_list: has_shape.then_some(name != written), ..Step::named(name) })
    };
    let steps = names.split('.').map(step).collect::<Option<_>>().ok_or_else(|| {
        Problem::error(format!("`{written}` is not a field of a body"))
            .help("write body.NAME, body.NAME.FIELD, or body.NAME[].FIELD for a list")
    })?;
    Ok(Source::of_field(written, optional, FieldPath { steps, ..FieldPath::default() }))
}

/// The request's whole body, as a plain route may read it.
pub fn whole_body<'r>(raw: &RawRequest<'r>) -> Result<WholeBody<'r>, Refusal> {
    raw.body.whole(&raw.headers, MAX_BODY_BYTES).map_err(refusal)
}

pub fn refusal(error: BodyError) -> Refusal {
    match error {
        BodyError::Invalid(why) => invalid(why),
        BodyError::OverLimit => Reason::TooLarge.because("the body has 1 MiB or more"),
        BodyError::Refused(refusal) => refusal,
    }
}

pub fn invalid(why: impl Into<Cow<'static, str>>) -> Refusal {
    Reason::BodyInvalid.because(why)
}

/// Whether a framework could read names out of a body of this request's type.
pub fn may_have_names(raw: &RawRequest) -> bool {
    is_untyped(raw)
        || ["urlencoded", "multipart", "json", "text/plain"].iter().any(|part| has_type(raw, part))
}

fn has_type(raw: &RawRequest, part: &str) -> bool {
    let mut types = raw.headers.all("content-type");
    types.any(|written| String::from_utf8_lossy(written).to_ascii_lowercase().contains(part))
}

/// Rack reads a POST without a type as a form.
fn is_untyped(raw: &RawRequest) -> bool {
    let mut types = raw.headers.all("content-type").map(String::from_utf8_lossy);
    raw.method == "POST" && types.all(|written| written.trim().is_empty())
}

/// The top-level names in a body that a framework could merge with the query. A URL-encoded form
/// must be shown. Other bodies are often uploads that Envoy cannot buffer, and count only if shown.
pub fn names_if_readable(raw: &RawRequest) -> Result<Vec<String>, Refusal> {
    let has_type = |part: &str| has_type(raw, part);
    let (length, is_untyped) = (raw.headers.first("content-length"), is_untyped(raw));
    let is_readable = match raw.body.shows_nothing() {
        // Envoy shows no body of an upgrade, or of a path that misses its buffering route by an escape.
        true if raw.headers.first("upgrade").is_some() || has_needless_escape(raw) => {
            may_have_names(raw) && length.map_or(raw.method != "GET", |length| length != b"0")
        }
        true if length.is_none() => has_type("urlencoded") && raw.method != "GET",
        true => length != Some(b"0") && (has_type("urlencoded") || is_untyped),
        false => may_have_names(raw),
    };
    if !is_readable {
        return Ok(Vec::new());
    }
    let names = |document: Document| Vec::from_iter(document.names().map(str::to_owned));
    if ["urlencoded", "form-data", "/json", "+json"].into_iter().any(has_type) {
        return Ok(names(Document::read(raw)?.0));
    }
    names_in_other_type(raw)
}

fn has_needless_escape(raw: &RawRequest) -> bool {
    let is_unreserved = |byte: u8| is_name([byte], b"-._");
    let mut escapes = raw.path_and_query().0.windows(3).filter(|three| three.starts_with(b"%"));
    escapes.any(|escape| percent_decode(escape).next().is_some_and(is_unreserved))
}

/// Such a body is not meant as a form or as JSON, but some servers would take it for one.
fn names_in_other_type(raw: &RawRequest) -> Result<Vec<String>, Refusal> {
    let (bytes, is_multipart) = (whole_body(raw)?.bytes, has_type(raw, "multipart"));
    let mut names = json_names(bytes, has_type(raw, "json"))?;
    if is_multipart {
        let text = String::from_utf8_lossy(bytes).to_ascii_lowercase();
        if text.contains("name=") || text.contains("name*") {
            return Err(invalid("the multipart body has named parts, and is not a form"));
        }
        // Rack names a part by this header, and reads the body as a form if it finds no boundary.
        let ids =
            text.split("content-id:").skip(1).filter_map(|rest| rest.trim_start().lines().next());
        names.extend(ids.map(str::to_owned));
    }
    if is_multipart || is_untyped(raw) {
        names.extend(as_form(bytes, false)?.pairs().map(|(name, _)| name.to_owned()));
    }
    Ok(names)
}

/// The names in the first JSON object of `bytes`. Refuses what only a lenient parser would read as one.
fn json_names(bytes: &[u8], has_json_type: bool) -> Result<Vec<String>, Refusal> {
    // Without its mark and zero bytes, UTF-16 or UTF-32 reads as ASCII.
    let bytes = Vec::from_iter(bytes.iter().copied().filter(|byte| *byte != 0));
    let marks = [&b"\xef\xbb\xbf"[..], b"\xff\xfe", b"\xfe\xff"];
    let unmarked = marks.into_iter().find_map(|mark| bytes.strip_prefix(mark));
    let bytes = unmarked.unwrap_or(&bytes).trim_ascii_start();
    let mut values = serde_json::Deserializer::from_slice(bytes).into_iter();
    let members: Option<BTreeMap<String, IgnoredAny>> = values.next().and_then(Result::ok);
    let may_be_object = match bytes.split_first() {
        // Lenient parsers take comments, and names with other quotes or none.
        Some((b'{', rest)) => {
            let after_name = rest.iter().find(|byte| !is_name([**byte], b"_$ \t\r\n"));
            has_json_type || matches!(after_name, Some(b'"' | b'\'' | b'/' | b':'))
        }
        Some((first, _)) => has_json_type && *first == b'/',
        None => false,
    };
    match members {
        None if may_be_object => {
            Err(invalid("the body starts like JSON, and its names cannot be read"))
        }
        members => Ok(members.unwrap_or_default().into_keys().collect()),
    }
}

impl Document {
    pub fn read(raw: &RawRequest) -> Result<(Self, Format<'static>), Refusal> {
        let body = whole_body(raw)?;
        let media_type = media_type(&raw.headers).map_err(refusal)?;
        let document = match media_type.essence_str() {
            URLENCODED => Self::Form(urlencoded_fields(&body)?),
            MULTIPART => {
                let boundary = media_type.get_param("boundary").map_or("", |name| name.as_str());
                Self::Form(multipart_fields(body.bytes, boundary)?)
            }
            essence if is_json(essence) => Self::Json(json::read(body.bytes).map_err(invalid)?),
            _ => return Err(invalid("the body is neither JSON nor a form")),
        };
        if matches!(&document, Self::Form(fields) if fields.len() > MAX_FIELDS) {
            return Err(too_many_fields());
        }
        let is_untyped = matches!(document, Self::Form(_));
        Ok((
            document,
            Format {
                is_lossy: body.is_lossy,
                is_untyped,
                is_schemaless: true,
                ..Format::default()
            },
        ))
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        let (members, fields) = match self {
            Self::Json(Value::Object(members)) => (Some(members.keys()), None),
            Self::Json(_) => (None, None),
            Self::Form(fields) => (None, Some(fields.iter().map(|(name, _)| name))),
        };
        members.into_iter().flatten().chain(fields.into_iter().flatten()).map(String::as_str)
    }

    /// The values, of which only those under `roots` are needed.
    pub fn into_tree(self, roots: &[&str]) -> Result<Value, Refusal> {
        match self {
            Self::Json(value) => Ok(value),
            Self::Form(fields) => {
                let fields = fields.iter().map(|(name, value)| (name.as_str(), value.clone()));
                let look_alike = |root| {
                    invalid(format!(
                        "the form has a look-alike of `{root}`, or spells it in two ways"
                    ))
                };
                form::nest(fields, roots).map_err(look_alike)
            }
        }
    }
}

/// Some servers go by the start of the type, and would take `…-urlencoded+json` for a form.
fn is_json(essence: &str) -> bool {
    let Some(subtype) = essence.strip_prefix("application/") else { return false };
    let names_another =
        ["urlencoded", "form-data", "xml"].iter().any(|other| subtype.contains(other));
    subtype == "json" || (subtype.ends_with("+json") && !names_another)
}

fn too_many_fields() -> Refusal {
    Reason::TooLarge.because("the form has more than 1,000 fields")
}

fn as_form(bytes: &[u8], is_lossy: bool) -> Result<Query<'_>, Refusal> {
    match memchr::memchr2_iter(b'&', b';', bytes).nth(MAX_SEPARATORS) {
        Some(_) => Err(too_many_fields()),
        None => Ok(Query::new(bytes, is_lossy)),
    }
}

fn urlencoded_fields(body: &WholeBody) -> Result<Vec<(String, Value)>, Refusal> {
    if !body.has_declared_length {
        return Err(invalid("a form needs a content-length, since one that was cut looks whole"));
    }
    // `{"org":"a","x":"&org=b&"}` is a form too, and many handlers never look at the content type.
    if body.bytes.first().is_some_and(|b| !b.is_ascii_alphanumeric() && !b"_%&$.".contains(b)) {
        return Err(invalid("the form could be read as JSON or XML"));
    }
    let unclear = Value::Unclear("is not encoded properly");
    let form = as_form(body.bytes, body.is_lossy)?;
    if form.has_too_many_fields() {
        return Err(too_many_fields());
    }
    let fields = form.pairs().take(MAX_FIELDS + 1).map(|(name, value)| {
        (name.to_owned(), value.map_or(unclear.clone(), |text| Value::Text(text.to_owned())))
    });
    Ok(fields.collect())
}

fn multipart_fields(body: &[u8], boundary: &str) -> Result<Vec<(String, Value)>, Refusal> {
    let parts = multipart::split(body, boundary);
    let parts = parts.ok_or(invalid("the multipart body is not in its plain form"))?;
    let fields = parts.into_iter().map(|part| {
        let text = str::from_utf8(part.content).ok().filter(|_| !part.is_file && !part.is_binary);
        let value = text.map(|text| Value::Text(text.to_owned()));
        (part.name.to_owned(), value.unwrap_or(Value::Unclear("is a file, or is not UTF-8")))
    });
    Ok(fields.collect())
}
