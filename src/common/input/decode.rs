//! Turns a file's bytes into text, however an editor saved them.

use super::{Problem, SourceFile};

impl SourceFile {
    /// Accepts UTF-8 and UTF-16, with or without a byte-order mark, and any line ending.
    pub fn decode(name: &str, bytes: &[u8]) -> Result<Self, Problem> {
        let text = match bytes {
            [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => Err("it is UTF-32".to_owned()),
            [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes),
            [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(bytes, u16::from_be_bytes),
            _ => utf8(bytes),
        };
        let text = text.map_err(|why| {
            Problem::error(format!("cannot read the text: {why}"))
                .in_file(name)
                .help("save the file as UTF-8")
        })?;
        let text = text.trim_start_matches('\u{FEFF}');
        let text = if text.contains('\r') {
            text.replace("\r\n", "\n").replace('\r', "\n").into()
        } else {
            text.into()
        };
        Ok(Self { name: name.into(), text })
    }

    /// Turns a JSON error into a problem at its position in this file.
    pub fn json_problem(&self, error: &serde_json::Error) -> Problem {
        let start = self.offset(error.line(), error.column());
        let message = error.to_string();
        let message = message.split(" at line ").next().unwrap_or_default();
        Problem::error(format!("invalid JSON: {message}")).at(self, start..start)
    }
}

fn utf8(bytes: &[u8]) -> Result<String, String> {
    String::from_utf8(bytes.to_vec()).map_err(|error| {
        let valid = bytes.iter().take(error.utf8_error().valid_up_to());
        format!("line {} is not UTF-8", valid.filter(|byte| **byte == b'\n').count() + 1)
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, odd) = bytes.as_chunks::<2>();
    let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>();
    text.ok().filter(|_| odd.is_empty()).ok_or_else(|| "it is damaged UTF-16".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_common_encoding_gives_the_same_text() {
        let saved = "a: é\r\nb: 2\r";
        let marked = format!("\u{FEFF}{saved}");
        for text in [saved, &marked] {
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                assert_eq!(&*SourceFile::decode("f", bytes).unwrap().text, "a: é\nb: 2\n");
            }
        }
    }

    #[test]
    fn a_code_page_is_refused_with_its_line() {
        let problem = SourceFile::decode("f", b"a: 1\nb: caf\xe9\n").unwrap_err();
        assert!(problem.to_string().contains("line 2 is not UTF-8"), "{problem}");
    }
}
