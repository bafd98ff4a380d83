//! Writes a line exactly as serde does, but copies names and plain text without escaping them byte
//! by byte.

use std::collections::BTreeMap;

use jiff::Timestamp;
use jiff::fmt::temporal::DateTimePrinter;
use serde::Serialize;
use serde::ser::Error;
use serde_json::Result;

use super::line::{Line, LoggedAccess};

/// Adds each field that has a value, after a comma. Its writer gets the name with its punctuation.
macro_rules! members {
    ($output:ident; $($field:ident: $write:ident,)*) => {
        $($write($output, concat!(",\"", stringify!($field), "\":"), $field)?;)*
    };
}

impl Line<'_> {
    pub(super) fn write_json(&self, output: &mut Vec<u8>) -> Result<()> {
        let Self {
            version,
            time,
            outcome,
            enforced,
            status,
            reason,
            detail,
            field,
            request_id,
            trace_id,
            method,
            host,
            path,
            client_address,
            peer,
            route,
            operations,
            parameters,
            auth_method,
            subject,
            api_key_id,
            issuer,
            caller_tenant,
            caller_tenants,
            caller_pinned,
            roles,
            groups,
            scopes,
            permissions,
            memberships,
            acr,
            amr,
            auth_time,
            azp,
            act,
            email_unverified,
            email,
            attributes,
            withheld,
            tenant,
            tenant_named,
            cross_tenant,
            accesses,
            policies,
            revision,
            duration_us,
            sample_rate,
            redacted,
        } = self;
        value(output, "{\"version\":", version)?;
        members! { output;
            time: timestamp,
            outcome: text,
            enforced: optional,
            status: value,
            reason: text,
            detail: optional_text,
            field: optional_text,
            request_id: optional_text,
            trace_id: optional_text,
            method: optional_text,
            host: optional_text,
            path: optional_text,
            client_address: optional,
            peer: optional_text,
            route: optional_text,
            operations: texts,
            parameters: map,
            auth_method: optional,
            subject: optional_text,
            api_key_id: optional_text,
            issuer: optional_text,
            caller_tenant: optional_text,
            caller_tenants: texts,
            caller_pinned: optional,
            roles: texts,
            groups: texts,
            scopes: texts,
            permissions: texts,
            memberships: list,
            acr: optional_text,
            amr: texts,
            auth_time: optional,
            azp: optional_text,
            act: optional_text,
            email_unverified: optional,
            email: optional_text,
            attributes: optional,
            withheld: texts,
            tenant: optional_text,
            tenant_named: optional,
            cross_tenant: optional,
            accesses: list_of_accesses,
            policies: texts,
            revision: optional_text,
            duration_us: value,
            sample_rate: optional,
            redacted: optional,
        }
        output.push(b'}');
        Ok(())
    }
}

#[inline]
fn value(output: &mut Vec<u8>, name: &str, value: &(impl Serialize + ?Sized)) -> Result<()> {
    output.extend_from_slice(name.as_bytes());
    serde_json::to_writer(output, value)
}

fn timestamp(output: &mut Vec<u8>, name: &str, time: &Timestamp) -> Result<()> {
    output.extend_from_slice(name.as_bytes());
    output.push(b'"');
    DateTimePrinter::new().print_timestamp(time, &mut *output).map_err(Error::custom)?;
    output.push(b'"');
    Ok(())
}

#[inline]
fn optional(output: &mut Vec<u8>, name: &str, given: &Option<impl Serialize>) -> Result<()> {
    given.as_ref().map_or(Ok(()), |given| value(output, name, given))
}

#[inline]
fn list(output: &mut Vec<u8>, name: &str, items: &[impl Serialize]) -> Result<()> {
    if items.is_empty() { Ok(()) } else { value(output, name, items) }
}

#[inline]
fn map(
    output: &mut Vec<u8>,
    name: &str,
    entries: &BTreeMap<impl Serialize, impl Serialize>,
) -> Result<()> {
    if entries.is_empty() { Ok(()) } else { value(output, name, entries) }
}

#[inline(always)]
fn text(output: &mut Vec<u8>, name: &str, text: &str) -> Result<()> {
    output.extend_from_slice(name.as_bytes());
    quote(output, text)
}

#[inline(always)]
fn optional_text(output: &mut Vec<u8>, name: &str, given: &Option<impl AsRef<str>>) -> Result<()> {
    match given {
        Some(given) => text(output, name, given.as_ref()),
        None => Ok(()),
    }
}

#[inline(always)]
fn texts(output: &mut Vec<u8>, name: &str, items: &[impl AsRef<str>]) -> Result<()> {
    let Some((first, rest)) = items.split_first() else { return Ok(()) };
    output.extend_from_slice(name.as_bytes());
    text(output, "[", first.as_ref())?;
    rest.iter().try_for_each(|item| text(output, ",", item.as_ref()))?;
    output.push(b']');
    Ok(())
}

fn list_of_accesses(output: &mut Vec<u8>, name: &str, accesses: &[LoggedAccess]) -> Result<()> {
    if accesses.is_empty() {
        return Ok(());
    }
    output.extend_from_slice(name.as_bytes());
    for (position, LoggedAccess { permission, id, field, values }) in accesses.iter().enumerate() {
        output.push(if position == 0 { b'[' } else { b',' });
        text(output, "{\"permission\":", permission)?;
        members! { output; id: optional_text, field: optional_text, values: map, }
        output.push(b'}');
    }
    output.push(b']');
    Ok(())
}

fn quote(output: &mut Vec<u8>, text: &str) -> Result<()> {
    if needs_escaping(text.as_bytes()) {
        return serde_json::to_writer(output, text);
    }
    output.push(b'"');
    output.extend_from_slice(text.as_bytes());
    output.push(b'"');
    Ok(())
}

/// Looks at eight bytes at a time.
fn needs_escaping(bytes: &[u8]) -> bool {
    const EACH: u64 = u64::MAX / 255;
    // Subtracting sets a high bit that was clear only if some byte is below the limit.
    let has_below =
        |word: u64, limit: u64| word.wrapping_sub(EACH * limit) & !word & (EACH << 7) != 0;
    let has = |word: u64, byte: u8| has_below(word ^ (EACH * u64::from(byte)), 1);
    let has_special = |chunk: &[u8; 8]| {
        let word = u64::from_le_bytes(*chunk);
        has_below(word, b' '.into()) | has(word, b'"') | has(word, b'\\')
    };
    match bytes.last_chunk() {
        Some(last) => has_special(last) || bytes.as_chunks().0.iter().any(has_special),
        None => bytes.iter().any(|byte| matches!(byte, ..b' ' | b'"' | b'\\')),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Map, Value, json};

    use super::super::line::FIELDS;
    use super::*;

    #[test]
    fn a_line_is_written_as_serde_writes_it() {
        let random = &mut fastrand::Rng::with_seed(0);
        let text = |random: &mut fastrand::Rng| {
            let mut text = Vec::from_iter((0..random.usize(..30)).map(|_| random.alphanumeric()));
            let odd = random.choice(['a', 'é', ' ', '"', '\\', '\n', '\0', '\x1f', '\x7f']);
            text.insert(random.usize(..=text.len()), odd.unwrap());
            String::from_iter(text)
        };
        for _ in 0..1000 {
            let required = ["version", "time", "outcome", "status", "reason"];
            let mut members = Map::new();
            for name in FIELDS {
                let [a, b] = [text(random), text(random)];
                let value = match name {
                    "version" | "status" | "duration_us" => json!(random.u16(..)),
                    "time" | "auth_time" => json!("2030-01-02T03:04:05.678Z"),
                    "enforced" | "caller_pinned" | "email_unverified" | "tenant_named"
                    | "cross_tenant" | "redacted" => json!(random.bool()),
                    "caller_tenants" | "roles" | "groups" | "scopes" | "permissions" | "amr"
                    | "withheld" | "policies" | "operations" => json!([a, b][..random.usize(..3)]),
                    "client_address" => json!("10.0.0.1"),
                    "auth_method" => json!("jwt"),
                    "sample_rate" => json!(random.f64()),
                    "parameters" | "attributes" => json!({a: b}),
                    "memberships" => json!([{"tenant": a, "roles": [b]}]),
                    "accesses" => {
                        json!([{"permission": a}, {"permission": a, "id": b, "field": a, "values": {"v": 1}}])
                    }
                    _ => json!(a),
                };
                if required.contains(&name) || random.bool() {
                    members.insert(name.to_owned(), value);
                }
            }
            let line: Line = serde_json::from_value(Value::Object(members)).unwrap();
            let mut written = Vec::new();
            line.write_json(&mut written).unwrap();
            assert_eq!(String::from_utf8(written).unwrap(), serde_json::to_string(&line).unwrap());
        }
    }
}
