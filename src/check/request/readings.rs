//! What other servers might make of a path that we have accepted.

use percent_encoding::percent_decode;
use smol_str::SmolStr;

use super::path::{Path, Segment, decode_again, without_parameters};
use crate::common::refusal::{Reason, Refusal};

/// Each kind of oddity doubles them, and no honest path has many kinds.
const MAX_READINGS: usize = 32;

/// What a server may make of a segment.
type Normalization = fn(&str, &mut dyn FnMut(&str));

/// Each server may take any of these, in this order.
const NORMALIZATIONS: [Normalization; 7] = [
    |text, found| found(without_parameters(text)),
    |text, found| found(&decode_again(text)),
    |text, found| text.split('/').for_each(found),
    |text, found| text.split('\\').for_each(found),
    |text, found| found(without_parameters(text)),
    |text, found| found(text.trim()),
    |text, found| (!text.is_empty()).then_some(text).into_iter().for_each(found),
];

/// The needless escapes that a router leaves in place while it matches: none, those of these
/// delimiters as in Fastify, or all as in Express.
const KEPT_ESCAPES: [fn(u8) -> bool; 3] =
    [|_| false, |byte| b"$&+,:=@".contains(&byte), is_needless];

/// The segments that some server finds.
#[derive(Clone, PartialEq)]
pub struct Reading {
    pub pieces: Vec<Piece>,
}

#[derive(Clone, PartialEq)]
pub struct Piece {
    text: SmolStr,
    /// The segment of the path that it is from.
    origin: usize,
}

impl AsRef<str> for Piece {
    fn as_ref(&self) -> &str {
        &self.text
    }
}

impl Reading {
    fn of(segments: impl Iterator<Item = impl Into<SmolStr>>) -> Self {
        let pieces = segments.enumerate().map(|(origin, text)| Piece { text: text.into(), origin });
        Self { pieces: pieces.collect() }
    }

    /// Whether the value at this place is another than the path has there.
    pub fn changes(&self, path: &Path, index: usize) -> bool {
        let both = self.pieces.get(index).zip(path.segments.get(index));
        !both.is_some_and(|(piece, own)| {
            piece.text == *own.text || (piece.origin == index && piece.text.as_bytes() == own.raw)
        })
    }

    /// Whether a segment before this place was split or dropped, so that another has moved into it.
    pub fn shifts(&self, index: usize) -> bool {
        self.pieces.iter().position(|piece| piece.origin == index) != Some(index)
    }

    fn taking(&self, normalization: Normalization) -> Self {
        let mut pieces = Vec::new();
        for Piece { text, origin } in &self.pieces {
            normalization(text, &mut |found| {
                let text = if text == found { text.clone() } else { found.into() };
                pieces.push(Piece { text, origin: *origin });
            });
        }
        Self { pieces }
    }
}

impl Path<'_> {
    pub fn own_reading(&self) -> Reading {
        Reading::of(self.segments.iter().map(|segment| &*segment.text))
    }

    /// With each mix of the liberties that servers take.
    pub fn other_readings(&self) -> Result<Vec<Reading>, Refusal> {
        let is_clear = |segment: &Segment| segment.is_plain() && !escapes(segment.raw, is_needless);
        if self.segments.iter().all(is_clear) {
            return Ok(Vec::new());
        }
        let mut readings = vec![self.own_reading()];
        for raw in self.before_decoding() {
            for kept in KEPT_ESCAPES {
                let decode = |raw: &&[u8]| {
                    SmolStr::from(if escapes(raw, kept) {
                        String::from_utf8_lossy(raw)
                    } else {
                        percent_decode(raw).decode_utf8_lossy()
                    })
                };
                add(&mut readings, Reading::of(raw.iter().map(decode)))?;
            }
        }
        for normalization in NORMALIZATIONS {
            let changed =
                Vec::from_iter(readings.iter().map(|reading| reading.taking(normalization)));
            changed.into_iter().try_for_each(|reading| add(&mut readings, reading))?;
        }
        readings.swap_remove(0);
        Ok(readings)
    }

    /// At a `;`, though not at `%3B`, servlet containers end the segment and Fastify 4 the path.
    fn before_decoding(&self) -> Vec<Vec<&[u8]>> {
        let whole = Vec::from_iter(self.segments.iter().map(|segment| segment.raw));
        let Some(first) = whole.iter().position(|raw| raw.contains(&b';')) else {
            return vec![whole];
        };
        let bare =
            Vec::from_iter(whole.iter().filter_map(|raw| raw.split(|byte| *byte == b';').next()));
        let cut = bare.iter().copied().take(first + 1).collect();
        vec![whole, bare, cut]
    }
}

impl Segment<'_> {
    /// Whether no server would split, cut, trim or drop it, or decode it again.
    pub fn is_plain(&self) -> bool {
        let text = &*self.text;
        !text.is_empty()
            && !text.contains(['/', '\\', ';'])
            && text.trim() == text
            && (!text.contains('%') || decode_again(text) == text)
    }
}

fn add(readings: &mut Vec<Reading>, reading: Reading) -> Result<(), Refusal> {
    if !readings.contains(&reading) {
        readings.push(reading);
    }
    if readings.len() > MAX_READINGS {
        return Err(Reason::AmbiguousPath.because("the path has more than 32 readings"));
    }
    Ok(())
}

fn escapes(raw: &[u8], kind: fn(u8) -> bool) -> bool {
    let all = memchr::memchr_iter(b'%', raw).filter_map(|at| raw.get(at..at + 3));
    all.flat_map(percent_decode).any(kind)
}

/// Whether a path can have this character unescaped, with no other meaning.
fn is_needless(byte: u8) -> bool {
    byte.is_ascii_graphic() && !br"%/\?#;".contains(&byte)
}
