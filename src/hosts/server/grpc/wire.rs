//! Protobuf's wire format, for the two messages of a check.
//!
//! prost would copy every header into a map, which costs more than deciding does.

use prost::encoding::{decode_varint, encode_varint};

/// The message is not protobuf, or is cut short.
#[derive(Debug, PartialEq)]
pub struct Unreadable;

/// Passes on the number and contents of each field that is a message, a string or bytes.
pub fn each_field<'a>(
    mut message: &'a [u8],
    mut visit: impl FnMut(u64, &'a [u8]) -> Result<(), Unreadable>,
) -> Result<(), Unreadable> {
    while !message.is_empty() {
        let key = varint(&mut message)?;
        // The low three bits are the wire type: varint, 64 bits, length-delimited or 32 bits.
        let length = match key & 7 {
            0 => varint(&mut message).map(|_| 0)?,
            1 => 8,
            2 => varint(&mut message)?.try_into().map_err(|_| Unreadable)?,
            5 => 4,
            _ => return Err(Unreadable),
        };
        let contents = message.split_off(..length).ok_or(Unreadable)?;
        if key & 7 == 2 {
            visit(key >> 3, contents)?;
        }
    }
    Ok(())
}

fn varint(bytes: &mut &[u8]) -> Result<u64, Unreadable> {
    decode_varint(bytes).map_err(|_| Unreadable)
}

/// Appends fields, whose numbers must be below 16.
pub struct Writer(pub Vec<u8>);

impl Writer {
    pub fn number(&mut self, field: u8, value: usize) {
        self.0.push(field << 3);
        self.varint(value);
    }

    pub fn text(&mut self, field: u8, text: &str) {
        self.0.push(field << 3 | 2);
        self.varint(text.len());
        self.0.extend_from_slice(text.as_bytes());
    }

    pub fn message(&mut self, field: u8, fill: impl FnOnce(&mut Self)) {
        // Most lengths take one byte, so that much is set aside.
        self.0.extend([field << 3 | 2, 0]);
        let start = self.0.len();
        fill(self);
        let length = self.0.len() - start;
        match (u8::try_from(length), self.0.get_mut(start - 1)) {
            (Ok(short @ ..0x80), Some(length_byte)) => *length_byte = short,
            _ => {
                let mut long = Self(Vec::new());
                long.varint(length);
                self.0.splice(start - 1..start, long.0);
            }
        }
    }

    fn varint(&mut self, value: usize) {
        encode_varint(value as u64, &mut self.0);
    }
}
