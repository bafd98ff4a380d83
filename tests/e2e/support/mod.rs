pub mod application;
mod certificates;
mod envoy;
mod http;
pub mod module;
mod process;
mod provider;
mod realms;
mod repository;
mod signer;
mod stack;
mod valkey;
mod workspace;

use std::sync::LazyLock;
use std::time::{Duration, Instant};

pub use certificates::Authority;
pub use envoy::{Envoy, TYPES, USUAL_OPTIONS};
pub use http::{Call, Connection, Reply, call, get, post};
pub use module::{HOST, Host};
pub use process::{Process, node, python, tool};
pub use provider::Provider;
pub use realms::{Realm, Realms};
pub use repository::Repository;
pub use serde_json::{Value, json};
pub use signer::{AUDIENCE, ISSUER, Signer, claims, now};
pub use stack::{Gate, Stack};
pub use valkey::{Valkey, free_port};
pub use workspace::{Output, Workspace, key_entry, repository};

pub static RUNTIME: LazyLock<tokio::runtime::Runtime> =
    LazyLock::new(|| tokio::runtime::Runtime::new().unwrap());

/// Waits for something that must happen. The deadline only keeps a failure from hanging.
#[track_caller]
pub fn wait_for<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        if let Some(found) = attempt() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[track_caller]
pub fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "expected `{part}` in:\n{text}");
}

pub fn one_of<T: Clone>(random: &mut fastrand::Rng, all: &[T]) -> T {
    all[random.usize(..all.len())].clone()
}

/// The object with these members replaced. A null takes one out.
pub fn changed(mut object: Value, changes: Value) -> Value {
    let members = object.as_object_mut().unwrap();
    members.extend(changes.as_object().unwrap().clone());
    members.retain(|_, value| !value.is_null());
    object
}
