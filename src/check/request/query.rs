//! The query string. It is parsed on first use, so a route that ignores it never refuses it.

use std::sync::{Mutex, OnceLock, PoisonError};

use percent_encoding::percent_decode;

use super::path::decode_strictly;
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::{look_alike, outer_name};

/// Express and PHP drop the fields of a query or a form after this many.
pub const MAX_FIELDS: usize = 1000;

pub struct Query<'a> {
    raw: &'a [u8],
    lossy: bool,
    /// Parameters that the application will not receive.
    removed: &'a [String],
    pairs: OnceLock<Vec<Pair>>,
    /// What [`Self::single`] has found for each name. Routing may ask for one name many times.
    found: Mutex<Vec<(String, Found)>>,
}

/// A pair's position, or why the parameter is refused.
type Found = Result<Option<usize>, &'static str>;

struct Pair {
    name: String,
    /// None unless every server would read it alike.
    value: Option<String>,
    /// Whether a raw `?` comes before its end. Some servers drop the query from there on.
    may_be_cut: bool,
}

impl<'a> Query<'a> {
    pub fn new(raw: &'a [u8], lossy: bool) -> Self {
        Self { raw, lossy, removed: &[], pairs: OnceLock::new(), found: Mutex::default() }
    }

    /// The query as it will be once these parameters have been removed.
    pub fn without(&self, removed: &'a [String]) -> Self {
        Self { removed, ..Self::new(self.raw, self.lossy) }
    }

    /// The `name=value` fields that remain, as they were sent.
    pub fn fields(&self) -> impl Iterator<Item = &'a [u8]> {
        self.raw.split(|byte| *byte == b'&').filter(|field| self.removed_name(field).is_none())
    }

    /// The names of the removed fields, as they were spelled.
    pub fn removed_names(&self) -> impl Iterator<Item = &'a str> {
        self.raw.split(|byte| *byte == b'&').filter_map(|field| self.removed_name(field))
    }

    fn removed_name(&self, field: &'a [u8]) -> Option<&'a str> {
        let sent = field.split(|byte| *byte == b'=').next()?;
        let is_removed = self.removed.iter().any(|name| percent_decode(sent).eq(name.bytes()));
        if is_removed { str::from_utf8(sent).ok() } else { None }
    }

    /// Whether any server might find this parameter.
    pub fn mentions(&self, name: &str) -> bool {
        self.candidates(name).next().is_some()
    }

    /// Each name, with its value unless servers could decode that differently.
    pub fn pairs(&self) -> impl ExactSizeIterator<Item = (&str, Option<&str>)> {
        let pairs = self.pairs.get_or_init(|| self.parse());
        pairs.iter().map(|pair| (pair.name.as_str(), pair.value.as_deref()))
    }

    /// The one value of a parameter, refused if any server might find another.
    pub fn single(&self, name: &str) -> Result<Option<&str>, Refusal> {
        let refuse = |why| Reason::BadParameter.because(format!("query parameter `{name}` {why}"));
        let mut found = self.found.lock().unwrap_or_else(PoisonError::into_inner);
        let known = found.iter().find(|(known, _)| known == name).map(|(_, position)| *position);
        let position = known.unwrap_or_else(|| {
            let position = self.find(name);
            found.push((name.to_owned(), position));
            position
        });
        let pair = position.map_err(refuse)?.and_then(|position| self.pairs.get()?.get(position));
        pair.map(|pair| pair.value.as_deref().ok_or_else(|| refuse("is not encoded properly")))
            .transpose()
    }

    pub fn has_too_many_fields(&self) -> bool {
        memchr::memchr_iter(b'&', self.raw).count() >= MAX_FIELDS
    }

    fn find(&self, name: &str) -> Found {
        let mut candidates = self.candidates(name);
        let Some((position, pair)) = candidates.next() else { return Ok(None) };
        if candidates.next().is_some() || pair.name != name {
            return Err("is repeated or has a look-alike");
        }
        if pair.may_be_cut {
            return Err("has or follows a second `?`, where some servers end the query");
        }
        if self.has_too_many_fields() {
            return Err("is among more than 1,000, of which some servers drop the last");
        }
        Ok(Some(position))
    }

    /// The pairs that some server would take for `name`. Servers variously ignore case, fold
    /// punctuation, and read `org[]`, `[org]` or `?org` as `org`.
    fn candidates(&self, name: &str) -> impl Iterator<Item = (usize, &Pair)> {
        self.pairs.get_or_init(|| self.parse()).iter().enumerate().filter(move |(_, pair)| {
            let sent = pair.name.trim_start_matches([' ', '[', ']', '?']);
            let trimmed = sent.trim_end_matches(|c: char| c.is_whitespace() || c.is_control());
            is_same_name(outer_name(sent, name), name)
                || is_same_name(trimmed, name)
                || shares_keys(trimmed, name)
        })
    }

    fn parse(&self) -> Vec<Pair> {
        // Envoy sorts the fields of a query from which it removes one.
        let is_sorted = self.removed_names().next().is_some();
        let mut may_be_cut = is_sorted && self.fields().any(|field| field.contains(&b'?'));
        let mut pairs = Vec::new();
        for field in self.fields() {
            may_be_cut |= field.contains(&b'?');
            // Some servers also split at `;`, so such a field has two readings.
            let has_one_reading = field.iter().all(|byte| {
                byte.is_ascii_graphic() && *byte != b';' && !(self.lossy && *byte == b'!')
            });
            let has_one_reading = has_one_reading && !ends_name_in_value(field);
            for part in field.split(|byte| *byte == b';').filter(|part| !part.is_empty()) {
                // The URL standard drops tabs and line breaks wherever they are.
                let kept = part.iter().filter(|byte| !b"\t\n\r".contains(byte));
                let part = Vec::from_iter(kept.map(|b| if *b == b'+' { b' ' } else { *b }));
                let mut halves = part.splitn(2, |byte| *byte == b'=');
                let name = percent_decode(halves.next().unwrap_or_default()).decode_utf8_lossy();
                let value = decode_strictly(halves.next().unwrap_or_default());
                let value = value.filter(|_| has_one_reading).map(String::from);
                pairs.push(Pair { name: name.into_owned(), value, may_be_cut });
            }
        }
        pairs
    }
}

/// gRPC transcoders take `orgId` for `org_id`. But `_method` and `_id` are names of their own.
fn is_same_name(a: &str, b: &str) -> bool {
    let is_marked = |name: &str| name.starts_with(|c: char| !c.is_alphanumeric());
    is_marked(a) == is_marked(b) && look_alike(a, b)
}

/// For a name such as `filter[org]`. qs also finds it in `filter[org]x` and `[filter]x[org]`, and
/// changes it for a bare `filter`.
fn shares_keys(sent: &str, name: &str) -> bool {
    fn keys(name: &str) -> impl Iterator<Item = &str> {
        let pieces = name.split('[').filter_map(|piece| piece.split(']').next());
        pieces.flat_map(|piece| piece.split('.')).filter(|key| !key.is_empty())
    }
    name.contains('[')
        && keys(sent).next().is_some()
        && keys(sent).zip(keys(name)).all(|(sent, key)| is_same_name(sent, key))
}

/// qs ends a field's name at its first `]=`, even if that is in the value.
fn ends_name_in_value(field: &[u8]) -> bool {
    let ends_in_bracket =
        |piece: &[u8]| matches!(piece, [.., b']'] | [.., b'%', b'5', b'd' | b'D']);
    let mut pieces = field.split(|byte| *byte == b'=');
    pieces.next_back();
    pieces.skip(1).any(ends_in_bracket)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn org(query: &str) -> Result<Option<String>, Refusal> {
        Ok(Query::new(query.as_bytes(), true).single("org")?.map(str::to_owned))
    }

    #[test]
    fn one_clear_value_is_decoded() {
        assert_eq!(org("q=100%&%6frg=a+b%2B&organ=x?y").unwrap().unwrap(), "a b+");
        assert_eq!(org("other=1").unwrap(), None);
    }

    #[test]
    fn names_with_brackets_or_other_letters_have_their_look_alikes() {
        let find = |query: &str, name| {
            Query::new(query.as_bytes(), false).single(name).map(|value| value.is_some()).ok()
        };
        assert_eq!(find("filter[org]=a%5D%3D&filter[id]=1", "filter[org]"), Some(true));
        for query in
            ["filter[org]x=b", "[filter][org]=b", "filter.org=b", "[filter]x[org]=b", "filter=b"]
        {
            assert_eq!(find(query, "filter[org]"), None, "{query}");
        }
        assert_eq!(find("org_id=a&orgId=b", "org_id"), None);
        assert_eq!(find("org_id=a&orgId.value=b", "org_id"), None);
        assert_eq!(find("method=a", "_method"), Some(false));
        assert_eq!(find("act%C4%B1on=a", "action"), None);
        assert_eq!(find("%D1%8F=1&%D0%B3=2", "я"), Some(true));
    }

    #[test]
    fn a_question_mark_anywhere_counts_if_the_query_will_be_sorted() {
        let removed = ["token".to_owned()];
        let is_read = |query: &str| {
            Query::new(query.as_bytes(), false).without(&removed).single("org").is_ok()
        };
        assert_eq!(
            ["org=a&b=?", "token=?&org=a", "token=t&org=a&b=?"].map(is_read),
            [true, true, false]
        );
    }

    #[test]
    fn a_second_reading_is_refused() {
        let queries = "org=a&org=a org=a&%6frg=b org=a&ORG=b org=a&org[]=b org[0]=b [org]=b \
            org=a&x=1;org=b x=1;org=b org=a;b org=%zz org=%ff org=a! +org=b org%00x=b org.x=b \
            org=a&o\trg=b org=a&\norg=b org=a&%6\rfrg=b o\trg=b org=a&org\x01 org=a]=b org=%5d= ?org=b ?org=b&org=a x=?&org=a org=a?b org\0x=b";
        for query in queries.split(' ') {
            assert!(org(query).is_err(), "{query}");
        }
    }
}
