//! Honest callers, while another client floods the authorizer with forged signatures.

use std::time::Duration;

use crate::bundles::Fixture;
use crate::direct::with_tokens;
use crate::load::{self, Pace, Script};
use crate::report::{Series, heading};
use crate::servers::{Cores, Server};
use crate::traffic::{CALLERS, Call, Credential, CurveSigner};

const SPELL: Duration = Duration::from_secs(3);
const RATE: f64 = 500.0;

pub fn run(fixture: &Fixture) {
    let (curve, mut keys) = (CurveSigner::generate(), fixture.signer.keys(1));
    keys.push(curve.key());
    fixture.with_keys("flooded", &keys);
    let known = Script::of_checks(&with_tokens(fixture)[..CALLERS]);
    let call = |n| Call::rest(n, n, Credential::Token(&fixture.signer.token(n)));
    let new = Script::of_checks(&Vec::from_iter((CALLERS..CALLERS + 2000).map(call)));
    let floods = [
        ("none", None),
        ("RS256", Some(forged(|n| fixture.signer.token(n)))),
        ("ES384", Some(forged(|n| curve.token(n)))),
    ];
    heading(&[
        "Forged",
        "Refused/s",
        "Known tokens: p50 µs",
        "p99 µs",
        "New: p50 µs",
        "p99 µs",
        "Peak MB",
    ]);
    for (name, flood) in floods {
        let mut figures = <[Series; 6]>::default();
        for _ in 0..3 {
            // A new process, so that the new tokens are new.
            let server = Server::cedargate(fixture, "flooded", Cores::Own);
            let port = server.port;
            load::run(port, &known, Pace::Once);
            let (refused, [known, new]) = std::thread::scope(|scope| {
                let flood = flood
                    .as_ref()
                    .map(|flood| scope.spawn(move || load::run(port, flood, Pace::Flood(SPELL))));
                let honest = [&known, &new].map(|script| {
                    scope.spawn(move || load::run(port, script, Pace::Steady(RATE, SPELL)))
                });
                (
                    flood.map_or(0.0, |run| run.join().unwrap().per_second()),
                    honest.map(|run| run.join().unwrap()),
                )
            });
            let round = [
                refused,
                known.percentile_us(50),
                known.percentile_us(99),
                new.percentile_us(50),
                new.percentile_us(99),
                server.megabytes("VmHWM"),
            ];
            figures.iter_mut().zip(round).for_each(|(series, figure)| series.0.push(figure));
        }
        println!(
            "| {name} | {} |",
            figures.map(|series| format!("{:.0}", series.median())).join(" | ")
        );
    }
}

/// Each token has another's signature, which takes a whole check to refuse.
fn forged(token: impl Fn(usize) -> String) -> Script {
    let call = |n| {
        let [own, other] = [token(n), token(n + 1)];
        let token =
            format!("{}.{}", own.rsplit_once('.').unwrap().0, other.rsplit_once('.').unwrap().1);
        Call { client: "198.51.100.9", ..Call::rest(n, n, Credential::Token(&token)) }
    };
    Script::of_checks(&Vec::from_iter((0..100).map(call))).all_unauthenticated()
}
