//! File uploads as the GraphQL multipart request specification has them.

use super::invalid;
use super::literal::{NOT_PLAIN, from_json};
use super::reserved::is_reserved;
use crate::check::mapping::tree::Value;
use crate::check::request::body::multipart::{Part, split};
use crate::common::refusal::Refusal;
use crate::common::text::is_name;

/// The operations, with each upload's variable marked so that no id can be read from it.
pub fn read(body: &[u8], boundary: &str) -> Result<Value, Refusal> {
    let parts =
        split(body, boundary).filter(|parts| parts.iter().all(|part| is_name(part.name, b"-_")));
    let parts = parts.ok_or(invalid("the multipart body is not in its plain form"))?;
    let [
        Part { name: "operations", is_file: false, is_binary: false, content: operations },
        Part { name: "map", is_file: false, is_binary: false, content: map },
        ref files @ ..,
    ] = parts[..]
    else {
        return Err(invalid("a multipart request starts with `operations` and `map`"));
    };
    let mut operations = from_json(operations)?;
    let Value::Object(mut map) = from_json(map)? else {
        return Err(invalid("`map` must be an object"));
    };
    for file in files {
        let paths = map.swap_remove(file.name).filter(|_| !is_reserved(file.name));
        let Some(Value::List(paths)) = paths else {
            return Err(invalid("each further part must be a file that `map` lists"));
        };
        for path in paths {
            let variable = upload_variable(&mut operations, &path)
                .ok_or(invalid("`map` must point at null values under `variables`"))?;
            *variable = NOT_PLAIN;
        }
    }
    if map.is_empty() { Ok(operations) } else { Err(invalid("`map` lists a file that is missing")) }
}

/// The null that a path such as `variables.file` points at. In a batch, the path starts with an
/// index.
fn upload_variable<'v>(operations: &'v mut Value, path: &Value) -> Option<&'v mut Value> {
    let Value::Text(path) = path else { return None };
    let mut below_call = path.split('.').skip(usize::from(matches!(operations, Value::List(_))));
    if below_call.next() != Some("variables") || below_call.next().is_none() {
        return None;
    }
    let variable = path.split('.').try_fold(operations, |value, step| match value {
        Value::Object(object) => object.get_mut(step),
        Value::List(items) => {
            items.get_mut(step.parse().ok().filter(|n: &usize| n.to_string() == step)?)
        }
        _ => None,
    });
    variable.filter(|variable| **variable == Value::Null)
}
