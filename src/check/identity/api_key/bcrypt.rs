//! Comparisons with a bcrypt hash, which are slow enough that guessing is also a way to starve others.

use std::net::IpAddr;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use futures_util::future::{OptionFuture, Shared};
use tokio::sync::{Semaphore, oneshot};

use crate::check::identity::overload::client_buckets::{ClientBuckets, network};
use crate::check::identity::overload::wait_limit::WaitLimit;
use crate::common::crypto::{Digest, has_digest, sha256};
use crate::common::refusal::{Reason, Refusal};
use crate::common::threads::half_of_the_cores;

/// bcrypt ignores the rest, so a longer secret would match with any ending.
const MAX_SECRET_BYTES: usize = 72;
const COSTS: std::ops::RangeInclusive<u32> = 4..=15;
const MAX_QUEUED_PER_KEY: usize = 256;
const MAX_QUEUED_PER_CLIENT: usize = 16;
const MAX_WAIT: Duration = Duration::from_secs(5);
/// After a wrong guess, the key rests for this many times as long as the comparison took.
const REST: u32 = 3;

static CORES: LazyLock<Semaphore> = LazyLock::new(|| Semaphore::new(half_of_the_cores()));
static BUCKETS: LazyLock<ClientBuckets<Bucket>> = LazyLock::new(|| {
    ClientBuckets::new(|| Bucket { turn: Semaphore::new(1), waiting: WaitLimit::new() })
});

/// For all lanes together, which could otherwise leave no seat for those who wait for a provider.
static WAITING: Semaphore = Semaphore::const_new(1024);

pub struct Bcrypt {
    pub hash: String,
    /// The SHA-256 of the secret, once it has been seen. From then on bcrypt is never needed.
    proven: OnceLock<Digest>,
    queue: Mutex<Vec<Comparison>>,
    /// One comparison per key at a time, so that guesses at one key do not starve the others.
    turn: Semaphore,
}

/// A client's way to the cores. It has one comparison there at a time, however many keys it tries.
struct Bucket {
    turn: Semaphore,
    waiting: WaitLimit,
}

struct Comparison {
    secret: Digest,
    client: Option<IpAddr>,
    result: Shared<oneshot::Receiver<bool>>,
}

impl Bcrypt {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let parts: bcrypt::HashParts = text.parse().map_err(|_| "the bcrypt string is damaged")?;
        if !COSTS.contains(&parts.get_cost()) {
            return Err("the bcrypt cost must be from 4 to 15");
        }
        let (proven, queue) = Default::default();
        Ok(Self { hash: text.to_owned(), proven, queue, turn: Semaphore::new(1) })
    }

    pub async fn matches(
        self: &Arc<Self>,
        secret: &str,
        client: Option<IpAddr>,
    ) -> Result<bool, Refusal> {
        if secret.len() > MAX_SECRET_BYTES {
            return Err(Reason::InvalidApiKey.because("the secret exceeds bcrypt's 72 bytes"));
        } else if let Some(expected) = self.proven.get() {
            return Ok(has_digest(secret, expected));
        }
        let wait = async {
            let client = client.map(network);
            let result = self.join_queue(secret, client)?;
            let _seats = (BUCKETS.of(client).waiting.enter()?, WAITING.try_acquire().ok()?);
            tokio::time::timeout(MAX_WAIT, result).await.ok()?.ok()
        };
        // Boxed, so that the usual check does not carry its state.
        Box::pin(wait)
            .await
            .ok_or(Reason::Overloaded.because("too many bcrypt comparisons are waiting"))
    }

    /// Checks with one secret share one comparison, which goes on even if they all stop waiting.
    fn join_queue(
        self: &Arc<Self>,
        secret: &str,
        client: Option<IpAddr>,
    ) -> Option<Shared<oneshot::Receiver<bool>>> {
        let (mut queue, digest) = (self.queue(), sha256(secret));
        if let Some(same) = queue.iter().find(|queued| queued.secret == digest) {
            return Some(same.result.clone());
        }
        let from_client = || queue.iter().filter(|queued| queued.client == client);
        if queue.len() >= MAX_QUEUED_PER_KEY || from_client().count() >= MAX_QUEUED_PER_CLIENT {
            return None;
        }
        // One at a time enters the lane, so that the client's other keys do not wait for them all.
        let earlier = from_client().next_back().map(|queued| queued.result.clone());
        let (sender, receiver) = oneshot::channel();
        let result = receiver.shared();
        queue.push(Comparison { secret: digest, client, result: result.clone() });
        let comparison = self.clone().compare(secret.to_owned(), BUCKETS.of(client), sender);
        tokio::spawn(OptionFuture::from(earlier).then(|_| comparison));
        Some(result)
    }

    async fn compare(
        self: Arc<Self>,
        secret: String,
        bucket: &Bucket,
        result: oneshot::Sender<bool>,
    ) {
        let bucket_permit = bucket.turn.acquire().await;
        let (_turn, digest) = (self.turn.acquire().await, sha256(&secret));
        let (matches, took) = match self.proven.get() {
            Some(expected) => (has_digest(&secret, expected), Duration::ZERO),
            None => {
                let (_core, started, hash) =
                    (CORES.acquire().await, Instant::now(), self.hash.clone());
                let verified = tokio::task::spawn_blocking(move || bcrypt::verify(secret, &hash));
                (matches!(verified.await, Ok(Ok(true))), started.elapsed())
            }
        };
        if matches {
            self.proven.get_or_init(|| digest);
        }
        self.queue().retain(|queued| queued.secret != digest);
        result.send(matches).ok();
        drop(bucket_permit);
        if !matches {
            tokio::time::sleep(took * REST).await;
        }
    }

    fn queue(&self) -> MutexGuard<'_, Vec<Comparison>> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::check::identity::overload::wait_limit::ALONE;

    fn hash_of(secret: &str) -> Arc<Bcrypt> {
        Arc::new(Bcrypt::parse(&bcrypt::hash(secret, 4).unwrap()).unwrap())
    }

    fn address(n: usize) -> Option<IpAddr> {
        Some(u32::try_from(n).unwrap().to_be_bytes().into())
    }

    #[tokio::test]
    async fn one_clients_guesses_at_many_keys_hold_up_no_other_client() {
        let _alone = ALONE.acquire().await;
        let (keys, guesser) =
            ([(); 20].map(|()| hash_of("right")), |n| format!("2001:db8::{n}").parse().ok());
        let bucket = BUCKETS.of(guesser(0));
        let _stuck = bucket.turn.acquire().await;
        let guesses = keys.iter().flat_map(|key| {
            (0..100).map(move |n| {
                Box::pin(async move { key.matches(&n.to_string(), guesser(n)).await })
            })
        });
        let mut guesses = Vec::from_iter(guesses);
        let refused = guesses.iter_mut().filter_map(FutureExt::now_or_never).count();
        assert_eq!((guesses.len() - refused, keys[0].queue().len()), (256, MAX_QUEUED_PER_CLIENT));

        let holder = BUCKETS.stranger_to(guesser(0));
        let mut burst = Box::pin(futures_util::future::join_all(
            (0..20).map(|_| keys[0].matches("right", holder)),
        ));
        assert!((&mut burst).now_or_never().is_none());
        assert_eq!(keys[0].queue().len(), MAX_QUEUED_PER_CLIENT + 1);
        assert_eq!(burst.await, vec![Ok(true); 20]);
    }

    #[tokio::test]
    async fn only_so_many_checks_wait_in_all_lanes() {
        let (_alone, key) = (ALONE.acquire().await, hash_of("right"));
        let mut guesses =
            Vec::from_iter((0..2000).map(|n| Box::pin(key.matches("wrong", address(n)))));
        assert_eq!(guesses.iter_mut().filter_map(FutureExt::now_or_never).count(), 2000 - 1024);
    }

    #[tokio::test]
    async fn many_clients_fill_one_bounded_queue() {
        let key = hash_of("right");
        let queued = (0..1000).filter_map(|n| key.join_queue(&n.to_string(), address(n)));
        assert_eq!(queued.count(), MAX_QUEUED_PER_KEY);
    }

    #[tokio::test]
    async fn bytes_that_bcrypt_would_ignore_are_refused() {
        let _alone = ALONE.acquire().await;
        let secret = "s".repeat(72);
        let hash = hash_of(&secret);
        assert!(hash.matches(&format!("{secret}x"), None).await.is_err());
        assert_eq!(hash.matches(&secret, None).await, Ok(true));
    }
}
