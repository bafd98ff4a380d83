//! How threads are set up.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::Builder;

/// For threads that parse or evaluate policies, which recurse as deeply as a policy may nest.
pub const STACK_BYTES: usize = 32 << 20;

/// Permanently lowers this thread's priority, so that checks run first. On a busy core it still
/// gets about a tenth of the time.
pub fn lower_priority() {
    // On other systems, this would lower the priority of the whole process.
    if cfg!(target_os = "linux") {
        rustix::process::nice(10).ok();
    }
}

/// The concurrency limit for slow work that anyone can ask for, so that it cannot crowd out other
/// checks.
pub fn half_of_the_cores() -> usize {
    (cores() / 2).max(1)
}

/// Runs `work` on every item, on all cores, and returns the results in the items' order.
pub fn map_in_parallel<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let next = AtomicUsize::new(0);
    let worker = || {
        let positions = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        Vec::from_iter(positions.map_while(|position| Some((position, work(items.get(position)?)))))
    };
    let mut results = std::thread::scope(|scope| {
        // If no thread can be started, this one does all the work.
        let spawn = |_| Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, worker).ok();
        let helpers = Vec::from_iter((1..cores().min(items.len())).filter_map(spawn));
        let mut results = worker();
        for helper in helpers {
            results.extend(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        results
    });
    results.sort_by_key(|(position, _)| *position);
    results.into_iter().map(|(_, result)| result).collect()
}

fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}
