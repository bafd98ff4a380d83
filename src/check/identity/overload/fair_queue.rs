//! Keeps a flood of bad tokens from starving other callers. Verifying one can take as long as twenty
//! checks of a known one, and anyone can ask for it.

use std::net::IpAddr;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;

use super::client_buckets::ClientBuckets;
use crate::common::refusal::{Reason, Refusal};
use crate::common::threads::half_of_the_cores;

/// Time spent on refused tokens is forgiven over this many times as long, so a tenth of a core is free.
const FORGIVING: u32 = 10;
const TOLERATED_DEBT: Duration = Duration::from_millis(100);
const MAX_DEBT: Duration = Duration::from_secs(1);
const SEATS: usize = 4096;

pub static FAIR_QUEUE: LazyLock<FairQueue> = LazyLock::new(FairQueue::new);

pub struct FairQueue {
    epoch: Instant,
    /// Microseconds after `epoch`.
    forgiven_at: AtomicU64,
    buckets: ClientBuckets<Bucket>,
    seats: Semaphore,
    cores: Semaphore,
}

struct Bucket {
    turn: Semaphore,
    /// Counts its share of the seats.
    seats: Semaphore,
}

impl FairQueue {
    fn new() -> Self {
        let bucket = || Bucket { turn: Semaphore::new(1), seats: Semaphore::new(SEATS) };
        Self {
            epoch: Instant::now(),
            forgiven_at: AtomicU64::new(0),
            buckets: ClientBuckets::new(bucket),
            seats: Semaphore::new(SEATS),
            cores: Semaphore::new(half_of_the_cores()),
        }
    }

    /// Runs `verify` at once, unless much time has lately gone to tokens that were refused. Then
    /// clients take turns, behind the checks that have nothing to verify.
    pub async fn take<T>(
        &self,
        client: Option<IpAddr>,
        verify: impl FnOnce() -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let is_flooded = self.forgiven_at.load(Ordering::Relaxed) > self.after(TOLERATED_DEBT);
        let _turn = if is_flooded { Some(self.wait(client).await?) } else { None };
        let started = Instant::now();
        verify().inspect_err(|_| self.count_waste(started.elapsed()))
    }

    async fn wait(&self, client: Option<IpAddr>) -> Result<impl Send, Refusal> {
        let bucket = self.buckets.of(client);
        let _seat = self
            .seat(bucket)
            .ok_or(Reason::Overloaded.because("too many tokens wait to be verified"))?;
        let turn = (bucket.turn.acquire().await, self.cores.acquire().await);
        tokio::task::yield_now().await;
        Ok(turn)
    }

    /// A client may hold as many as are left free, so however many flood, there is room for another.
    fn seat<'t>(&'t self, bucket: &'t Bucket) -> Option<impl Send + 't> {
        let has_room = SEATS - bucket.seats.available_permits() < self.seats.available_permits();
        has_room.then(|| bucket.seats.try_acquire().ok().zip(self.seats.try_acquire().ok()))?
    }

    fn count_waste(&self, took: Duration) {
        let (now, latest) = (self.after(Duration::ZERO), self.after(MAX_DEBT));
        let add = |at: u64| Some(at.max(now).saturating_add(micros(took * FORGIVING)).min(latest));
        self.forgiven_at.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add).ok();
    }

    fn after(&self, time: Duration) -> u64 {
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
        FairQueue { forgiven_at: u64::MAX.into(), ..FairQueue::new() }
    }

    fn accept() -> Result<(), Refusal> {
        Ok(())
    }

    #[tokio::test]
    async fn only_refused_tokens_cause_turns_and_only_for_a_while() {
        let turns = FairQueue::new();
        let slowly = |result| {
            std::thread::sleep(TOLERATED_DEBT / 2);
            result
        };
        turns.take(FORGER, || slowly(accept())).await.unwrap();
        assert_eq!(turns.forgiven_at.load(Ordering::Relaxed), 0);

        let before = turns.after(TOLERATED_DEBT);
        turns.take(FORGER, || slowly(Err(Reason::BadSignature.because("")))).await.unwrap_err();
        assert!(turns.forgiven_at.load(Ordering::Relaxed) > before);

        turns.count_waste(Duration::from_secs(3600));
        tokio::time::sleep(MAX_DEBT).await;
        assert_eq!(turns.take(FORGER, accept).now_or_never(), Some(Ok(())));
    }

    #[tokio::test]
    async fn another_client_passes_a_forgers_queue() {
        let (turns, order) = (flooded(), Mutex::new(Vec::new()));
        let honest = turns.buckets.stranger_to(FORGER);
        let (turns, order) = (&turns, &order);
        let take = |client| {
            turns.take(client, move || accept().inspect(|()| order.lock().unwrap().push(client)))
        };
        join(join_all((0..20).map(|_| take(FORGER))), take(honest)).await.1.unwrap();
        assert!(order.lock().unwrap()[..2].contains(&honest));
    }

    #[tokio::test]
    async fn a_forger_leaves_seats_for_another_clients_burst() {
        let turns = flooded();
        let burst = |client, count| {
            let mut calls =
                Vec::from_iter((0..count).map(|_| Box::pin(turns.take(client, accept))));
            calls.retain_mut(|call| match call.now_or_never() {
                Some(shed) => shed.unwrap_err().reason != Reason::Overloaded,
                None => true,
            });
            calls
        };
        let (forged, honest) =
            (burst(FORGER, 5000), burst(turns.buckets.stranger_to(FORGER), 5000));
        assert_eq!([forged.len(), honest.len()], [SEATS / 2, SEATS / 4]);
        drop(forged);
        assert_eq!(join_all(honest).await, vec![Ok(()); SEATS / 4]);
        assert_eq!(turns.seats.available_permits(), SEATS);
    }
}
