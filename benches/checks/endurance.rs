//! Starting, reloading, and running for long.

use std::time::{Duration, Instant};

use crate::bundles::Fixture;
use crate::direct::with_tokens;
use crate::load::{self, Pace, Script};
use crate::report::{ROUNDS, Series, heading};
use crate::servers::{Cores, Server};
use crate::traffic::{Call, Credential, hmac_token};

const CORES: [(&str, Cores); 2] = [("one core", Cores::Own), ("two cores", Cores::Both)];

pub fn start(fixture: &Fixture) {
    heading(&["Bundle", "On", "Start to ready, ms"]);
    for size in ["small", "large"] {
        for (name, cores) in CORES {
            let once = |_| {
                let started = Instant::now();
                let _server = Server::cedargate(fixture, size, cores);
                started.elapsed().as_secs_f64() * 1e3
            };
            println!(
                "| {size} | {name} | {} |",
                Series((0..ROUNDS).map(once).collect()).with_range(0)
            );
        }
    }
}

pub fn reload(fixture: &Fixture) {
    let script = Script::of_checks(&with_tokens(fixture));
    let pace = Pace::Steady(5000.0, Duration::from_secs(9));
    heading(&[
        "On",
        "p99 µs at rest",
        "p99 µs while reloading",
        "Ratio",
        "Edit to live, ms",
        "Peak MB",
    ]);
    let mut revision = 0;
    for (name, cores) in CORES {
        let server = Server::cedargate(fixture, "large", cores);
        let (port, [mut resting, mut reloading, mut waits]) =
            (server.port, <[Series; 3]>::default());
        load::run(port, &script, Pace::Once);
        for _ in 0..3 {
            resting.0.push(load::run(port, &script, pace).percentile_us(99));
            reloading.0.push(std::thread::scope(|scope| {
                let run = scope.spawn(|| load::run(port, &script, pace));
                while !run.is_finished() {
                    revision += 1;
                    let took = edit(fixture, "large", &server, revision);
                    waits.0.push(took.as_secs_f64() * 1e3);
                    std::thread::sleep(Duration::from_secs(3).saturating_sub(took));
                }
                run.join().unwrap().percentile_us(99)
            }));
        }
        let ratio = reloading.relative_to(&resting).with_range(2);
        let [resting, reloading, waits] = [resting, reloading, waits].map(|all| all.median());
        let peak = server.megabytes("VmHWM");
        println!("| {name} | {resting:.0} | {reloading:.0} | {ratio} | {waits:.0} | {peak:.0} |");
    }
}

pub fn memory(fixture: &Fixture) {
    let server = Server::cedargate(fixture, "small", Cores::Own);
    let row = |after: &str| {
        println!(
            "| {after} | {:.1} | {:.1} |",
            server.megabytes("VmRSS"),
            server.megabytes("VmHWM")
        );
    };
    heading(&["After", "MB", "Peak MB"]);
    row("the start");
    let known = Script::of_checks(&with_tokens(fixture));
    load::run(server.port, &known, Pace::Flat(Duration::from_secs(5)));
    row("full load from 1,000 tokens");
    for batch in 1..=100 {
        let call = |n| Call::rest(n, n, Credential::Token(&hmac_token(n)));
        let calls = Vec::from_iter((batch * 10_000..(batch + 1) * 10_000).map(call));
        load::run(server.port, &Script::of_checks(&calls), Pace::Once);
        if [10, 50, 100].contains(&batch) {
            row(&format!("{} distinct tokens", batch * 10_000));
        }
    }
    for revision in 1..=1000 {
        edit(fixture, "small", &server, revision);
        load::run(server.port, &known, Pace::Flat(Duration::from_millis(20)));
        if [100, 500, 1000].contains(&revision) {
            row(&format!("{revision} reloads"));
        }
    }
}

fn edit(fixture: &Fixture, size: &str, server: &Server, revision: usize) -> Duration {
    let started = Instant::now();
    fixture.touch(size, revision);
    server.wait_for_log("the bundle is live");
    started.elapsed()
}
