//! Keeps slow work that anyone can ask for, such as verifying a forged token, from starving other
//! callers.

pub mod client_buckets;
pub mod fair_queue;
pub mod wait_limit;
