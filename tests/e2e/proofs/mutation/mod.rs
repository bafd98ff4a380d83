//! Changes whole bundles at random, and holds `diff` and `prove` to what the running engine decides.

mod bundle;
mod callers;
mod claims;
mod entities;
mod graphql;
mod mcp;
mod policies;
mod requests;
mod routes;
mod types;

use std::collections::{BTreeMap, HashMap};

use fastrand::Rng;

use super::solve;
use crate::support::*;
use bundle::Bundle;
use callers::Caller;
use requests::Request;

type Name = &'static str;

const TENANTS: [Name; 2] = ["acme", "globex"];
const ROLES: [Name; 5] = ["viewer", "admin", "suspended", "support", "super_admin"];
const GROUPS: [Name; 2] = ["staff", "temps"];
const SUBJECTS: [Name; 2] = ["ada", "bob"];
const PERMISSIONS: [Name; 3] = ["docs:read", "docs:write", "folders:read"];

const USUAL_MUTATIONS: usize = 16;
const MUTATIONS_PER_SEED: usize = 8;
const REQUESTS_PER_MUTATION: usize = 400;

/// A bundle that loads, with a server on it.
struct Running {
    bundle: Bundle,
    folder: String,
    gate: Gate,
    /// What `prove` printed.
    proofs: Value,
}

/// How often each kind of thing was tried or seen.
#[derive(Default)]
struct Tally(BTreeMap<String, usize>);

#[test]
fn no_request_contradicts_diff_or_prove() {
    let setting = |name, usual| std::env::var(name).map_or(usual, |text| text.parse().unwrap());
    let (first_seed, mutations) = (setting("FIRST_SEED", 0), setting("MUTATIONS", USUAL_MUTATIONS));
    let mut tally = Tally::default();
    for seed in (first_seed..).take(mutations.div_ceil(MUTATIONS_PER_SEED)) {
        println!("seed {seed}");
        walk(&mut Rng::with_seed(seed as u64), &mut tally);
    }
    println!("{:#?}", tally.0);
    for needed in
        ["pairs called the same or narrower", "pairs in which a request gained", "claims proved"]
    {
        assert!(tally.0.contains_key(needed), "the run had no {needed}");
    }
}

/// Starts from a random bundle, and changes one thing at a time.
fn walk(random: &mut Rng, tally: &mut Tally) {
    let workspace = callers::workspace();
    let callers = Caller::several(random, &workspace);
    let mut folders = (0..).map(|number| format!("bundle{number}"));
    let mut next_that_loads = |make: &mut dyn FnMut() -> Bundle| {
        let mut attempts = folders.by_ref().take(50);
        attempts.find_map(|folder| Running::start(make(), folder, &workspace)).expect("none loads")
    };
    let mut old = next_that_loads(&mut || Bundle::random(random));
    for _ in 0..MUTATIONS_PER_SEED {
        let new = next_that_loads(&mut || old.bundle.mutated(random));
        let request = |_| Request::random(random, [&old.bundle, &new.bundle], &callers);
        let requests = Vec::from_iter((0..REQUESTS_PER_MUTATION).map(request));
        let (before, after) = (old.decide(&requests), new.decide(&requests));
        check_diff(&workspace, [&old, &new], &requests, [&before, &after], tally);
        check_diff(&workspace, [&new, &old], &requests, [&after, &before], tally);
        claims::check(&new, &requests, &after, tally);
        tally.add("requests, each sent to both sides", requests.len());
        tally.add("requests allowed", after.iter().filter(|line| is_let_through(line)).count());
        old = new;
    }
}

fn check_diff(
    workspace: &Workspace,
    [old, new]: [&Running; 2],
    requests: &[Request],
    [before, after]: [&[Value]; 2],
    tally: &mut Tally,
) {
    let output = solve(workspace, &format!("diff {} {} --fail-on wider", old.folder, new.folder));
    assert!(output.code < 2, "{}", output.stderr);
    let gains = requests.iter().zip(before).zip(after);
    let gains =
        gains.filter(|((_, before), after)| !is_let_through(before) && is_let_through(after));
    let gains = Vec::from_iter(gains);
    tally.add("pairs", 1);
    tally.add("pairs in which a request gained", usize::from(!gains.is_empty()));
    if output.code == 1 {
        return;
    }
    tally.add("pairs called the same or narrower", 1);
    if let Some(((request, before), after)) = gains.first() {
        panic!(
            "{request:?}\nwent from {before}\nto {after}\n\nold: {}\n\nnew: {}\n\n{}",
            old.bundle, new.bundle, output.stdout
        );
    }
}

impl Running {
    /// None if the bundle has a mistake, such as two routes for the same requests.
    fn start(bundle: Bundle, folder: String, workspace: &Workspace) -> Option<Self> {
        bundle.write(workspace, &folder);
        let proofs = solve(workspace, &format!("prove {folder} --format json"));
        assert!(proofs.code < 2, "{}", proofs.stderr);
        let proofs = serde_json::from_str(&proofs.stdout).ok()?;
        workspace.configure(|config| config["policies"]["path"] = folder.as_str().into());
        // It gets a file of its own, or it would follow the next bundle's configuration.
        let config = format!("{folder}.yaml");
        workspace.write(&config, workspace.read("cedargate.yaml"));
        let gate = Gate::serving(&mut workspace.command(), &config);
        Some(Self { bundle, folder, gate, proofs })
    }

    /// Each request's line in the decision log.
    fn decide(&self, requests: &[Request]) -> Vec<Value> {
        let (port, round) = (self.gate.port_of("http"), self.gate.decisions().len());
        let ids = Vec::from_iter((0..requests.len()).map(|number| format!("{round}-{number}")));
        for (request, id) in requests.iter().zip(&ids) {
            request.call().header("x-request-id", id).send(port);
        }
        wait_for("every decision's line", || {
            let with_id = |line: Value| (line["request_id"].as_str().unwrap().to_owned(), line);
            let mut lines =
                HashMap::<_, _>::from_iter(self.gate.decisions().into_iter().map(with_id));
            ids.iter().map(|id| lines.remove(id)).collect()
        })
    }
}

impl Tally {
    fn add(&mut self, what: &str, count: usize) {
        if count > 0 {
            *self.0.entry(what.to_owned()).or_default() += count;
        }
    }
}

fn is_let_through(line: &Value) -> bool {
    line["outcome"] == "allow" || line["enforced"] == false
}

/// Something once in `odds` times.
fn seldom<T: Clone>(random: &mut Rng, odds: u8, all: &[T]) -> Option<T> {
    (random.u8(..odds) == 0).then(|| one_of(random, all))
}

/// Each item once in `odds` times.
fn some_of<T: Clone>(random: &mut Rng, odds: u8, all: &[T]) -> Vec<T> {
    all.iter().filter(|_| random.u8(..odds) == 0).cloned().collect()
}

fn toggle<T: PartialEq>(all: &mut Vec<T>, item: T) {
    match all.iter().position(|other| *other == item) {
        Some(position) => drop(all.remove(position)),
        None => all.push(item),
    }
}
