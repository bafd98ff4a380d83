//! Matches a resource's URI against a template of RFC 6570, in the one way that all servers would.

use percent_encoding::percent_decode_str;
use regex::{Regex, RegexBuilder};
use url::Url;

use crate::check::mapping::tree::{Object, Value};
use crate::check::request::{Query, has_dot_segment};
use crate::common::input::Problem;
use crate::common::text::{fold_case, is_name};

pub const MAX_URI_BYTES: usize = 2048;

pub struct UriTemplate {
    /// The text before, between and after the variables of the path.
    literals: Vec<String>,
    variables: Vec<(String, Shape)>,
    query_names: Vec<String>,
    greedy: Regex,
    lazy: Regex,
    /// Matches whatever the most lenient server would, once the URI is decoded.
    lenient: Regex,
}

/// Why a URI is refused. It follows "the URI".
pub type Unclear = &'static str;

impl UriTemplate {
    pub fn parse(written: &str) -> Result<Self, Problem> {
        let (path, query_names) = match written.strip_suffix('}').and_then(|t| t.split_once("{?")) {
            Some((path, names)) => (path, Vec::from_iter(names.split(',').map(str::to_owned))),
            None => (written, Vec::new()),
        };
        let mut pieces = path.split('{');
        let prefix = pieces.next().unwrap_or_default();
        let (mut variables, mut literals) = (Vec::new(), vec![prefix]);
        for piece in pieces {
            let (expression, literal) =
                piece.split_once('}').ok_or_else(|| unsupported(written))?;
            let exploded = expression.strip_prefix('/').and_then(|rest| rest.strip_suffix('*'));
            let (name, shape) = match (expression.strip_prefix('+'), exploded) {
                (Some(name), _) => (name, Shape::Reserved),
                (_, Some(name)) => (name, Shape::Segments),
                _ => (expression, Shape::Simple),
            };
            variables.push((name.to_owned(), shape));
            literals.push(literal);
        }
        let names = Vec::from_iter(variables.iter().map(|(name, _)| name).chain(&query_names));
        let is_unique = |name: &&String| names.iter().filter(|other| *other == name).count() == 1;
        if !names.iter().all(|name| is_name(name, b"_-") && is_unique(name))
            || literals.iter().any(|literal| literal.contains(['}', '?', '#']))
        {
            return Err(unsupported(written));
        }
        if !prefix.contains(':') {
            return Err(Problem::error(format!("`{written}` does not start with a scheme")));
        }
        let pattern = |literal: &dyn Fn(&str) -> String,
                       variable: &dyn Fn(Shape) -> &'static str| {
            let variables = variables.iter().map(|(_, shape)| variable(*shape)).chain([""]);
            let parts = literals.iter().zip(variables);
            String::from_iter(parts.map(|(text, variable)| literal(text) + variable))
        };
        let compile = |pattern: String, ignores_case| {
            let built =
                RegexBuilder::new(&format!("^{pattern}$")).case_insensitive(ignores_case).build();
            built.map_err(|_| Problem::error(format!("`{written}` is too long")))
        };
        let decoded = |text: &str| regex::escape(&decode_lossily(text));
        Ok(Self {
            greedy: compile(pattern(&regex::escape, &Shape::greedy), false)?,
            lazy: compile(pattern(&regex::escape, &Shape::lazy), false)?,
            lenient: compile(pattern(&decoded, &Shape::lenient) + r"/?(\?.*)?", true)?,
            literals: literals.into_iter().map(str::to_owned).collect(),
            variables,
            query_names,
        })
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.variables.iter().map(|(name, _)| name).chain(&self.query_names).map(String::as_str)
    }

    /// The variables that each of its URIs has.
    pub fn required_names(&self) -> impl Iterator<Item = &str> {
        let required = self.variables.iter().filter(|(_, shape)| *shape != Shape::Segments);
        required.map(|(name, _)| name.as_str())
    }

    /// The shortest URI with these values, which must need no escapes.
    pub fn expand<'v>(&self, value: impl Fn(&str) -> &'v str) -> String {
        let values = self.variables.iter().map(|(name, shape)| match shape {
            Shape::Segments => "",
            Shape::Simple | Shape::Reserved => value(name),
        });
        self.literals.iter().zip(values.chain([""])).flat_map(|(a, b)| [a.as_str(), b]).collect()
    }

    /// Whether some server might take this URI for one of the template's.
    pub fn may_match(&self, uri: &str) -> bool {
        self.lenient.is_match(&decode_lossily(uri)) || self.lenient.is_match(uri)
    }

    /// False only if no URI can match both.
    pub fn may_overlap(&self, other: &Self) -> bool {
        let [ours, theirs] =
            [self, other].map(|t| t.literals.first().map(|text| folded(text)).unwrap_or_default());
        ours.starts_with(&theirs) || theirs.starts_with(&ours)
    }

    /// The decoded value of each variable. `uri` must have passed [`require_one_spelling`].
    pub fn read(&self, uri: &str) -> Result<Value, Unclear> {
        const NEAR_MISS: Unclear = "fits a template only for some servers";
        let (path, query) = uri.split_once('?').map_or((uri, None), |(p, q)| (p, Some(q)));
        let both = self.greedy.captures(path).zip(self.lazy.captures(path));
        let (greedy, lazy) = both.ok_or(NEAR_MISS)?;
        if !greedy.iter().eq(lazy.iter()) {
            return Err("can be split among its template's variables in two ways");
        }
        let authority_end = authority_end(path);
        let mut values = Object::new();
        for ((name, shape), found) in self.variables.iter().zip(greedy.iter().skip(1)) {
            let Some(found) = found else { continue };
            let value = found.as_str();
            let in_authority = path.get(found.start()..found.end().min(authority_end));
            if in_authority.is_some_and(may_be_normalised_in_a_host) {
                return Err("has a host that some servers would normalise");
            }
            if value.ends_with('/') || (value.contains(',') && *shape != Shape::Reserved) {
                return Err("has a value that some servers would cut or split");
            }
            let decoded = decode_lossily(value);
            if has_dot_segment(&decoded) {
                return Err("has a dot segment");
            }
            values.insert(name.clone(), Value::Text(decoded));
        }
        if query.is_some_and(|query| query.split('&').any(|f| f.is_empty() || f.contains(','))) {
            return Err("has a parameter that is empty, or that some servers would split");
        }
        for (name, value) in Query::new(query.unwrap_or_default().as_bytes(), false).pairs() {
            let is_declared = self.query_names.iter().any(|declared| declared == name);
            let value = value.filter(|_| is_declared).ok_or(NEAR_MISS)?;
            if values.insert(name.to_owned(), Value::Text(value.to_owned())).is_some() {
                return Err("repeats a parameter");
            }
        }
        Ok(Value::Object(Box::new(values)))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Shape {
    /// `{name}`
    Simple,
    /// `{+name}`
    Reserved,
    /// `{/name*}`
    Segments,
}

impl Shape {
    fn greedy(self) -> &'static str {
        match self {
            Self::Simple => "([^/]+)",
            Self::Reserved => "(.+)",
            Self::Segments => "(?:/(.+))?",
        }
    }

    /// Python's SDK lets a variable be empty.
    fn lenient(self) -> &'static str {
        match self {
            Self::Simple => "[^/]*",
            Self::Reserved => ".*",
            Self::Segments => "(?:/.*)?",
        }
    }

    fn lazy(self) -> &'static str {
        match self {
            Self::Simple => "([^/]+?)",
            Self::Reserved => "(.+?)",
            Self::Segments => "(?:/(.+?))??",
        }
    }
}

/// Some servers parse a URI before they match it, and some decode its values afterwards. So it may
/// have nothing that parsing changes, and no escape that decoding could give a meaning.
pub fn require_one_spelling(uri: &str) -> Result<(), Unclear> {
    if !uri.bytes().all(|byte| byte.is_ascii_graphic() && !b"#\\".contains(&byte)) {
        return Err("has a fragment, a backslash or a character that must be escaped");
    }
    let (path, query) = uri.split_once('?').unwrap_or((uri, "none"));
    if query.is_empty() || query.contains(['+', ';', '/', '?']) {
        return Err("has a query that servers read in different ways");
    }
    let after_scheme = path.split_once(':').map_or(path, |(_, rest)| rest);
    if after_scheme.strip_prefix("//").unwrap_or(after_scheme).contains("//") {
        return Err("has an empty segment");
    }
    let is_needed = |in_path: bool, escape: &str| {
        let digits = escape.get(..2).filter(|d| d.bytes().all(|b| b.is_ascii_hexdigit()));
        digits.and_then(|digits| u8::from_str_radix(digits, 16).ok()).is_some_and(|byte| {
            let is_structure = byte == b'%' || (in_path && b"/\\?#".contains(&byte));
            !is_name([byte], b"-._~") && !byte.is_ascii_control() && !is_structure
        })
    };
    let has_good_escapes =
        |text: &str, in_path| text.split('%').skip(1).all(|e| is_needed(in_path, e));
    if !has_good_escapes(path, true)
        || !has_good_escapes(query, false)
        || percent_decode_str(uri).decode_utf8().is_err()
    {
        return Err("has an escape that only some servers would decode");
    }
    match Url::parse(uri) {
        Ok(parsed) if parsed.as_str() == uri && !has_dot_segment(after_scheme) => Ok(()),
        _ => Err("is malformed, or is not in its normal form"),
    }
}

/// What a server that ignores case, escapes and a final slash makes of a URI.
pub fn folded(uri: &str) -> String {
    decode_lossily(uri).trim_end_matches('/').chars().flat_map(fold_case).collect()
}

fn decode_lossily(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

/// Where the host and port end, or 0 if there are none.
fn authority_end(uri: &str) -> usize {
    let Some((scheme, rest)) = uri.split_once(':') else { return 0 };
    let authority = rest.strip_prefix("//").and_then(|rest| rest.split('/').next());
    authority.map_or(0, |authority| scheme.len() + "://".len() + authority.len())
}

/// Some parsers put any scheme's host in lower case, and drop its user, port or final dot.
fn may_be_normalised_in_a_host(text: &str) -> bool {
    text.ends_with('.') || text.bytes().any(|b| b.is_ascii_uppercase() || b"@:%".contains(&b))
}

fn unsupported(written: &str) -> Problem {
    Problem::error(format!("`{written}` is not a URI template that can be matched"))
        .help("use {name}, {+name}, {/name*} and a final {?name,name}, with each name once")
}
