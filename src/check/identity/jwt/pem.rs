//! Keys in PEM format.
//!
//! rustls's reader would silently skip an `RSA PUBLIC KEY`, and a block that is indented or on one line.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

const BEGIN: &str = "-----BEGIN ";
const LINE_LENGTH: usize = 64;

pub struct Block {
    /// Such as `PUBLIC KEY`.
    pub label: String,
    pub der: Vec<u8>,
}

/// Every block in the text, up to one that never ends. None if a block is damaged.
pub fn read(text: &str) -> Option<Vec<Block>> {
    let blocks = text.split(BEGIN).skip(1).take_while(|block| block.contains("-----END "));
    blocks.map(read_block).collect()
}

fn read_block(text: &str) -> Option<Block> {
    let (label, rest) = text.split_once("-----")?;
    let (body, _) = rest.split_once(&format!("-----END {label}-----"))?;
    // Headers such as `Comment: …` are no part of the key.
    let lines = body.lines().filter(|line| !line.contains(':'));
    let body = String::from_iter(lines.flat_map(str::split_whitespace));
    Some(Block { label: label.to_owned(), der: STANDARD.decode(body).ok()? })
}

pub fn write(label: &str, der: &[u8]) -> String {
    let lines = der.chunks(LINE_LENGTH / 4 * 3).map(|bytes| STANDARD.encode(bytes) + "\n");
    format!("{BEGIN}{label}-----\n{}-----END {label}-----\n", String::from_iter(lines))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_is_read_however_it_was_pasted() {
        let der = Vec::from_iter(0..=200);
        let text = write("RSA PUBLIC KEY", &der);
        assert_eq!(::pem::parse(&text).unwrap().contents(), der);
        for pasted in [
            text.clone(),
            text.replace('\n', "\r\n"),
            text.replace('\n', "\n    "),
            text.replace('\n', " "),
            text.replacen('\n', "\nComment: ours\n\n", 1),
            format!("subject=example\n{text}trailing words"),
        ] {
            let blocks = read(&pasted.repeat(2)).unwrap();
            assert_eq!(blocks.len(), 2, "{pasted}");
            assert!(blocks.iter().all(|block| block.label == "RSA PUBLIC KEY" && block.der == der));
        }
        assert_eq!(read(&format!("{text}# next: {BEGIN}PUBLIC KEY-----")).unwrap().len(), 1);
        for damaged in [text.replace("END RSA", "END"), text.replacen('A', "A?", 3)] {
            assert!(read(&damaged).is_none(), "{damaged}");
        }
    }
}
