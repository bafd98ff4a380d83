//! The `content-type` header.

use mime::Mime;

use super::BodyError;
use crate::check::request::Headers;

/// Refuses a charset other than UTF-8, and parameters in which some server could find another
/// type, charset or boundary.
pub fn media_type(headers: &Headers) -> Result<Mime, BodyError> {
    let written = headers.single("content-type")?.unwrap_or_default();
    let parts = Vec::from_iter(written.split(';').map(str::trim).filter(|part| !part.is_empty()));
    let malformed = |_| BodyError::Invalid("the content type is missing or malformed");
    let parsed: Mime = parts.join("; ").parse().map_err(malformed)?;
    // Some servers search the whole header instead of parsing it.
    let lower = written.to_ascii_lowercase();
    let is_clear = parsed.params().all(|(name, value)| match name.as_str() {
        "charset" => ["utf-8", "utf8"].iter().any(|utf8| value.as_str().eq_ignore_ascii_case(utf8)),
        "boundary" => lower.matches("boundary=").count() == 1,
        name => {
            !name.contains("charset")
                && !name.contains("boundary")
                && !value.as_str().contains(['/', '='])
        }
    });
    if is_clear {
        Ok(parsed)
    } else {
        Err(BodyError::Invalid("the content type's parameters are unclear, or not UTF-8"))
    }
}
