//! Digests and randomness.

use aws_lc_rs::digest::{SHA256, digest};

use crate::common::refusal::{Reason, Refusal};

pub type Digest = [u8; 32];

pub fn sha256(bytes: impl AsRef<[u8]>) -> Digest {
    digest(&SHA256, bytes.as_ref()).as_ref().try_into().unwrap_or_default()
}

/// This many bytes from the system's generator, in hex.
pub fn random_text(bytes: usize) -> Result<String, Refusal> {
    let mut random = vec![0; bytes];
    aws_lc_rs::rand::fill(&mut random)
        .map_err(|_| Reason::InternalError.because("there is no randomness"))?;
    Ok(hex::encode(random))
}

/// Whether the secret has this SHA-256 digest, compared in constant time.
pub fn has_digest(secret: &str, expected: &Digest) -> bool {
    aws_lc_rs::constant_time::verify_slices_are_equal(&sha256(secret), expected).is_ok()
}
