//! Reads chosen fields from a protobuf message.
//!
//! A library would merge a repeated field, or let the last value win, and we could not tell that it
//! had. Not every server does the same, so this refuses such a message.

use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use super::wire::{MALFORMED, Raw, Read, WRONG_TYPE, each_value, take_field};
use crate::check::mapping::tree::{Object, Step, Value};

/// How many values may be taken from one message. One byte of it can become a whole object.
pub const MAX_VALUES: usize = 20_000;

const WRAPPERS: [&str; 8] = [
    "StringValue",
    "BoolValue",
    "Int32Value",
    "Int64Value",
    "UInt32Value",
    "UInt64Value",
    "FloatValue",
    "DoubleValue",
];

/// Whether it is one of the well-known types that stand for a time or a single value.
pub fn stands_for_scalar(message: &MessageDescriptor) -> bool {
    let name = message.full_name().strip_prefix("google.protobuf.").unwrap_or_default();
    WRAPPERS.contains(&name) || matches!(name, "Timestamp" | "Duration")
}

/// Everything about a field that decides how it is read.
pub fn describe(field: &FieldDescriptor) -> String {
    let kind = match field.kind() {
        Kind::Enum(names) => String::from_iter(names.values().map(|v| format!("{v:?}"))),
        kind => format!("{kind:?}"),
    };
    format!("{kind} {:?}", field.field_descriptor_proto())
}

/// An object with the first field of each path.
pub fn read(
    message: &MessageDescriptor,
    bytes: &[u8],
    paths: &[&[Step]],
    budget: &mut usize,
) -> Read<Value> {
    let mut object = Object::new();
    for name in paths.iter().filter_map(|path| Some(&path.first()?.name)) {
        if object.contains_key(name) {
            continue;
        }
        let below = paths.iter().filter_map(|path| path.split_first());
        let below =
            Vec::from_iter(below.filter(|(step, _)| step.name == *name).map(|(_, rest)| rest));
        let field = message.get_field_by_name(name).ok_or(WRONG_TYPE)?;
        object.insert(name.clone(), read_field(&field, bytes, &below, budget)?);
    }
    Ok(Value::Object(Box::new(object)))
}

fn read_field(
    field: &FieldDescriptor,
    mut bytes: &[u8],
    below: &[&[Step]],
    budget: &mut usize,
) -> Read<Value> {
    let oneof = field.containing_oneof();
    let rivals = Vec::from_iter(oneof.iter().flat_map(|oneof| oneof.fields()).map(|f| f.number()));
    let (kind, mut values, mut has_rival) = (field.kind(), Vec::new(), false);
    while !bytes.is_empty() {
        let (number, raw) = take_field(&mut bytes)?;
        if number != field.number() {
            has_rival |= rivals.contains(&number);
            continue;
        }
        each_value(field, raw, |raw| {
            *budget =
                budget.checked_sub(1).ok_or("the fields that are read have over 20,000 values")?;
            values.push(convert(&kind, raw, below, budget)?);
            Ok(())
        })?;
    }
    match values.len() {
        _ if field.is_list() => Ok(Value::List(values)),
        0 => Ok(default_of(field)),
        1 if has_rival => Ok(Value::Unclear("is sent with another field of its oneof")),
        1 => values.pop().ok_or(MALFORMED),
        _ => Ok(Value::Unclear("is repeated in the message")),
    }
}

/// Refuses a number that is too large for its type, which servers would cut down.
fn convert(kind: &Kind, raw: Raw, below: &[&[Step]], budget: &mut usize) -> Read<Value> {
    let zigzag = |n: u64| (n >> 1).cast_signed() ^ -(n & 1).cast_signed();
    let int32 = |n: i64| i32::try_from(n).map_err(|_| WRONG_TYPE);
    let unsigned = |n: u64| i64::try_from(n).map_or(Value::Text(n.to_string()), Value::Integer);
    Ok(match (kind, raw) {
        (Kind::Int32, Raw::Varint(n, _)) => Value::Integer(int32(n.cast_signed())?.into()),
        (Kind::Sint32, Raw::Varint(n, _)) => Value::Integer(int32(zigzag(n))?.into()),
        (Kind::Uint32, Raw::Varint(n, _)) if n <= u32::MAX.into() => unsigned(n),
        (Kind::Int64, Raw::Varint(n, _)) => Value::Integer(n.cast_signed()),
        (Kind::Sint64, Raw::Varint(n, _)) => Value::Integer(zigzag(n)),
        (Kind::Uint64, Raw::Varint(n, _)) => unsigned(n),
        (Kind::Bool, Raw::Varint(n @ 0..=1, _)) => Value::Bool(n == 1),
        (Kind::Enum(names), Raw::Varint(n, _)) => match names.get_value(int32(n.cast_signed())?) {
            Some(value) => Value::Text(value.name().to_owned()),
            None => Value::Unclear("has a value that the descriptor set lacks"),
        },
        (Kind::Fixed32, Raw::Fixed32(bytes)) => Value::Integer(u32::from_le_bytes(bytes).into()),
        (Kind::Sfixed32, Raw::Fixed32(bytes)) => Value::Integer(i32::from_le_bytes(bytes).into()),
        (Kind::Fixed64, Raw::Fixed64(bytes)) => unsigned(u64::from_le_bytes(bytes)),
        (Kind::Sfixed64, Raw::Fixed64(bytes)) => Value::Integer(i64::from_le_bytes(bytes)),
        // Through its shortest text, so that 0.1 stays 0.1.
        (Kind::Float, Raw::Fixed32(bytes)) => {
            Value::Float(f32::from_le_bytes(bytes).to_string().parse().map_err(|_| WRONG_TYPE)?)
        }
        (Kind::Double, Raw::Fixed64(bytes)) => Value::Float(f64::from_le_bytes(bytes)),
        (Kind::String, Raw::Bytes(bytes)) => {
            Value::Text(str::from_utf8(bytes).map_err(|_| WRONG_TYPE)?.to_owned())
        }
        (Kind::Message(message), Raw::Bytes(bytes)) if below.iter().all(|path| path.is_empty()) => {
            well_known(message, bytes, budget)?
        }
        (Kind::Message(message), Raw::Bytes(bytes)) => read(message, bytes, below, budget)?,
        _ => return Err(WRONG_TYPE),
    })
}

fn well_known(message: &MessageDescriptor, bytes: &[u8], budget: &mut usize) -> Read<Value> {
    let mut field =
        |number| read_field(&message.get_field(number).ok_or(WRONG_TYPE)?, bytes, &[], budget);
    if WRAPPERS.contains(&message.name()) {
        return field(1);
    }
    let (Value::Integer(seconds), Value::Integer(nanos)) = (field(1)?, field(2)?) else {
        return Err(WRONG_TYPE);
    };
    let nanos = i32::try_from(nanos).ok().filter(|nanos| nanos.unsigned_abs() < 1_000_000_000);
    let time =
        nanos.and_then(|nanos| jiff::Timestamp::new(seconds, nanos).ok()).ok_or(WRONG_TYPE)?;
    Ok(Value::Text(match message.name() {
        "Timestamp" => time.to_string(),
        _ => time.as_duration().to_string(),
    }))
}

/// proto3 does not send a zero, so an absent number is 0. An absent text is no value.
fn default_of(field: &FieldDescriptor) -> Value {
    if field.supports_presence() && field.field_descriptor_proto().default_value.is_none() {
        return Value::Null;
    }
    let written = field.field_descriptor_proto().default_value.as_deref();
    match (field.kind(), written) {
        (Kind::Bool, _) => Value::Bool(written == Some("true")),
        (Kind::String, None | Some("")) => Value::Null,
        (_, Some(text)) => Value::Text(text.to_owned()),
        (Kind::Enum(names), None) => Value::Text(names.default_value().name().to_owned()),
        (_, None) => Value::Integer(0),
    }
}
