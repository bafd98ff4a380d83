//! Splits a `multipart/form-data` body into its parts.
//!
//! Multipart libraries forgive different mistakes, and so find different parts. This accepts only
//! the plain form that browsers and clients produce, which they all read alike.

use memchr::memmem;

use crate::common::text::is_name;

pub struct Part<'a> {
    pub name: &'a str,
    pub is_file: bool,
    /// Some servers take a part of this type for a file, although it has no file name.
    pub is_binary: bool,
    pub content: &'a [u8],
}

/// None unless the body is in the plain form.
pub fn split<'a>(body: &'a [u8], boundary: &str) -> Option<Vec<Part<'a>>> {
    if boundary.len() > 70 || !is_name(boundary, b"-_.=+'") {
        return None;
    }
    // Every occurrence must be a proper delimiter, since some libraries split at any.
    let delimiter = format!("--{boundary}");
    let finder = memmem::Finder::new(&delimiter);
    let (mut parts, mut rest) = (Vec::new(), body.strip_prefix(delimiter.as_bytes())?);
    while !matches!(rest, b"--" | b"--\r\n") {
        let (part, after) = rest.split_at_checked(finder.find(rest)?)?;
        parts.push(Part::read(part.strip_prefix(b"\r\n")?.strip_suffix(b"\r\n")?)?);
        rest = after.get(delimiter.len()..)?;
    }
    Some(parts)
}

impl<'a> Part<'a> {
    fn read(bytes: &'a [u8]) -> Option<Self> {
        let (head, content) = bytes.split_at_checked(memmem::find(bytes, b"\r\n\r\n")?)?;
        let content = content.get(4..)?;
        let (mut disposition, mut has_plain_type, mut is_binary) = (None, true, false);
        for line in str::from_utf8(head).ok()?.split("\r\n") {
            let (name, value) =
                line.split_once(':').filter(|_| !line.contains(char::is_control))?;
            let (value, lower) = (value.trim(), value.trim().to_ascii_lowercase());
            match name.to_ascii_lowercase().as_str() {
                "content-disposition" if disposition.is_none() => disposition = Some(value),
                "content-type" if !lower.contains("multipart") && !lower.contains("name") => {
                    is_binary |= lower.starts_with("application/octet-stream");
                    has_plain_type &= lower.split(';').skip(1).all(|p| p.trim() == "charset=utf-8");
                }
                "content-length" if value.parse() == Ok(content.len()) => {}
                "content-transfer-encoding" if matches!(lower.as_str(), "binary" | "8bit") => {}
                _ => return None,
            }
        }
        let (name, is_file) = read_disposition(disposition?)?;
        (is_file || has_plain_type).then_some(Self { name, is_file, is_binary, content })
    }
}

/// Reads `form-data; name="NAME"`, which file names may follow.
fn read_disposition(value: &str) -> Option<(&str, bool)> {
    let rest = value.strip_prefix("form-data; name=")?;
    let (name, file_names) = rest.split_once("; ").unwrap_or((rest, ""));
    let name = unquote(name);

    // A server that searches the header for `name=` must not find it inside a file's name.
    let is_file_name = |parameter: &str| {
        let value = parameter.strip_prefix("filename=").or(parameter.strip_prefix("filename*="));
        let has_name = |value: &str| {
            ["name=", "name*"]
                .iter()
                .any(|start| value.to_lowercase().replace(' ', "").contains(start))
        };
        value.is_some_and(|value| !unquote(value).contains(['"', '\\']) && !has_name(value))
    };
    let names_are_plain = file_names.is_empty()
        || is_file_name(file_names)
        || file_names.split("; ").all(is_file_name);
    (is_name(name, b"-_.[]") && names_are_plain).then_some((name, !file_names.is_empty()))
}

fn unquote(text: &str) -> &str {
    text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(text)
}
