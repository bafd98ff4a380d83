//! Keeps a flood of bad tokens from starving other callers. Verifying a token can take as long as
//! twenty checks with a cached one, and anyone can send a token.
//!
//! A leaky bucket detects a flood: each refused token adds to a penalty, which drains in real time.
//! While the penalty is high, verifications wait in a queue that is fair to each client.

use std::net::IpAddr;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;

use super::client_buckets::ClientBuckets;
use crate::common::refusal::{Reason, Refusal};
use crate::common::threads::half_of_the_cores;

/// A refused token adds this many times its verification time to the penalty. So refused tokens can
/// use a tenth of a core without counting as a flood.
const PENALTY_FACTOR: u32 = 10;
/// A penalty above this counts as a flood.
const FLOOD_THRESHOLD: Duration = Duration::from_millis(100);
/// Bounds how long queueing goes on after a flood has stopped.
const MAX_PENALTY: Duration = Duration::from_secs(1);
const MAX_WAITING: usize = 4096;

pub static FAIR_QUEUE: LazyLock<FairQueue> = LazyLock::new(FairQueue::new);

pub struct FairQueue {
    epoch: Instant,
    /// When the penalty will have drained, in microseconds after `epoch`.
    penalty_ends_at: AtomicU64,
    buckets: ClientBuckets<Bucket>,
    /// One permit for each check that may wait, in all buckets together.
    waiting: Semaphore,
    cores: Semaphore,
}

struct Bucket {
    /// Has one permit, so that a bucket has one verification at a time competing for the cores.
    running: Semaphore,
    /// Only counts how many of the waiting checks are in this bucket.
    waiting: Semaphore,
}

impl FairQueue {
    fn new() -> Self {
        let bucket = || Bucket { running: Semaphore::new(1), waiting: Semaphore::new(MAX_WAITING) };
        Self {
            epoch: Instant::now(),
            penalty_ends_at: AtomicU64::new(0),
            buckets: ClientBuckets::new(bucket),
            waiting: Semaphore::new(MAX_WAITING),
            cores: Semaphore::new(half_of_the_cores()),
        }
    }

    /// Runs `verify` at once, unless there is a flood. In a flood the client buckets are served in
    /// rotation, and checks that have nothing to verify go first.
    pub async fn run<T>(
        &self,
        client: Option<IpAddr>,
        verify: impl FnOnce() -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let is_flooded =
            self.penalty_ends_at.load(Ordering::Relaxed) > self.time_from_now(FLOOD_THRESHOLD);
        let _permits = if is_flooded { Some(self.acquire(client).await?) } else { None };
        let started = Instant::now();
        let result = verify();
        if result.is_err() {
            self.add_penalty(started.elapsed());
        }
        result
    }

    /// Waits in the queue, and returns the permits to hold while verifying.
    async fn acquire(&self, client: Option<IpAddr>) -> Result<impl Send, Refusal> {
        let bucket = self.buckets.of(client);
        let _wait_permit = self
            .try_acquire_wait_permit(bucket)
            .ok_or(Reason::Overloaded.because("too many tokens wait to be verified"))?;
        let bucket_permit = bucket.running.acquire().await;
        let core_permit = self.cores.acquire().await;
        let permits = (bucket_permit, core_permit);
        // Lets the checks that have nothing to verify run first.
        tokio::task::yield_now().await;
        Ok(permits)
    }

    /// A bucket gets another permit only while it holds fewer than are still free. So however many
    /// clients flood, some permits are left for another.
    fn try_acquire_wait_permit<'t>(&'t self, bucket: &'t Bucket) -> Option<impl Send + 't> {
        let held_by_bucket = MAX_WAITING - bucket.waiting.available_permits();
        if held_by_bucket >= self.waiting.available_permits() {
            return None;
        }
        let bucket_permit = bucket.waiting.try_acquire().ok();
        let queue_permit = self.waiting.try_acquire().ok();
        bucket_permit.zip(queue_permit)
    }

    fn add_penalty(&self, took: Duration) {
        let now = self.time_from_now(Duration::ZERO);
        let latest = self.time_from_now(MAX_PENALTY);
        let penalty = micros(took * PENALTY_FACTOR);
        let add = |ends_at: u64| Some(ends_at.max(now).saturating_add(penalty).min(latest));
        self.penalty_ends_at.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add).ok();
    }

    /// The instant that is `time` from now, in microseconds after `epoch`.
    fn time_from_now(&self, time: Duration) -> u64 {
        micros(self.epoch.elapsed() + time)
    }
}

fn micros(time: Duration) -> u64 {
    time.as_micros().try_into().unwrap_or(u64::MAX)
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use futures_util::FutureExt;
    use futures_util::future::{join, join_all};

    use super::*;

    const FORGER: Option<IpAddr> = Some(IpAddr::V4(std::net::Ipv4Addr::new(203, 0, 113, 9)));

    fn flooded() -> FairQueue {
        FairQueue { penalty_ends_at: u64::MAX.into(), ..FairQueue::new() }
    }

    fn accept() -> Result<(), Refusal> {
        Ok(())
    }

    #[tokio::test]
    async fn only_refused_tokens_cause_queueing_and_only_for_a_while() {
        let queue = FairQueue::new();
        let slowly = |result| {
            std::thread::sleep(FLOOD_THRESHOLD / 2);
            result
        };
        queue.run(FORGER, || slowly(accept())).await.unwrap();
        assert_eq!(queue.penalty_ends_at.load(Ordering::Relaxed), 0);

        let before = queue.time_from_now(FLOOD_THRESHOLD);
        queue.run(FORGER, || slowly(Err(Reason::BadSignature.because("")))).await.unwrap_err();
        assert!(queue.penalty_ends_at.load(Ordering::Relaxed) > before);

        queue.add_penalty(Duration::from_secs(3600));
        tokio::time::sleep(MAX_PENALTY).await;
        assert_eq!(queue.run(FORGER, accept).now_or_never(), Some(Ok(())));
    }

    #[tokio::test]
    async fn another_client_passes_a_forgers_queue() {
        let (queue, order) = (flooded(), Mutex::new(Vec::new()));
        let honest = queue.buckets.client_in_another_bucket(FORGER);
        let (queue, order) = (&queue, &order);
        let run = |client| {
            queue.run(client, move || accept().inspect(|()| order.lock().unwrap().push(client)))
        };
        join(join_all((0..20).map(|_| run(FORGER))), run(honest)).await.1.unwrap();
        assert!(order.lock().unwrap()[..2].contains(&honest));
    }

    #[tokio::test]
    async fn a_forger_leaves_permits_for_another_clients_burst() {
        let queue = flooded();
        let burst = |client, count| {
            let mut calls = Vec::from_iter((0..count).map(|_| Box::pin(queue.run(client, accept))));
            calls.retain_mut(|call| match call.now_or_never() {
                Some(shed) => shed.unwrap_err().reason != Reason::Overloaded,
                None => true,
            });
            calls
        };
        let (forged, honest) =
            (burst(FORGER, 5000), burst(queue.buckets.client_in_another_bucket(FORGER), 5000));
        assert_eq!([forged.len(), honest.len()], [MAX_WAITING / 2, MAX_WAITING / 4]);
        drop(forged);
        assert_eq!(join_all(honest).await, vec![Ok(()); MAX_WAITING / 4]);
        assert_eq!(queue.waiting.available_permits(), MAX_WAITING);
    }
}
