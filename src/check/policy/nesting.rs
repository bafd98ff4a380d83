//! Refuses the nesting that Cedar's parser would spend too long on before its own limit applies.

use crate::common::input::{Problem, SourceFile};

/// Cedar recurses once for each level of an expression, `a || b || c` included.
pub const MAX_DEPTH: usize = 200;
/// `a is T in b` stands for two copies of `a`, so each such level doubles the work.
const MAX_IS_LEVELS: usize = 16;

/// The text inside one pair of brackets.
#[derive(Default)]
struct Level {
    has_is: bool,
    is_levels_inside: usize,
}

pub fn check(file: &SourceFile) -> Result<(), Problem> {
    let text = file.text.as_bytes();
    let mut open = Vec::<Level>::new();
    let mut at = 0;
    while let Some(rest) = text.get(at..).filter(|rest| !rest.is_empty()) {
        let token = rest.get(..token_length(rest)).unwrap_or(rest);
        let refuse = |why: &str| Err(Problem::error(why).at(file, at..at + 1));
        match token {
            b"(" | b"[" | b"{" if open.len() > MAX_DEPTH => {
                return refuse("the expression's depth exceeds the limit of 200");
            }
            b"(" | b"[" | b"{" => open.push(Level::default()),
            b")" | b"]" | b"}" => {
                let closed = open.pop().unwrap_or_default();
                let is_levels = closed.is_levels_inside + usize::from(closed.has_is);
                if is_levels > MAX_IS_LEVELS {
                    return refuse("`is` is nested more than 16 deep");
                } else if let Some(outer) = open.last_mut() {
                    outer.is_levels_inside = outer.is_levels_inside.max(is_levels);
                }
            }
            b"is" => {
                if let Some(level) = open.last_mut() {
                    level.has_is = true;
                }
            }
            _ => {}
        }
        at += token.len();
    }
    Ok(())
}

/// The same for a schema, whose parser has no limit of its own.
pub fn check_schema(file: &SourceFile) -> Result<(), Problem> {
    let text = file.text.as_bytes();
    let (mut at, mut depth) = (0, 0_usize);
    while let Some(rest) = text.get(at..).filter(|rest| !rest.is_empty()) {
        match rest.first() {
            Some(b'{' | b'<' | b'[') => depth += 1,
            Some(b'}' | b'>' | b']') => depth = depth.saturating_sub(1),
            _ => {}
        }
        if depth > MAX_DEPTH {
            return Err(
                Problem::error("the type is nested more than 200 deep").at(file, at..at + 1)
            );
        }
        at += token_length(rest);
    }
    Ok(())
}

/// The length of the comment, string or word that `text` starts with. Anything else is one byte.
fn token_length(text: &[u8]) -> usize {
    let mut is_escaped = false;
    let ends_string = |byte: &u8| {
        let is_end = *byte == b'"' && !is_escaped;
        is_escaped = *byte == b'\\' && !is_escaped;
        is_end
    };
    let length = match text {
        [b'/', b'/', ..] => text.iter().position(|byte| *byte == b'\n'),
        [b'"', rest @ ..] => rest.iter().position(ends_string).map(|end| end + 2),
        _ => text.iter().position(|byte| !byte.is_ascii_alphanumeric() && *byte != b'_'),
    };
    length.unwrap_or(text.len()).max(1)
}
