//! Reads the one protobuf message of a gRPC call, for `message.NAME`.

mod fields;
mod wire;

use prost::Message;
use prost_reflect::{DescriptorPool, DynamicMessage, FieldDescriptor, Kind, MessageDescriptor};

use super::document::{invalid, refusal, whole_body};
use crate::check::mapping::source::Source;
use crate::check::mapping::tree::{FieldPath, Step, Value};
use crate::check::request::RawRequest;
use crate::check::request::body::media_type;
use crate::common::input::{Problem, did_you_mean};
use crate::common::refusal::Refusal;

/// The services and messages of a bundle's descriptor sets.
#[derive(Default)]
pub struct Descriptors(DescriptorPool);

/// The type of a gRPC method's request.
#[derive(Clone)]
pub struct MessageType(MessageDescriptor);

impl Descriptors {
    pub fn add(&mut self, descriptor_set: &[u8]) -> Result<(), Problem> {
        self.0.decode_file_descriptor_set(descriptor_set).map_err(|error| {
            Problem::error(format!("this is not a complete descriptor set: {error}"))
                .help("make one with `protoc --include_imports -o FILE`, or `buf build -o FILE`")
        })
    }

    /// `method` is `package.Service/Method`.
    pub fn request_of(&self, method: &str) -> Result<MessageType, Problem> {
        let (service, name) = method.trim_start_matches('/').split_once('/').unwrap_or_default();
        if name == "*" {
            return Err(Problem::error("a route that reads a message names one method"));
        }
        let service = self.0.get_service_by_name(service).ok_or_else(|| {
            let known = Vec::from_iter(self.0.services().map(|s| s.full_name().to_owned()));
            Problem::error(format!("no descriptor set has the service `{service}`"))
                .help("name a descriptor set under `descriptors`")
                .maybe_help(did_you_mean(service, known))
        })?;
        let method = service.methods().find(|method| method.name() == name).ok_or_else(|| {
            let known = Vec::from_iter(service.methods().map(|method| method.name().to_owned()));
            Problem::error(format!("`{}` has no method `{name}`", service.full_name()))
                .maybe_help(did_you_mean(name, known))
        })?;
        if method.is_client_streaming() {
            let why = "takes a stream of messages, and only the first could be checked";
            return Err(Problem::error(format!("`{name}` {why}")));
        }
        Ok(MessageType(method.input()))
    }
}

impl MessageType {
    /// Compiles `message.NAME`, given what follows `message.`.
    pub fn compile_source(
        &self,
        written: &str,
        names: &str,
        optional: bool,
    ) -> Result<Source, Problem> {
        let (mut path, mut kind) = (FieldPath::default(), Kind::Message(self.0.clone()));
        for name in names.split('.') {
            let field = field_of(&kind, name, written)?;
            kind = field.kind();
            path.steps.push(Step::named(name));
            // `diff` must notice if the same name comes to read other bytes.
            path.declared_type += &fields::describe(&field);
        }
        match &kind {
            Kind::Message(message) if !fields::stands_for_scalar(message) => {
                Err(Problem::error(format!("`{written}` is a message; name one of its fields")))
            }
            Kind::Bytes => Err(Problem::error(format!("`{written}` is bytes, which have no text"))),
            _ => Ok(Source::of_field(written, optional, path)),
        }
    }

    /// The fields on these paths, with the defaults that the server will see for absent ones.
    pub fn read(&self, raw: &RawRequest, paths: &[&[Step]]) -> Result<Value, Refusal> {
        let bytes = only_message(raw)?;
        wire::check(&self.0, bytes, 0)
            .and_then(|()| fields::read(&self.0, bytes, paths, &mut { fields::MAX_VALUES }))
            .map_err(invalid)
    }

    /// Encodes a message that an author has written in protobuf's JSON form.
    pub fn encode(&self, json: &serde_json::Value) -> Result<Vec<u8>, Problem> {
        let message = DynamicMessage::deserialize(self.0.clone(), json);
        let unfit = |error| Problem::error(format!("this is no `{}`: {error}", self.0.full_name()));
        Ok(message.map_err(unfit)?.encode_to_vec())
    }
}

fn field_of(parent: &Kind, name: &str, written: &str) -> Result<FieldDescriptor, Problem> {
    let missing = || Problem::error(format!("the descriptor set has no `{name}` for `{written}`"));
    let message = parent.as_message().ok_or_else(missing)?;
    let field = message.get_field_by_name(name).ok_or_else(|| {
        let known = Vec::from_iter(message.fields().map(|field| field.name().to_owned()));
        missing().maybe_help(did_you_mean(name, known))
    })?;
    if field.is_map() || field.is_group() {
        return Err(Problem::error(format!("`{name}` is a map or a group, which cannot be read")));
    }
    Ok(field)
}

/// A transcoder reads JSON whatever the content type says, and `\n` or a space can start a field.
fn may_be_json(bytes: &[u8]) -> bool {
    let text = bytes.trim_ascii();
    let mut values =
        serde_json::Deserializer::from_slice(text).into_iter::<serde::de::IgnoredAny>();
    text.starts_with(b"{")
        && (text.ends_with(b"}") || values.next().is_some_and(|first| first.is_ok()))
}

/// The bytes of the request's message, in the framing of gRPC, gRPC-Web or Connect.
fn only_message<'r>(raw: &RawRequest<'r>) -> Result<&'r [u8], Refusal> {
    let body = whole_body(raw)?;
    if body.is_lossy && body.bytes.contains(&b'!') {
        return Err(invalid("the message may be garbled; set `pack_as_bytes` in Envoy"));
    }
    match media_type(&raw.headers).map_err(refusal)?.essence_str() {
        "application/grpc"
        | "application/grpc+proto"
        | "application/grpc-web"
        | "application/grpc-web+proto" => {}
        "application/proto" if may_be_json(body.bytes) => {
            return Err(invalid("the message could also be read as JSON"));
        }
        "application/proto" if body.has_declared_length => return Ok(body.bytes),
        _ => return Err(invalid("the body is not a binary protobuf message of a known length")),
    }
    match body.bytes.split_first_chunk::<5>() {
        Some(([0, length @ ..], rest)) if u32::from_be_bytes(*length) as usize == rest.len() => {
            Ok(rest)
        }
        Some(([1, ..], _)) => Err(invalid("a compressed message cannot be checked")),
        _ => Err(invalid("the body is not exactly one whole message")),
    }
}
