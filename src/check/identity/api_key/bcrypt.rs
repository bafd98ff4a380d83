//! Compares secrets with a bcrypt hash. A comparison is so slow that wrong guesses could starve
//! other callers, so comparisons are queued by client and by key.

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

/// bcrypt ignores any further bytes, so a longer secret would match with any ending.
const MAX_SECRET_BYTES: usize = 72;
const COSTS: std::ops::RangeInclusive<u32> = 4..=15;
const MAX_QUEUED_PER_KEY: usize = 256;
const MAX_QUEUED_PER_CLIENT: usize = 16;
const MAX_WAIT: Duration = Duration::from_secs(5);
/// After a wrong guess, the key's next comparison waits this many times as long as that one took.
const BACKOFF_FACTOR: u32 = 3;

static CORES: LazyLock<Semaphore> = LazyLock::new(|| Semaphore::new(half_of_the_cores()));
static BUCKETS: LazyLock<ClientBuckets<Bucket>> = LazyLock::new(|| {
    ClientBuckets::new(|| Bucket { running: Semaphore::new(1), waiting: WaitLimit::new() })
});

/// Limits the waiting checks of all client buckets together. Otherwise they could take every global
/// wait permit, and leave none for the checks that wait for a provider.
static WAITING: Semaphore = Semaphore::const_new(1024);

pub struct Bcrypt {
    pub hash: String,
    /// The SHA-256 of the right secret, set at the first match. Later checks compare with this, and
    /// skip bcrypt.
    verified_digest: OnceLock<Digest>,
    queue: Mutex<Vec<Comparison>>,
    /// Allows one comparison per key at a time, so that guesses at one key do not starve the
    /// others.
    running: Semaphore,
}

/// The limits of one client bucket. It runs one comparison at a time, however many keys its clients
/// try.
struct Bucket {
    running: Semaphore,
    waiting: WaitLimit,
}

struct Comparison {
    secret_digest: Digest,
    client: Option<IpAddr>,
    result: Shared<oneshot::Receiver<bool>>,
}

impl Bcrypt {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let parts: bcrypt::HashParts = text.parse().map_err(|_| "the bcrypt string is damaged")?;
        if !COSTS.contains(&parts.get_cost()) {
            return Err("the bcrypt cost must be from 4 to 15");
        }
        Ok(Self {
            hash: text.to_owned(),
            verified_digest: OnceLock::new(),
            queue: Mutex::default(),
            running: Semaphore::new(1),
        })
    }

    pub async fn matches(
        self: &Arc<Self>,
        secret: &str,
        client: Option<IpAddr>,
    ) -> Result<bool, Refusal> {
        if secret.len() > MAX_SECRET_BYTES {
            return Err(Reason::InvalidApiKey.because("the secret exceeds bcrypt's 72 bytes"));
        } else if let Some(expected) = self.verified_digest.get() {
            return Ok(has_digest(secret, expected));
        }
        let wait = async {
            let client = client.map(network);
            let result = self.join_queue(secret, client)?;
            let _wait_permits =
                (BUCKETS.of(client).waiting.try_acquire()?, WAITING.try_acquire().ok()?);
            tokio::time::timeout(MAX_WAIT, result).await.ok()?.ok()
        };
        // Boxed, so that this rare path does not enlarge the future of every check.
        Box::pin(wait)
            .await
            .ok_or(Reason::Overloaded.because("too many bcrypt comparisons are waiting"))
    }

    /// Queues a comparison, or returns `None` if the queue is full. Checks with the same secret
    /// share one comparison, which goes on even if they all stop waiting.
    fn join_queue(
        self: &Arc<Self>,
        secret: &str,
        client: Option<IpAddr>,
    ) -> Option<Shared<oneshot::Receiver<bool>>> {
        let mut queue = self.queue();
        let digest = sha256(secret);
        if let Some(same) = queue.iter().find(|queued| queued.secret_digest == digest) {
            return Some(same.result.clone());
        }
        let from_client = || queue.iter().filter(|queued| queued.client == client);
        if queue.len() >= MAX_QUEUED_PER_KEY || from_client().count() >= MAX_QUEUED_PER_CLIENT {
            return None;
        }
        // A client's comparisons for this key enter its bucket one after another, so that its other
        // keys do not wait behind them all.
        let previous = from_client().next_back().map(|queued| queued.result.clone());
        let (sender, receiver) = oneshot::channel();
        let result = receiver.shared();
        queue.push(Comparison { secret_digest: digest, client, result: result.clone() });
        let comparison = self.clone().compare(secret.to_owned(), BUCKETS.of(client), sender);
        tokio::spawn(OptionFuture::from(previous).then(|_| comparison));
        Some(result)
    }

    async fn compare(
        self: Arc<Self>,
        secret: String,
        bucket: &Bucket,
        result: oneshot::Sender<bool>,
    ) {
        let bucket_permit = bucket.running.acquire().await;
        let _key_permit = self.running.acquire().await;
        let digest = sha256(&secret);
        let (matches, took) = match self.verified_digest.get() {
            Some(expected) => (has_digest(&secret, expected), Duration::ZERO),
            None => {
                let _core_permit = CORES.acquire().await;
                let started = Instant::now();
                let hash = self.hash.clone();
                let verified = tokio::task::spawn_blocking(move || bcrypt::verify(secret, &hash));
                (matches!(verified.await, Ok(Ok(true))), started.elapsed())
            }
        };
        if matches {
            self.verified_digest.get_or_init(|| digest);
        }
        self.queue().retain(|queued| queued.secret_digest != digest);
        result.send(matches).ok();
        drop(bucket_permit);
        if !matches {
            // The key's permit is still held, so this delays the next guess at the key.
            tokio::time::sleep(took * BACKOFF_FACTOR).await;
        }
    }

    fn queue(&self) -> MutexGuard<'_, Vec<Comparison>> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::check::identity::overload::wait_limit::TEST_LOCK;

    fn hash_of(secret: &str) -> Arc<Bcrypt> {
        Arc::new(Bcrypt::parse(&bcrypt::hash(secret, 4).unwrap()).unwrap())
    }

    fn address(n: usize) -> Option<IpAddr> {
        Some(u32::try_from(n).unwrap().to_be_bytes().into())
    }

    #[tokio::test]
    async fn one_clients_guesses_at_many_keys_hold_up_no_other_client() {
        let _lock = TEST_LOCK.acquire().await;
        let keys = [(); 20].map(|()| hash_of("right"));
        let guesser = |n| format!("2001:db8::{n}").parse().ok();
        let bucket = BUCKETS.of(guesser(0));
        let _stuck = bucket.running.acquire().await;
        let guesses = keys.iter().flat_map(|key| {
            (0..100).map(move |n| {
                Box::pin(async move { key.matches(&n.to_string(), guesser(n)).await })
            })
        });
        let mut guesses = Vec::from_iter(guesses);
        let refused = guesses.iter_mut().filter_map(FutureExt::now_or_never).count();
        assert_eq!((guesses.len() - refused, keys[0].queue().len()), (256, MAX_QUEUED_PER_CLIENT));

        let holder = BUCKETS.client_in_another_bucket(guesser(0));
        let mut burst = Box::pin(futures_util::future::join_all(
            (0..20).map(|_| keys[0].matches("right", holder)),
        ));
        assert!((&mut burst).now_or_never().is_none());
        assert_eq!(keys[0].queue().len(), MAX_QUEUED_PER_CLIENT + 1);
        assert_eq!(burst.await, vec![Ok(true); 20]);
    }

    #[tokio::test]
    async fn waiting_checks_are_limited_across_all_client_buckets() {
        let _lock = TEST_LOCK.acquire().await;
        let key = hash_of("right");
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
        let _lock = TEST_LOCK.acquire().await;
        let secret = "s".repeat(72);
        let hash = hash_of(&secret);
        assert!(hash.matches(&format!("{secret}x"), None).await.is_err());
        assert_eq!(hash.matches(&secret, None).await, Ok(true));
    }
}
