//! The keys that may sign commits.

use serde::Serialize;

use crate::common::input::Problem;

const OPENPGP_START: &str = "-----BEGIN PGP PUBLIC KEY BLOCK-----";
const OPENPGP_END: &str = "-----END PGP PUBLIC KEY BLOCK-----";

#[derive(Default, Serialize)]
pub struct Signers {
    /// In ssh-keygen's allowed-signers format.
    pub ssh: String,
    pub openpgp: String,
}

impl Signers {
    /// Takes armoured OpenPGP keys, SSH public keys and allowed-signers lines, in any mix.
    pub fn parse(text: &str) -> Result<Self, Problem> {
        let is_key_type =
            |word: &str| ["ssh-", "ecdsa-", "sk-"].iter().any(|start| word.starts_with(start));
        let (mut signers, mut is_in_block) = (Self::default(), false);
        for (number, line) in (1..).zip(text.lines().map(str::trim)) {
            let words: Vec<_> = line.split_whitespace().collect();
            let key = words.windows(2).position(
                |pair| matches!(pair, [kind, key] if is_key_type(kind) && key.starts_with("AAAA")),
            );
            if is_in_block || line == OPENPGP_START {
                is_in_block = line != OPENPGP_END;
                signers.openpgp += &format!("{line}\n");
            } else if line.is_empty() || line.starts_with('#') {
                continue;
            } else if let Some(position) = key {
                check_restrictions(words.get(..position).unwrap_or_default())
                    .map_err(|why| Problem::error(format!("line {number} {why}")))?;
                let principal = if position == 0 { "signer " } else { "" };
                signers.ssh += &format!("{principal}{line}\n");
            } else {
                return Err(Problem::error(format!(
                    "line {number} is not an SSH or OpenPGP public key"
                )));
            }
        }
        if signers.ssh.is_empty() && signers.openpgp.is_empty() {
            return Err(Problem::error("the file holds no key"));
        }
        Ok(signers)
    }
}

/// Refuses words before a key that look like a restriction on it, but that git would not enforce.
fn check_restrictions(words: &[&str]) -> Result<(), &'static str> {
    let is_option = |word: &&str| {
        word.starts_with('@') || word.contains('=') || word.eq_ignore_ascii_case("cert-authority")
    };
    let has_dates = |word: &&str| {
        ["valid-before", "valid-after"]
            .iter()
            .any(|option| word.to_ascii_lowercase().contains(option))
    };
    if words.iter().any(has_dates) {
        Err(
            "has dates, which git compares with a time that the signer chooses; list a key only while it counts",
        )
    } else if words.first().is_some_and(is_option) {
        Err("starts with a marker or option, which git would take for the signer's name")
    } else {
        Ok(())
    }
}
