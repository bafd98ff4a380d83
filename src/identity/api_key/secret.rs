//! Compares a presented secret with a stored hash.

use std::sync::{Arc, LazyLock, OnceLock};
use std::time::Duration;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::digest::{SHA256, digest};
use tokio::sync::{Mutex, Semaphore};

use crate::refusal::{Reason, Refusal};

/// bcrypt ignores the rest, so a longer secret would match with any ending.
const BCRYPT_MAX_BYTES: usize = 72;
const BCRYPT_COSTS: std::ops::RangeInclusive<u32> = 4..=15;
const MAX_WAITING_PER_KEY: usize = 256;
const MAX_WAIT: Duration = Duration::from_secs(5);

/// Half of the cores at most, so that guessing cannot crowd out other checks.
static BCRYPT_SLOTS: LazyLock<Semaphore> = LazyLock::new(|| {
    Semaphore::new(std::thread::available_parallelism().map_or(1, |cores| (cores.get() / 2).max(1)))
});

#[derive(Clone)]
pub enum Hash {
    Sha256([u8; 32]),
    Bcrypt(Arc<Bcrypt>),
}

pub struct Bcrypt {
    hash: String,
    /// The SHA-256 of the secret, once it has been seen. From then on bcrypt is never needed.
    proven: OnceLock<[u8; 32]>,
    waiting: Semaphore,
    /// One comparison per key at a time, so that guesses at one key do not starve the others.
    turn: Arc<Mutex<()>>,
}

impl Hash {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        if let Some(digits) = text.strip_prefix("sha256:") {
            let mut bytes = [0; 32];
            let decoded = hex::decode_to_slice(digits, &mut bytes);
            return decoded
                .map(|()| Self::Sha256(bytes))
                .map_err(|_| "`sha256:` needs 64 hex digits");
        }
        if !["$2a$", "$2b$", "$2y$"].iter().any(|prefix| text.starts_with(prefix)) {
            return Err(
                "a hash is `sha256:` and hex digits, or a bcrypt string; never the key itself",
            );
        }
        let parts: bcrypt::HashParts = text.parse().map_err(|_| "the bcrypt string is damaged")?;
        if !BCRYPT_COSTS.contains(&parts.get_cost()) {
            return Err("the bcrypt cost must be from 4 to 15");
        }
        let (proven, turn) = Default::default();
        let waiting = Semaphore::new(MAX_WAITING_PER_KEY);
        Ok(Self::Bcrypt(Arc::new(Bcrypt { hash: text.to_owned(), proven, waiting, turn })))
    }

    /// Keeps what was learnt about the same hash before a reload.
    pub fn or_earlier(self, earlier: Option<&Self>) -> Self {
        match (&self, earlier) {
            (Self::Bcrypt(new), Some(Self::Bcrypt(old))) if new.hash == old.hash => {
                Self::Bcrypt(old.clone())
            }
            _ => self,
        }
    }

    pub async fn matches(&self, secret: &str) -> Result<bool, Refusal> {
        match self {
            Self::Sha256(expected) => Ok(has_digest(secret, expected)),
            Self::Bcrypt(_) if secret.len() > BCRYPT_MAX_BYTES => {
                Err(Reason::InvalidApiKey.because("the secret exceeds bcrypt's 72 bytes"))
            }
            Self::Bcrypt(bcrypt) => match bcrypt.proven.get() {
                Some(expected) => Ok(has_digest(secret, expected)),
                // Boxed, so that the usual check does not carry its state.
                None => Box::pin(tokio::time::timeout(MAX_WAIT, bcrypt.clone().compare(secret)))
                    .await
                    .ok()
                    .flatten()
                    .ok_or(Reason::Overloaded.because("too many bcrypt comparisons are waiting")),
            },
        }
    }
}

impl Bcrypt {
    async fn compare(self: Arc<Self>, secret: &str) -> Option<bool> {
        let _place = self.waiting.try_acquire().ok()?;
        let turn = self.turn.clone().lock_owned().await;
        if let Some(expected) = self.proven.get() {
            return Some(has_digest(secret, expected));
        }
        let slot = BCRYPT_SLOTS.acquire().await.ok()?;
        let (this, secret) = (self.clone(), secret.to_owned());
        // The task owns the guards and records a success, even if Envoy stops waiting for it.
        let task = tokio::task::spawn_blocking(move || {
            let _guards = (turn, slot);
            let matches = bcrypt::verify(&secret, &this.hash).unwrap_or(false);
            if matches {
                this.proven.get_or_init(|| sha256(&secret));
            }
            matches
        });
        task.await.ok()
    }
}

pub fn sha256(text: &str) -> [u8; 32] {
    digest(&SHA256, text.as_bytes()).as_ref().try_into().unwrap_or_default()
}

/// As the key file and the store hold it.
pub fn sha256_hash(secret: &str) -> String {
    format!("sha256:{}", hex::encode(sha256(secret)))
}

/// This many bytes from the system's generator, in hex.
pub fn random_text(bytes: usize) -> Result<String, Refusal> {
    let mut random = vec![0; bytes];
    aws_lc_rs::rand::fill(&mut random)
        .map_err(|_| Reason::InternalError.because("there is no randomness"))?;
    Ok(hex::encode(random))
}

fn has_digest(secret: &str, expected: &[u8]) -> bool {
    verify_slices_are_equal(&sha256(secret), expected).is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hash_of(secret: &str) -> (Hash, String) {
        let text = bcrypt::hash(secret, 4).unwrap();
        (Hash::parse(&text).unwrap(), text)
    }

    #[tokio::test]
    async fn a_success_spares_later_comparisons_even_after_a_reload() {
        let (hash, text) = hash_of("right");
        assert_eq!(hash.matches("wrong").await, Ok(false));
        assert_eq!(hash.matches("right").await, Ok(true));

        let reloaded = Hash::parse(&text).unwrap().or_earlier(Some(&hash));
        let Hash::Bcrypt(state) = &reloaded else { panic!("not bcrypt") };
        state.waiting.close();
        assert_eq!(reloaded.matches("right").await, Ok(true));
        assert_eq!(reloaded.matches("wrong").await, Ok(false));

        let replaced = hash_of("new").0.or_earlier(Some(&hash));
        assert_eq!(replaced.matches("right").await, Ok(false));
    }

    #[tokio::test]
    async fn a_full_queue_sheds_for_that_key_alone() {
        let (busy, other) = (hash_of("a").0, hash_of("b").0);
        let Hash::Bcrypt(state) = &busy else { panic!("not bcrypt") };
        state.waiting.forget_permits(MAX_WAITING_PER_KEY);
        assert_eq!(busy.matches("a").await.unwrap_err().reason, Reason::Overloaded);
        assert_eq!(other.matches("b").await, Ok(true));
    }

    #[tokio::test]
    async fn bytes_that_bcrypt_would_ignore_are_refused() {
        let secret = "s".repeat(72);
        let hash = hash_of(&secret).0;
        assert!(hash.matches(&format!("{secret}x")).await.is_err());
        assert_eq!(hash.matches(&secret).await, Ok(true));
    }
}
