//! Finds the most specific pattern in time that depends on the path, not on the number of routes.

use std::borrow::Cow;

use foldhash::HashMap;

use super::pattern::{Part, Pattern};

/// Literals are compared without regard to case. A segment with text beside its parameter is filed
/// as a plain parameter, and everything from a gap onwards as `**`.
#[derive(Default)]
pub struct Trie<T> {
    literals: HashMap<String, Self>,
    /// The length in bytes of the longest key in `literals`.
    longest: usize,
    parameter: Option<Box<Self>>,
    /// The value for a pattern that ends at this node.
    end: Option<T>,
    /// The value for a pattern that goes on with `**` from this node.
    rest: Option<T>,
}

impl<T: Default> Trie<T> {
    pub fn entry(&mut self, pattern: &Pattern) -> &mut T {
        let mut node = self;
        for part in &pattern.parts {
            node = match part {
                Part::Literal(text) => {
                    let literal = fold_case(text).into_owned();
                    node.longest = node.longest.max(literal.len());
                    node.literals.entry(literal).or_default()
                }
                Part::Parameter | Part::Mixed(_) => node.parameter.get_or_insert_default(),
                Part::Gap | Part::Rest => return node.rest.get_or_insert_default(),
            };
        }
        node.end.get_or_insert_default()
    }

    /// Offers each match to `accept`, most specific first, until it takes one.
    pub fn find<'t, R>(
        &'t self,
        segments: &[impl AsRef<str>],
        accept: &mut impl FnMut(&'t T) -> Option<R>,
    ) -> Option<R> {
        let more_specific = match segments.split_first() {
            None => self.end.as_ref().and_then(&mut *accept),
            Some((first, rest)) => {
                // Case folding is slow, so skip a segment that is too long to match. It turns a
                // character of up to four bytes into at least one byte.
                let may_fit = first.as_ref().len() <= self.longest * 4;
                if may_fit
                    && let Some(child) = self.literals.get(&*fold_case(first.as_ref()))
                    && let Some(found) = child.find(rest, accept)
                {
                    return Some(found);
                }
                match &self.parameter {
                    Some(child) if !first.as_ref().is_empty() => child.find(rest, accept),
                    _ => None,
                }
            }
        };
        more_specific.or_else(|| accept(self.rest.as_ref()?))
    }
}

fn fold_case(text: &str) -> Cow<'_, str> {
    if text.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase()) {
        text.into()
    } else {
        text.chars().flat_map(crate::common::text::fold_case).collect()
    }
}
