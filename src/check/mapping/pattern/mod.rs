//! Path and host templates.

mod capture;
mod parse;
mod template;

use std::cmp::Ordering;

pub use capture::{Capture, Position};
pub use template::{Case, Template, suffix_bytes};

#[derive(Clone, Debug, PartialEq)]
pub enum Part {
    Literal(String),
    /// One segment that has text beside its parameters.
    Mixed(Template),
    /// Any one segment or label.
    Parameter,
    /// Zero or more segments before further text. `{name=**}/tags` is a gap, a parameter and `tags`.
    Gap,
    /// Zero or more segments at the end.
    Rest,
}

/// A path's segments, or a host's labels from right to left.
#[derive(Clone, Debug, Default)]
pub struct Pattern {
    pub parts: Vec<Part>,
    /// The named parameters, in order.
    pub captures: Vec<(String, Capture)>,
}

impl Pattern {
    pub fn of(parts: Vec<Part>) -> Self {
        Self { parts, captures: Vec::new() }
    }

    pub fn any() -> Self {
        Self::of(vec![Part::Rest])
    }

    pub fn is_any(&self) -> bool {
        self.parts == [Part::Rest]
    }

    /// The one path that this matches, if it has no template.
    pub fn as_literal(&self) -> Option<String> {
        self.parts.iter().map(|part| Some(format!("/{}", part.literal()?))).collect()
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.captures.iter().map(|(name, _)| name.as_str())
    }

    pub fn capture(&self, name: &str) -> Option<&Capture> {
        self.captures.iter().find(|(known, _)| known == name).map(|(_, capture)| capture)
    }

    pub fn gap(&self) -> Option<usize> {
        self.parts.iter().position(|part| *part == Part::Gap)
    }

    /// The position of the first segment of `{name=**}`.
    pub fn long_capture(&self) -> Option<usize> {
        self.captures.iter().find(|(_, capture)| capture.slashes().is_none())?.1.first.index(0)
    }

    /// Whether a parameter takes the whole of the last segment.
    pub fn ends_in_parameter(&self) -> bool {
        match self.parts.last() {
            Some(Part::Rest) => self.long_capture().is_some(),
            last => last == Some(&Part::Parameter),
        }
    }

    /// Whether it has only whole segments in fixed places, so that the trie alone can match it.
    pub fn is_simple(&self) -> bool {
        !self.parts.iter().any(|part| matches!(part, Part::Mixed(_) | Part::Gap))
    }

    /// The part that each segment of a path of this length would match. None if no such path
    /// matches.
    pub fn stretched_to(&self, length: usize) -> Option<impl Iterator<Item = &Part>> {
        let varying = self.parts.iter().any(|part| matches!(part, Part::Gap | Part::Rest));
        let spare = length.checked_sub(self.parts.len() - usize::from(varying))?;
        let each = self.parts.iter().flat_map(move |part| match part {
            Part::Gap => std::iter::repeat_n(&Part::Parameter, spare),
            Part::Rest => std::iter::repeat_n(part, spare),
            _ => std::iter::repeat_n(part, 1),
        });
        (varying || spare == 0).then_some(each)
    }

    /// Compares the literals of a simple pattern with regard to case, which the trie ignores.
    pub fn literals_equal(&self, segments: &[impl AsRef<str>]) -> bool {
        let mut pairs = self.parts.iter().zip(segments);
        pairs.all(|(part, segment)| part.literal().is_none_or(|text| text == segment.as_ref()))
    }

    pub fn matches(&self, segments: &[impl AsRef<str>], case: Case) -> bool {
        self.matches_first(segments.len(), segments, case)
    }

    /// Whether the path has a fitting length, and its first `count` segments match.
    pub fn matches_first(&self, count: usize, segments: &[impl AsRef<str>], case: Case) -> bool {
        self.stretched_to(segments.len()).is_some_and(|parts| {
            parts.zip(segments).take(count).all(|(part, text)| part.matches(text.as_ref(), case))
        })
    }

    /// Whether it ends in a verb, as `/books/{id}:cancel` does.
    pub fn has_verb(&self) -> bool {
        matches!(self.parts.last(), Some(Part::Mixed(last)) if last.suffix.starts_with(':'))
    }

    pub fn is_equivalent_but_for_case(&self, other: &Self) -> bool {
        let is_same = |pair: (&Part, &Part)| match pair {
            (Part::Literal(a), Part::Literal(b)) => a.to_lowercase() == b.to_lowercase(),
            (Part::Mixed(a), Part::Mixed(b)) => a.covers(b) && b.covers(a),
            (a, b) => a == b,
        };
        self.parts.len() == other.parts.len() && self.parts.iter().zip(&other.parts).all(is_same)
    }

    /// Whether this is a catch-all above `other`, as `/files/**` is for `/files/{id}`.
    pub fn is_fallback_for(&self, other: &Self) -> bool {
        let covers = |pair: (&Part, &Part)| {
            matches!(pair, (Part::Parameter, Part::Mixed(_) | Part::Literal(_))) || pair.0 == pair.1
        };
        let Some((Part::Rest, start)) = self.parts.split_last() else { return false };
        start.len() < other.parts.len() && start.iter().zip(&other.parts).all(covers)
    }

    /// A sort key that is greater for a more specific pattern.
    pub fn specificity(&self) -> Vec<u8> {
        // The final 1 ranks a pattern that ends here above one that goes on with `**`.
        self.parts.iter().map(Part::rank).chain([1]).collect()
    }

    /// Which of two patterns is the more specific for a path of this length that both match. The
    /// leftmost difference decides. None where routers disagree: if each is more literal than the
    /// other within one segment, or after a gap.
    pub fn compare(&self, other: &Self, length: usize) -> Option<Ordering> {
        let pairs = self.stretched_to(length)?.zip(other.stretched_to(length)?);
        let mut differences =
            pairs.map(|(a, b)| a.compare(b)).filter(|order| *order != Some(Ordering::Equal));
        let Some(first) = differences.next() else {
            return Some(self.strictness().cmp(&other.strictness()));
        };
        let is_contradicted =
            self.gap().and(other.gap()).is_some() && differences.any(|order| order != first);
        first.filter(|_| !is_contradicted)
    }

    /// A sort key that is greater for a pattern that fits fewer lengths of path.
    fn strictness(&self) -> (bool, bool, usize) {
        (self.parts.last() != Some(&Part::Rest), self.gap().is_none(), self.parts.len())
    }
}

impl Part {
    pub fn literal(&self) -> Option<&str> {
        if let Self::Literal(text) = self { Some(text) } else { None }
    }

    pub fn has_text(&self) -> bool {
        matches!(self, Self::Literal(_) | Self::Mixed(_))
    }

    /// The text that a matching segment ends with.
    pub fn ending(&self) -> &str {
        match self {
            Self::Literal(text) | Self::Mixed(Template { suffix: text, .. }) => text,
            Self::Parameter | Self::Gap | Self::Rest => "",
        }
    }

    pub fn matches(&self, text: &str, case: Case) -> bool {
        match self {
            Self::Literal(literal) => suffix_bytes(text, literal, case) == Some(text.len()),
            Self::Mixed(template) => template.split(text, case).is_some(),
            Self::Parameter | Self::Gap => !text.is_empty(),
            Self::Rest => true,
        }
    }

    /// Greater if this part is the more literal one. None if neither is.
    pub fn compare(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Mixed(this), Self::Mixed(other)) => {
                match (other.covers(this), this.covers(other)) {
                    (false, false) => None,
                    (is_narrower, is_wider) => Some(is_narrower.cmp(&is_wider)),
                }
            }
            _ => Some(self.rank().cmp(&other.rank())),
        }
    }

    fn rank(&self) -> u8 {
        match self {
            Self::Literal(_) => 5,
            Self::Mixed(_) => 4,
            Self::Parameter => 3,
            Self::Gap => 2,
            Self::Rest => 0,
        }
    }
}
