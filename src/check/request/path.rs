//! Strict path parsing. The application gets the path as sent, so we never clean one up.

use std::borrow::Cow;

use percent_encoding::percent_decode;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::common::refusal::{Reason, Refusal};
use crate::common::text::{self, is_name};

pub const MAX_SEGMENTS: usize = 128;

/// Something in a path that servers disagree about, and that a route may accept knowingly.
#[derive(Clone, Copy, Debug, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Oddity {
    /// `%2F`.
    EncodedSlash,
    /// `%5C`.
    EncodedBackslash,
    /// A literal `;`.
    Semicolon,
    /// `//`.
    EmptySegment,
    /// A literal `!`, which may stand for another byte unless Envoy sends raw headers.
    ExclamationMark,
}

/// A set of [`Oddity`] values, with one bit for each.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Oddities(u8);

impl Oddities {
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn each(self) -> impl Iterator<Item = Oddity> {
        use Oddity::*;
        [EncodedSlash, EncodedBackslash, Semicolon, EmptySegment, ExclamationMark]
            .into_iter()
            .filter(move |oddity| self.contains(*oddity))
    }

    pub fn contains(self, oddity: Oddity) -> bool {
        self.0 & 1 << oddity as u8 != 0
    }

    /// Refuses the first of these that is not in `allowed`.
    pub fn require_within(self, allowed: Self) -> Result<(), Refusal> {
        let described = [
            (Oddity::EncodedSlash, "the path has an encoded slash"),
            (Oddity::EncodedBackslash, "the path has an encoded backslash"),
            (Oddity::Semicolon, "the path has a semicolon"),
            (Oddity::EmptySegment, "the path has an empty segment"),
            (Oddity::ExclamationMark, "the path has a `!`, which may stand for another byte"),
        ];
        let unexpected = Self(self.0 & !allowed.0);
        match described.into_iter().find(|(oddity, _)| unexpected.contains(*oddity)) {
            Some((_, detail)) => Err(Reason::AmbiguousPath.because(detail)),
            None => Ok(()),
        }
    }
}

impl FromIterator<Oddity> for Oddities {
    fn from_iter<I: IntoIterator<Item = Oddity>>(oddities: I) -> Self {
        Self(oddities.into_iter().fold(0, |bits, oddity| bits | 1 << oddity as u8))
    }
}

#[derive(Clone, Debug)]
pub struct Segment<'a> {
    /// The segment after one round of percent-decoding.
    pub text: Cow<'a, str>,
    pub oddities: Oddities,
    pub(super) raw: &'a [u8],
    /// How many encoded slashes and backslashes it has. Some servers start another segment at each.
    separators: usize,
    /// Whether it was sent as letters, digits, `-` and `_`, which all servers read alike.
    pub(super) is_name: bool,
}

impl AsRef<str> for Segment<'_> {
    fn as_ref(&self) -> &str {
        &self.text
    }
}

#[derive(Clone, Debug)]
pub struct Path<'a> {
    pub segments: Vec<Segment<'a>>,
    /// Whether [`Self::trim`] has been asked to take something off.
    pub is_trimmed: bool,
}

/// What the application's router takes off a path before it looks at the rest.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Trim {
    /// Whether each segment ends at its first `;`.
    pub parameters: bool,
    /// The length of a suffix such as `.json`, which has no escape in it.
    pub suffix_bytes: usize,
}

impl<'a> Path<'a> {
    pub fn parse(raw: &'a [u8], lossy: bool) -> Result<Self, Refusal> {
        let rest = raw
            .strip_prefix(b"/")
            .ok_or_else(|| Reason::MalformedRequest.because("the path does not start with /"))?;
        let mut segments = Vec::with_capacity(8);
        let mut parts = rest.splitn(MAX_SEGMENTS + 2, |byte| *byte == b'/').peekable();
        while let Some(part) = parts.next() {
            // One trailing slash makes no difference.
            if !part.is_empty() || parts.peek().is_some() {
                let segment = Segment::parse(part, lossy);
                segments.push(segment.map_err(|why| Reason::AmbiguousPath.because(why))?);
            }
        }
        if segments.iter().map(|segment| 1 + segment.separators).sum::<usize>() > MAX_SEGMENTS {
            return Err(Reason::TooLarge.because("the path has more than 128 segments"));
        }
        Ok(Self { segments, is_trimmed: false })
    }

    pub fn oddities(&self) -> Oddities {
        Oddities(self.segments.iter().fold(0, |bits, segment| bits | segment.oddities.0))
    }

    /// A segment keeps its oddities, so that a value is still never read from one that was cut.
    pub fn trim(&mut self, trim: Trim) {
        self.is_trimmed |= trim != Trim::default();
        if trim.parameters {
            for segment in &mut self.segments {
                segment.truncate(memchr::memchr(b';', segment.raw).unwrap_or(usize::MAX));
            }
            // `/app/;x` ends in a slash once it is cut.
            self.segments.pop_if(|last| last.raw.is_empty());
        }
        if let Some(last) = self.segments.last_mut().filter(|_| trim.suffix_bytes > 0) {
            last.truncate(last.raw.len().saturating_sub(trim.suffix_bytes));
        }
    }

    /// The path in a standard spelling: decoded, except for `%` and `/` inside a segment.
    pub fn canonical(&self) -> String {
        let segments = self.segments.iter().map(|s| s.text.replace('%', "%25").replace('/', "%2F"));
        format!("/{}", segments.collect::<Vec<_>>().join("/"))
    }
}

impl<'a> Segment<'a> {
    fn parse(raw: &'a [u8], lossy: bool) -> Result<Self, &'static str> {
        if is_name(raw, b"-_") {
            let (text, oddities) = (text::lossy(raw), Oddities::default());
            return Ok(Self { text, oddities, raw, separators: 0, is_name: true });
        }
        if raw.contains(&b'\\') {
            return Err("the path has a backslash");
        }
        if !raw.iter().all(u8::is_ascii_graphic) {
            return Err("the path has a byte that must be percent-encoded");
        }
        let text = decode_strictly(raw).ok_or("the path has a bad percent escape")?;
        if text.chars().any(char::is_control) {
            return Err("the path has a control character");
        }
        if has_dot_segment(&text) {
            return Err("the path has a dot segment");
        }
        let decoded_twice = decode_again(&text);
        let checks = [
            (decoded_twice.contains('/'), Oddity::EncodedSlash),
            (decoded_twice.contains('\\'), Oddity::EncodedBackslash),
            (raw.contains(&b';'), Oddity::Semicolon),
            (raw.is_empty(), Oddity::EmptySegment),
            (lossy && raw.contains(&b'!'), Oddity::ExclamationMark),
        ];
        let oddities =
            checks.into_iter().filter_map(|(has, oddity)| has.then_some(oddity)).collect();
        let separators = decoded_twice.matches(['/', '\\']).count();
        Ok(Self { text, oddities, raw, separators, is_name: false })
    }

    /// Whether the client sent this ending as it is, with no escape.
    pub fn ends_literally_with(&self, ending: &str) -> bool {
        self.raw.ends_with(ending.as_bytes()) && !ending.contains('%')
    }

    fn truncate(&mut self, raw_length: usize) {
        if let Some(raw) = self.raw.get(..raw_length) {
            (self.raw, self.text) = (raw, percent_decode(raw).decode_utf8_lossy());
            self.is_name = false;
        }
    }
}

/// Whether some server finds `.` or `..` in this decoded text. Some stacks decode twice, so
/// `%252e%252e` and `%252f` count too.
pub fn has_dot_segment(text: &str) -> bool {
    let decoded_twice = decode_again(text);
    decoded_twice
        .split(['/', '\\'])
        .any(|piece| matches!(without_parameters(piece).trim(), "." | ".."))
}

/// Decodes percent escapes, if each is well formed and the result is UTF-8.
pub(super) fn decode_strictly(raw: &[u8]) -> Option<Cow<'_, str>> {
    let mut escapes = raw.split(|byte| *byte == b'%').skip(1);
    let well_formed = escapes
        .all(|rest| matches!(rest, [a, b, ..] if a.is_ascii_hexdigit() && b.is_ascii_hexdigit()));
    percent_decode(raw).decode_utf8().ok().filter(|_| well_formed)
}

pub(super) fn decode_again(text: &str) -> Cow<'_, str> {
    percent_decode(text.as_bytes()).decode_utf8_lossy()
}

/// Cuts a segment at its first `;`, as servers that support matrix parameters do.
pub(super) fn without_parameters(piece: &str) -> &str {
    piece.split(';').next().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn strict(raw: &str) -> Result<String, Refusal> {
        let path = Path::parse(raw.as_bytes(), true)?;
        path.oddities().require_within(Oddities::default())?;
        Ok(path.canonical())
    }

    #[test]
    fn ordinary_escapes_are_decoded() {
        for (sent, read) in [
            ("/", "/"),
            ("/%61dmin/", "/admin"),
            ("/a%20b/caf%C3%A9", "/a b/café"),
            ("/a%3Bb/%21/100%25", "/a;b/!/100%25"),
            ("/v1.2/...", "/v1.2/..."),
        ] {
            assert_eq!(strict(sent).unwrap(), read);
        }
    }

    #[test]
    fn paths_with_two_readings_are_refused() {
        let paths = "/a/../b /a/./b /a/%2e%2E/b /a/.%2e /a/..;x/b /a/..%3b/b /%252e%252e/b /a/..%20 \
            /a%2fb /a%252Fb /a%5cb /a\\b /a;x // /a//b /a// /a% /a%2 /a%zz /a%ff /a%c0%af /a%00 \
            /a%0a /é /a!b a *";
        for sent in paths.split(' ').chain(["", "/a b"]) {
            assert_eq!(strict(sent).unwrap_err().reason.public().status, 400, "{sent}");
        }
    }

    #[test]
    fn no_opt_in_admits_a_dot_segment() {
        for sent in ["/a/..%2fb", "/a/b%2f..", "/a/x%5c..%5cy", "/a/x%252f..%252fy"] {
            assert!(Path::parse(sent.as_bytes(), false).is_err(), "{sent}");
        }
    }
}
