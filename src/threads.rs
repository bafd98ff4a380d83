//! How threads are set up.

/// For threads that parse or evaluate policies, which recurse as deeply as a policy may nest.
pub const STACK_BYTES: usize = 32 << 20;

/// Makes this thread give way to checks, for good. On a full core it still gets about a tenth.
pub fn lower_priority() {
    // Elsewhere this would lower the whole process's.
    if cfg!(target_os = "linux") {
        rustix::process::nice(10).ok();
    }
}

/// For work that anyone can ask for, so that it cannot crowd out other checks.
pub fn half_of_the_cores() -> usize {
    std::thread::available_parallelism().map_or(1, |cores| (cores.get() / 2).max(1))
}
