//! How long `prove` takes on a bundle of 50 actions and 200 policies.

use std::fs;
use std::time::Instant;

use crate::bundles::Fixture;
use crate::report::{Series, heading};
use crate::servers::Cores;

const ACTIONS: [&str; 5] = ["list", "read", "create", "update", "delete"];
const CONDITIONS: [&str; 4] = [
    "true",
    "resource has owner && resource.owner == principal",
    "context.weekday <= 5",
    "resource has size && resource.size < 100",
];

pub fn run(fixture: &Fixture) {
    let folder = fixture.root.join("proved");
    fs::create_dir_all(&folder).unwrap();
    let resources = (0..10).map(|n| {
        format!("  r{n}s: {{actions: {ACTIONS:?}, attributes: {{owner: User, size: Long}}}}\n")
    });
    let roles = (0..10).map(|n| {
        format!(
            "  team{n}: {{inherits: [{}]}}\n",
            if n % 2 == 1 { format!("team{}", n - 1) } else { String::new() }
        )
    });
    let api = format!(
        "version: 1\nresources:\n{}roles:\n  super_admin: {{}}\n{}",
        String::from_iter(resources),
        String::from_iter(roles)
    );
    let permits = (0..198).map(|n| {
        let (role, action) = ((n + n / 50 * 3) % 10, format!("r{}s:{}", n % 10, ACTIONS[n / 10 % 5]));
        format!("permit (principal in Role::\"team{role}\", action == Action::\"{action}\", resource) when {{ {} }};\n", CONDITIONS[n / 50])
    });
    fs::write(folder.join("api.yaml"), api).unwrap();
    fs::write(folder.join("roles.cedar"), String::from_iter(permits)).unwrap();
    fs::copy(fixture.root.join("small/policies/tenants.cedar"), folder.join("tenants.cedar"))
        .unwrap();
    let once = |_| {
        let started = Instant::now();
        let output = Cores::Both
            .command(env!("CARGO_BIN_EXE_cedargate"))
            .arg("prove")
            .arg(&folder)
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
        started.elapsed().as_secs_f64()
    };
    heading(&["Command", "Seconds"]);
    println!("| prove | {} |", Series((0..3).map(once).collect()).with_range(1));
}
