//! What the targets in fuzz/ run. Each compares our result with an independent parser's, and panics
//! if a guarantee is broken. It returns whether the input got far enough to be compared.
//!
//! Only tests and `cargo fuzz` build this.
#![allow(
    clippy::unwrap_used,
    clippy::panic,
    clippy::indexing_slicing,
    reason = "a finding is a panic"
)]

mod check_request;
mod credentials;
mod graphql;
mod identity_headers;
mod mcp;
mod target;
mod values;

use std::sync::LazyLock;

use jiff::Timestamp;
use tokio::runtime::{Builder, Runtime};

use crate::check::decision::Decision;
use crate::check::engine::Engine;
use crate::check::identity::Authenticator;
use crate::check::request::{OwnedRequest, RawRequest};
use crate::common::input::{Disk, Problems};
use crate::runtime::config::Config;
use crate::runtime::load;
pub use check_request::check_request;
pub use credentials::credentials;
pub use graphql::graphql;
pub use identity_headers::identity_headers;
pub use mcp::mcp;
pub use target::target;
pub use values::{body, message, template};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/fuzz");
const NOW: Timestamp = Timestamp::constant(1_800_000_000, 0);

static ENGINE: LazyLock<Engine> = LazyLock::new(|| {
    let path = format!("{FOLDER}/sidecar/cedargate.yaml");
    let disk = &mut Disk::default();
    let problems = &mut Problems::default();
    let config = Config::load(path.as_ref(), disk, problems).unwrap();
    assert!(!problems.has_errors(), "{problems}");
    let bundle =
        load::source(&config, &config.file.policies, disk, None).unwrap().bundle().unwrap();
    load::engine(
        &config,
        bundle,
        Authenticator { store_cache: None, ..load::authenticator(&config).unwrap() },
    )
});

fn decide(request: &RawRequest) -> Decision<'static> {
    // A check needs a runtime, because after many refused tokens the next verification has to wait.
    static RUNTIME: LazyLock<Runtime> =
        LazyLock::new(|| Builder::new_current_thread().build().unwrap());
    let decision = RUNTIME.block_on(ENGINE.check(request));
    assert_ne!(decision.status(), 503, "{:?}", decision.refusal());
    decision
}

/// Adds a header for each line of `name: value`.
fn add_headers(request: &mut OwnedRequest, lines: &[u8]) {
    for line in lines.split(|byte| *byte == b'\n') {
        let (name, value) = split_once(line, b": ");
        if let Ok(name) = http::HeaderName::from_bytes(name) {
            request.add_header(name.as_str(), value);
        }
    }
}

fn split_once<'d>(data: &'d [u8], separator: &[u8]) -> (&'d [u8], &'d [u8]) {
    memchr::memmem::find(data, separator)
        .map_or((data, &[]), |at| (&data[..at], &data[at + separator.len()..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A finding becomes a test by being added to its target's seeds.
    #[test]
    fn every_seed_passes_and_each_target_compares_some() {
        for (name, run) in [
            ("target", target as fn(&[u8]) -> bool),
            ("check_request", check_request),
            ("credentials", credentials),
            ("graphql", graphql),
            ("identity_headers", identity_headers),
            ("mcp", mcp),
            ("template", template),
            ("body", body),
            ("message", message),
        ] {
            let seeds = std::fs::read_dir(format!("{FOLDER}/seeds/{name}")).unwrap();
            let compared =
                seeds.filter(|seed| run(&std::fs::read(seed.as_ref().unwrap().path()).unwrap()));
            assert!(compared.count() >= 2, "{name}");
        }
    }
}
