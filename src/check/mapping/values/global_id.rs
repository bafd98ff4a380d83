//! Relay's global ids, which name a type as well as an object.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use crate::common::text::is_name;

pub struct GlobalId {
    pub type_name: String,
    pub id: String,
}

impl GlobalId {
    /// Reads `Book:7` in base64, or with `is_uri`, `gid://app/Book/7` with or without base64. Servers
    /// forgive much else in an id, and not all alike, so nothing else is accepted. Even a URI is
    /// base64 of some other id to a lenient decoder.
    pub fn parse(text: &str, is_uri: bool) -> Option<Self> {
        if is_uri && text.starts_with("gid://") {
            return Self::from_uri(text);
        }
        let unpadded = text.strip_suffix("==").or(text.strip_suffix('=')).unwrap_or(text);
        let bytes = STANDARD_NO_PAD.decode(unpadded.replace('-', "+").replace('_', "/")).ok()?;
        let decoded = str::from_utf8(&bytes).ok()?;
        if is_uri {
            return Self::from_uri(decoded);
        }
        // Only those use the URL-safe alphabet. A server that expects the standard one skips `-` and
        // `_`, and so would read another id.
        if text.contains(['-', '_']) || decoded.starts_with("gid://") {
            return None;
        }
        // Of `Book:7:x`, some servers take `7` and others `7:x`.
        let (type_name, id) = decoded.split_once(':').filter(|(_, id)| !id.contains(':'))?;
        let is_clear = !id.is_empty() && id.trim() == id && !id.contains(char::is_control);
        Self::new(type_name, id).filter(|_| is_clear)
    }

    fn from_uri(uri: &str) -> Option<Self> {
        let ["gid:", "", app, type_name, id] = Vec::from_iter(uri.split('/'))[..] else {
            return None;
        };
        Self::new(type_name, id).filter(|_| is_name(app, b"-_.") && is_name(id, b"-_."))
    }

    fn new(type_name: &str, id: &str) -> Option<Self> {
        // Rails writes a class with its modules, as in `Ci::Pipeline`.
        is_name(type_name, b"_:")
            .then(|| Self { type_name: type_name.to_owned(), id: id.to_owned() })
    }
}
