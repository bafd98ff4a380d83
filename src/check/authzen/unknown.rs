//! Members that nothing reads. The standard has them ignored, but a misspelt or misplaced `tenant`
//! must not pass for an absent one.

use super::message::{invalid, shortened};
use crate::check::vocabulary::singular;
use crate::common::ordered_set::OrderedSet;
use crate::common::refusal::Refusal;
use crate::common::text::fold;

/// In one object. Each is compared with every known name.
const MAX_UNKNOWN: usize = 256;
const MAX_COMPARED_BYTES: usize = 128;
const MAX_LISTED: usize = 16;

/// The members that one call has had ignored.
#[derive(Default)]
pub struct Ignored {
    listed: OrderedSet<String>,
    has_more: bool,
}

impl Ignored {
    /// Printable ASCII, of less than 2 KiB. None if nothing was ignored.
    pub fn summary(&self) -> Option<String> {
        let names = self.listed.iter().map(String::as_str).chain(self.has_more.then_some("..."));
        (!self.listed.is_empty()).then(|| Vec::from_iter(names).join(", "))
    }

    /// Ignores these members, unless one resembles a `known` name. `place` ends in a dot or is empty.
    pub(super) fn add<'n, 'k>(
        &mut self,
        place: &str,
        unknown: impl IntoIterator<Item = &'n String>,
        known: impl IntoIterator<Item = &'k str>,
    ) -> Result<(), Refusal> {
        let unknown = Vec::from_iter(unknown);
        refuse_near_misses(place, &unknown, known)?;
        let printable = |c: char| if c.is_ascii_graphic() && c != ',' { c } else { '?' };
        for name in unknown {
            let name =
                String::from_iter(place.chars().chain(shortened(name).chars().map(printable)));
            if self.listed.len() < MAX_LISTED {
                self.listed.insert(name);
            } else {
                self.has_more |= !self.listed.contains(&name);
            }
        }
        Ok(())
    }
}

pub fn refuse_near_misses<'k>(
    place: &str,
    unknown: &[&String],
    known: impl IntoIterator<Item = &'k str>,
) -> Result<(), Refusal> {
    if unknown.is_empty() {
        return Ok(());
    }
    if unknown.len() > MAX_UNKNOWN {
        return Err(invalid(format!("an object has more than {MAX_UNKNOWN} unknown members")));
    }
    let known = Vec::from_iter(known.into_iter().map(|name| (name, Spelling::of(name))));
    for name in unknown.iter().filter(|name| name.len() <= MAX_COMPARED_BYTES) {
        let spelling = Spelling::of(name);
        match known.iter().find(|(_, other)| spelling.resembles(other)) {
            Some((meant, _)) if meant == name => {
                return Err(invalid(format!("`{place}{name}` is not read in that place")));
            }
            Some((meant, _)) => {
                return Err(invalid(format!("`{place}{name}` is unknown, and too like `{meant}`")));
            }
            None => {}
        }
    }
    Ok(())
}

struct Spelling {
    /// Without case or punctuation.
    letters: Vec<char>,
    /// The same in the singular, so that `group` meets `groups`.
    noun: String,
}

impl Spelling {
    fn of(name: &str) -> Self {
        let folded = String::from_iter(fold(name));
        Self { letters: folded.chars().collect(), noun: singular(&folded) }
    }

    fn resembles(&self, known: &Self) -> bool {
        let is_id_of = |a: &Self, b: &Self| a.noun.strip_suffix("id") == Some(&b.noun);
        self.noun == known.noun
            || is_id_of(self, known)
            || is_id_of(known, self)
            || is_typo(&self.letters, &known.letters)
    }
}

/// One slip of the hand. The shorter a name, the likelier that a slip makes another word, as with
/// `rules` and `roles`, or `post` and `cost`.
fn is_typo(written: &[char], known: &[char]) -> bool {
    let (mut extra, mut lost) = (written, known);
    while let ([a, after_a @ ..], [b, after_b @ ..]) = (extra, lost)
        && a == b
    {
        (extra, lost) = (after_a, after_b);
    }
    while let ([before_a @ .., a], [before_b @ .., b]) = (extra, lost)
        && a == b
    {
        (extra, lost) = (before_a, before_b);
    }
    match (extra, lost) {
        ([a, b], [c, d]) => (a, b) == (d, c) && known.len() >= 4,
        ([_], []) | ([], [_]) => known.len() >= 5,
        ([_], [_]) => known.len() >= 6,
        _ => false,
    }
}
