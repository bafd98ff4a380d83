//! Path and host templates.

use percent_encoding::percent_decode_str;

use crate::check::request::MAX_SEGMENTS;
use crate::common::input::Problem;
use crate::common::text::is_name;

#[derive(Clone, Debug, PartialEq)]
pub enum Part {
    Literal(String),
    /// One segment or label, named unless written as `*`.
    Parameter(Option<String>),
    /// Zero or more segments.
    Rest,
}

/// A path's segments, or a host's labels from right to left.
#[derive(Clone, Debug, Default)]
pub struct Pattern(pub Vec<Part>);

impl Pattern {
    pub fn path(template: &str) -> Result<Self, Problem> {
        let rest = template
            .strip_prefix('/')
            .ok_or_else(|| Problem::error(format!("the path `{template}` must start with /")))?;
        if rest.contains(['?', '#']) {
            return Err(Problem::error("a route's path cannot have a query or fragment"));
        }
        let parts = rest.split_terminator('/').map(|text| match text {
            "*" => Err(Problem::error("`*` is not a path template")
                .help("write {name} for one segment, or ** for the rest of the path")),
            _ if text.starts_with(':') => {
                Err(Problem::error(format!("`{text}` is not a parameter"))
                    .help("write {name}, or %3A for a literal colon"))
            }
            _ => Part::parse(text, path_literal),
        });
        Self::from_parts(parts.collect::<Result<_, _>>()?)
    }

    pub fn host(template: &str) -> Result<Self, Problem> {
        let labels = template.strip_suffix('.').unwrap_or(template).rsplit('.');
        Self::from_parts(
            labels.map(|text| Part::parse(text, host_literal)).collect::<Result<_, _>>()?,
        )
    }

    pub fn any() -> Self {
        Self(vec![Part::Rest])
    }

    /// The one path that this matches, if it has no template.
    pub fn as_literal(&self) -> Option<String> {
        self.0.iter().map(|part| Some(format!("/{}", part.literal()?))).collect()
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(Part::name)
    }

    pub fn position(&self, name: &str) -> Option<usize> {
        self.0.iter().position(|part| part.name() == Some(name))
    }

    /// Compares the literals with regard to case, which the trie ignores.
    pub fn literals_equal(&self, segments: &[impl AsRef<str>]) -> bool {
        self.0.iter().zip(segments).all(|(part, segment)| match part {
            Part::Literal(text) => text == segment.as_ref(),
            Part::Parameter(_) | Part::Rest => true,
        })
    }

    /// Whether both match the same texts.
    pub fn is_equivalent(&self, other: &Self) -> bool {
        let same = |pair: (&Part, &Part)| {
            matches!(pair, (Part::Parameter(_), Part::Parameter(_))) || pair.0 == pair.1
        };
        self.0.len() == other.0.len() && self.0.iter().zip(&other.0).all(same)
    }

    pub fn is_equivalent_but_for_case(&self, other: &Self) -> bool {
        let lower = |part: &Part| match part {
            Part::Literal(text) => Part::Literal(text.to_lowercase()),
            other => other.clone(),
        };
        let [this, other] =
            [self, other].map(|pattern| Self(pattern.0.iter().map(lower).collect()));
        this.is_equivalent(&other)
    }

    /// Whether this is a catch-all above `other`, as `/files/**` is for `/files/{id}`.
    pub fn is_fallback_for(&self, other: &Self) -> bool {
        let covers = |pair: (&Part, &Part)| {
            matches!(pair, (Part::Parameter(_), Part::Parameter(_) | Part::Literal(_)))
                || pair.0 == pair.1
        };
        let Some((Part::Rest, start)) = self.0.split_last() else { return false };
        start.len() < other.0.len() && start.iter().zip(&other.0).all(covers)
    }

    /// A sort key that is greater for a more specific pattern.
    pub fn specificity(&self) -> Vec<u8> {
        let rank = |part: &Part| match part {
            Part::Literal(_) => 3,
            Part::Parameter(_) => 2,
            Part::Rest => 0,
        };
        // The final 1 ranks a pattern that ends here above one that goes on with `**`.
        self.0.iter().map(rank).chain([1]).collect()
    }

    fn from_parts(parts: Vec<Part>) -> Result<Self, Problem> {
        // No request could match it, and the table would recurse as deeply.
        if parts.iter().filter(|part| **part != Part::Rest).count() > MAX_SEGMENTS {
            return Err(Problem::error("a path or host can have 128 parts"));
        }
        let pattern = Self(parts);
        if pattern.0.iter().rev().skip(1).any(|part| *part == Part::Rest) {
            return Err(Problem::error("`**` can only end a path or start a host"));
        }
        if let Some(name) = pattern.names().find(|a| pattern.names().filter(|b| b == a).count() > 1)
        {
            return Err(Problem::error(format!("`{{{name}}}` appears twice")));
        }
        Ok(pattern)
    }
}

impl Part {
    fn parse(text: &str, literal: fn(&str) -> Result<String, Problem>) -> Result<Self, Problem> {
        let name = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));

        match (text, name.filter(|name| is_name(name, b"_-"))) {
            ("**", _) => Ok(Self::Rest),
            ("*", _) => Ok(Self::Parameter(None)),
            (_, Some(name)) => Ok(Self::Parameter(Some(name.to_owned()))),
            _ if text.contains(['{', '}', '*']) => {
                Err(Problem::error(format!("`{text}` mixes a template with other text"))
                    .help("{name} and ** stand for whole segments"))
            }
            _ => literal(text).map(Self::Literal),
        }
    }

    pub fn literal(&self) -> Option<&str> {
        if let Self::Literal(text) = self { Some(text) } else { None }
    }

    pub fn name(&self) -> Option<&str> {
        match self {
            Self::Parameter(name) => name.as_deref(),
            Self::Literal(_) | Self::Rest => None,
        }
    }
}

fn path_literal(text: &str) -> Result<String, Problem> {
    let decoded = percent_decode_str(text).decode_utf8().unwrap_or_default();
    if matches!(&*decoded, "" | "." | "..") || decoded.contains(['/', '\\']) || text.contains(';') {
        return Err(Problem::error(format!("no accepted request has the segment `{text}`")));
    }
    Ok(decoded.into_owned())
}

fn host_literal(text: &str) -> Result<String, Problem> {
    if !is_name(text, b"_-") {
        return Err(Problem::error(format!("`{text}` cannot be part of a host name"))
            .help("write the name alone, without scheme or port"));
    }
    Ok(text.to_ascii_lowercase())
}
