//! A path segment that has text beside its parameters, such as `{id}:cancel` or `{base}...{head}`.

use std::ops::Range;

use crate::common::text::fold_case;

/// Whether literal text is compared with regard to case.
#[derive(Clone, Copy, PartialEq)]
pub enum Case {
    Exact,
    Ignored,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Template {
    /// The text before the first parameter, which may be empty.
    pub prefix: String,
    /// The text between each two parameters.
    pub separators: Vec<String>,
    pub suffix: String,
}

impl Template {
    pub fn literals(&self) -> impl Iterator<Item = &String> {
        [&self.prefix].into_iter().chain(&self.separators).chain([&self.suffix])
    }

    /// Where each parameter is in `text`, with each as short as it can be from the left. A parameter
    /// may come out empty, since some routers match that too.
    pub fn split(&self, text: &str, case: Case) -> Option<Vec<Range<usize>>> {
        let Range { mut start, end } = self.inside(text, case)?;
        let mut values = Vec::with_capacity(self.separators.len() + 1);
        for separator in &self.separators {
            let found = occurrences(text, start..end, separator, case).next()?;
            values.push(start..found.start);
            start = found.end;
        }
        values.push(start..end);
        Some(values)
    }

    /// Whether every router finds the same values, however greedy it is and whatever it makes of
    /// case.
    pub fn has_one_split(&self, text: &str) -> bool {
        let from_the_right = || {
            let Range { start, mut end } = self.inside(text, Case::Ignored)?;
            let mut values = Vec::new();
            for separator in self.separators.iter().rev() {
                let found = occurrences(text, start..end, separator, Case::Ignored).next_back()?;
                values.push(found.end..end);
                end = found.start;
            }
            values.push(start..end);
            values.reverse();
            Some(values)
        };
        self.split(text, Case::Ignored) == from_the_right()
    }

    /// Whether this matches every text that `other` matches, without regard to case.
    pub fn covers(&self, other: &Self) -> bool {
        // No literal has a control character, so only a parameter can match one.
        self.split(&other.filled_with("\0"), Case::Ignored).is_some()
    }

    pub fn filled_with(&self, value: &str) -> String {
        Vec::from_iter(self.literals().map(String::as_str)).join(value)
    }

    /// The template of the texts that start and end as both require, and have the separators of one
    /// and then of the other. None if no text matches both.
    pub fn combined_with(&self, other: &Self) -> Option<Self> {
        let longer = |a: &String, b: &String, has: fn(&str, &str) -> bool| {
            [(a, b), (b, a)].into_iter().find(|(a, b)| has(a, b)).map(|(a, _)| a.clone())
        };
        Some(Self {
            prefix: longer(&self.prefix, &other.prefix, |a, b| a.starts_with(b))?,
            separators: [&self.separators[..], &other.separators].concat(),
            suffix: longer(&self.suffix, &other.suffix, |a, b| a.ends_with(b))?,
        })
    }

    /// What lies between the prefix and the suffix.
    fn inside(&self, text: &str, case: Case) -> Option<Range<usize>> {
        let start = matched_bytes(text.chars(), self.prefix.chars(), case)?;
        Some(start..text.len() - suffix_bytes(text.get(start..)?, &self.suffix, case)?)
    }
}

/// How many bytes of `text` are this suffix, if it has it.
pub fn suffix_bytes(text: &str, suffix: &str, case: Case) -> Option<usize> {
    matched_bytes(text.chars().rev(), suffix.chars().rev(), case)
}

fn occurrences(
    text: &str,
    within: Range<usize>,
    literal: &str,
    case: Case,
) -> impl DoubleEndedIterator<Item = Range<usize>> {
    within.clone().filter_map(move |start| {
        let rest = text.get(start..within.end)?;
        Some(start..start + matched_bytes(rest.chars(), literal.chars(), case)?)
    })
}

/// How many bytes the literal takes at the start of `text`, if it is there.
fn matched_bytes(
    mut text: impl Iterator<Item = char>,
    literal: impl Iterator<Item = char>,
    case: Case,
) -> Option<usize> {
    let is_same = |found: char, wanted: char| match case {
        Case::Exact => found == wanted,
        Case::Ignored if found.is_ascii() && wanted.is_ascii() => {
            found.eq_ignore_ascii_case(&wanted)
        }
        Case::Ignored => fold_case(found).eq(fold_case(wanted)),
    };
    literal.map(|wanted| text.next().filter(|c| is_same(*c, wanted)).map(char::len_utf8)).sum()
}
