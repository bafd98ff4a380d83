//! Checks sent straight to the authorizer.

use std::time::Duration;

use crate::bundles::Fixture;
use crate::load::{Pace, Script};
use crate::report::{ROUNDS, Series, heading, plot};
use crate::servers::{Cores, Server};
use crate::traffic::{CALLERS, Call, Credential, MCP_URL, by_known_callers};

const SPELL: Duration = Duration::from_secs(1);
const STEADY_RATE: f64 = 5000.0;

pub fn with_tokens(fixture: &Fixture) -> Vec<Call> {
    by_known_callers(|n, caller| Call::rest(n, caller, Credential::Token(&fixture.tokens[caller])))
}

pub fn with_keys() -> Vec<Call> {
    by_known_callers(|n, caller| Call::rest(n, caller, Credential::ApiKey))
}

/// Each has a token of its own, which no known caller has.
pub fn with_new_tokens(fixture: &Fixture) -> Vec<Call> {
    let call = |n| Call::rest(n, n, Credential::Token(&fixture.signer.token(n)));
    (CALLERS..CALLERS + 20_000).map(call).collect()
}

pub fn known_callers(fixture: &Fixture) {
    let noop = Server::noop(None);
    let [small, large, policies, links] = ["small", "large", "policies", "links"]
        .map(|size| Server::cedargate(fixture, size, Cores::Own));
    let tokens = with_tokens(fixture);
    let keys = with_keys();
    let graphql = by_known_callers(|n, caller| Call::graphql(n, caller, &fixture.tokens[caller]));
    let for_mcp = Vec::from_iter((0..CALLERS).map(|n| fixture.signer.token_for(MCP_URL, n)));
    let tools = by_known_callers(|n, caller| Call::tool(n, caller, &for_mcp[caller]));
    let cases = [
        ("no-op, JWT", &noop, Script::of_checks(&tokens).all_allowed(), 0),
        ("JWT", &small, Script::of_checks(&tokens), 0),
        ("JWT, large bundle", &large, Script::of_checks(&tokens), 1),
        ("no-op, API key", &noop, Script::of_checks(&keys).all_allowed(), 3),
        ("API key", &small, Script::of_checks(&keys), 3),
        ("API key, large bundle", &large, Script::of_checks(&keys), 4),
        ("no-op, GraphQL", &noop, Script::of_checks(&graphql).all_allowed(), 6),
        ("GraphQL", &small, Script::of_checks(&graphql), 6),
        ("MCP tool call", &small, Script::of_checks(&tools), 1),
        ("10,000 shares as policies", &policies, Script::of_checks(&tokens), 1),
        ("10,000 shares as links", &links, Script::of_checks(&tokens), 9),
    ];
    cases.iter().for_each(|(_, server, script, _)| drop(server.measure(script, Pace::Once)));
    let mut figures = cases.each_ref().map(|_| <[Series; 5]>::default());
    for _ in 0..ROUNDS {
        for ((_, server, script, _), all) in cases.iter().zip(&mut figures) {
            let (flat, cpu) = server.measure(script, Pace::Flat(SPELL));
            let (steady, steady_cpu) = server.measure(script, Pace::Steady(STEADY_RATE, SPELL));
            let round = [
                cpu,
                flat.per_second(),
                steady_cpu,
                steady.percentile_us(50),
                steady.percentile_us(99),
            ];
            all.iter_mut().zip(round).for_each(|(series, figure)| series.0.push(figure));
        }
    }
    heading(&[
        "Case",
        "CPU µs",
        "Ratio",
        "Against",
        "Checks/s",
        "At 5,000/s: CPU µs",
        "p50 µs",
        "p99 µs",
        "Peak MB",
    ]);
    for ((name, server, _, base), [cpu, rest @ ..]) in cases.iter().zip(&figures) {
        let (ratio, against) = (cpu.relative_to(&figures[*base][0]).with_range(2), cases[*base].0);
        let rest = rest.each_ref().map(|series| format!("{:.0}", series.median())).join(" | ");
        let (cpu, peak) = (cpu.median(), server.megabytes("VmHWM"));
        println!("| {name} | {cpu:.1} | {ratio} | {against} | {rest} | {peak:.0} |");
    }
    let bars =
        Vec::from_iter(cases.iter().zip(&figures).map(|(case, all)| (case.0, all[0].median())));
    let path = fixture.root.join("cpu.svg");
    std::fs::write(&path, plot("CPU for one check, in µs, at full load", &bars)).unwrap();
    println!("\nThe plot is {}", path.display());
}

/// Each round has new processes, so that no token has been seen before.
pub fn new_tokens(fixture: &Fixture) {
    let calls = with_new_tokens(fixture);
    let scripts = [Script::of_checks(&calls).all_allowed(), Script::of_checks(&calls)];
    let mut figures = <[[Series; 2]; 2]>::default();
    for _ in 0..ROUNDS {
        let servers = [
            Server::noop(Some(fixture.signer.public_key())),
            Server::cedargate(fixture, "small", Cores::Own),
        ];
        for ((server, script), [cpu, rate]) in servers.iter().zip(&scripts).zip(&mut figures) {
            let (run, each) = server.measure(script, Pace::Once);
            cpu.0.push(each);
            rate.0.push(run.per_second());
        }
    }
    heading(&["Case", "CPU µs", "Ratio", "Checks/s"]);
    for (name, [cpu, rate]) in
        ["no-op and a signature check", "a new RS256 token"].iter().zip(&figures)
    {
        let ratio = cpu.relative_to(&figures[0][0]).with_range(2);
        println!("| {name} | {:.1} | {ratio} | {:.0} |", cpu.median(), rate.median());
    }
}
