//! Helpers for checking and shortening text that comes from outside.

use std::borrow::Cow;

/// Whether it is not empty, and has only ASCII letters, digits and this punctuation.
#[inline]
pub fn is_name(text: impl AsRef<[u8]>, punctuation: &[u8]) -> bool {
    let is_allowed = |byte: &u8| byte.is_ascii_alphanumeric() || punctuation.contains(byte);
    !text.as_ref().is_empty() && text.as_ref().iter().all(is_allowed)
}

/// Whether it can stand between quotes in a header, in a list that spaces separate.
pub fn is_quotable(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"\\".contains(&byte))
}

/// As `String::from_utf8_lossy`, which is several times slower on valid text.
#[inline]
pub fn lossy(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::from)
}

/// The start of a caller's text, short enough for a log line.
pub fn excerpt(text: &str, max_bytes: usize) -> &str {
    if text.len() <= max_bytes {
        return text;
    }
    let end = (0..=max_bytes).rfind(|end| text.is_char_boundary(*end));
    text.get(..end.unwrap_or(0)).unwrap_or_default()
}

/// Such as `a, b and 3 more`.
pub fn first_few(names: impl IntoIterator<Item = impl AsRef<str>>, max_shown: usize) -> String {
    let mut names = names.into_iter();
    let shown = Vec::from_iter(names.by_ref().take(max_shown).map(|name| name.as_ref().to_owned()));
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// Whether some server would treat the two names as the same key: Go ignores case, even that of `ſ`
/// and the Kelvin sign, and Ruby and Python servers convert between `orgId` and `org_id`.
pub fn look_alike(a: &str, b: &str) -> bool {
    fold(a).eq(fold(b))
}

/// The only start of a nested name, such as `orgId[0]`, that could look like `wanted`: the one with
/// as many letters.
pub fn outer_name<'s>(sent: &'s str, wanted: &str) -> &'s str {
    let letters = |text: &str| text.chars().filter(|c| c.is_alphanumeric()).count();
    let (mut seen, needed) = (0, letters(wanted));
    let start = sent.split_inclusive(['[', ']', '.', '\0']).take_while(|piece| {
        let is_short = seen < needed;
        seen += letters(piece);
        is_short
    });
    sent.get(..start.map(str::len).sum()).unwrap_or(sent)
}

/// What [`look_alike`] compares.
pub fn fold(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(fold_case)
}

/// Goes through upper case, so that `ſ`, `ı` and `İ` meet `s` and `i` as they do in some servers.
pub fn fold_case(character: char) -> impl Iterator<Item = char> {
    let character = if character == 'İ' { 'i' } else { character };
    character.to_uppercase().flat_map(char::to_lowercase)
}
