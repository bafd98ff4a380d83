//! The manual's examples are loaded by the real binary.

use crate::support::*;

pub fn page(name: &str) -> String {
    // A pod's own files are in the test's folder.
    std::fs::read_to_string(repository(name))
        .unwrap()
        .replace("/var/run/secrets/kubernetes.io/", "")
}

/// The language and text of each fenced block.
pub fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
}

/// An example shows some top-level keys of a file; the rest stay as they were.
pub fn overlay(workspace: &Workspace, name: &str, example: &str) {
    let mut whole: serde_yaml::Mapping = serde_yaml::from_str(&workspace.read(name)).unwrap();
    whole.extend(serde_yaml::from_str::<serde_yaml::Mapping>(example).unwrap());
    workspace.write(name, serde_yaml::to_string(&whole).unwrap());
}

fn pages() -> Vec<String> {
    let docs =
        std::fs::read_dir(repository("docs")).unwrap().map(|entry| entry.unwrap().file_name());
    let docs =
        docs.map(|name| format!("docs/{}", name.display())).filter(|name| name.ends_with(".md"));
    docs.chain(["README.md", "SECURITY.md"].map(str::to_owned)).collect()
}

#[test]
fn every_example_is_valid() {
    let mut checked = 0;
    // These have bundles of their own, and tests that follow them.
    let apart = ["docs/quickstart.md", "docs/cookbook.md", "docs/types.md"];
    for name in pages().into_iter().filter(|name| !apart.contains(&name.as_str())) {
        let workspace = Workspace::example();
        let config = workspace.read("cedargate.yaml");
        workspace.write("policies/persisted.json", "{}");
        for name in ["secret.txt", "git-token.txt", "redis-password.txt", "system-key.txt"] {
            workspace.write(name, "s".repeat(32));
        }
        Authority::create(&workspace, "ca").issue(&workspace, "server", None);
        workspace.write("serviceaccount/ca.crt", workspace.read("ca.pem"));
        std::fs::remove_dir_all(workspace.path("policies/tests")).unwrap();
        for (language, text) in blocks(&page(&name)) {
            match (language, text.lines().next().unwrap()) {
                ("yaml", "# cedargate.yaml") => overlay(&workspace, "cedargate.yaml", text),
                ("yaml", "# keys.yaml") => workspace.write("keys.yaml", text),
                ("yaml", "# api.yaml") if text.contains("\nversion: 1") => {
                    std::fs::remove_dir_all(workspace.path("policies")).unwrap();
                    workspace.write("policies/api.yaml", text);
                }
                ("yaml", "# api.yaml") => overlay(&workspace, "policies/api.yaml", text),
                ("yaml", "# tests/example.yaml") => {
                    workspace.write("policies/tests/example.yaml", text);
                    workspace.run("test policies").expect(0);
                }
                ("cedar", _) => workspace.write("policies/tenants.cedar", text),
                ("json", "[") => workspace.write("policies/entities.json", text),
                _ => continue,
            }
            let output = workspace.run("validate --config cedargate.yaml");
            assert_eq!(output.code, 0, "{name}:\n{text}\n{}", output.stderr);
            workspace.write("cedargate.yaml", &config);
            checked += 1;
        }
    }
    assert!(checked >= 10, "found only {checked} examples");
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| {
        heading
            .to_lowercase()
            .replace(|c: char| !c.is_alphanumeric() && !" -".contains(c), "")
            .trim()
            .replace(' ', "-")
    };
    for name in pages() {
        let text = page(&name);
        let targets = text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for target in targets.filter(|target| !target.contains("://")) {
            let (file, wanted) = target.split_once('#').unwrap_or((target, ""));
            let path = if file.is_empty() {
                repository(&name)
            } else {
                repository(&name).with_file_name(file)
            };
            assert!(path.exists(), "{name}: {target}");
            let has_heading = || {
                let text = std::fs::read_to_string(&path).unwrap();
                text.lines().any(|line| line.starts_with('#') && anchor(line) == wanted)
            };
            assert!(wanted.is_empty() || has_heading(), "{name}: {target}");
        }
    }
}

#[test]
fn every_promise_names_a_test_that_exists() {
    let sources = String::from_iter(
        ["src", "tests/e2e"].into_iter().flat_map(rust_files).map(|(_, text)| text),
    );
    let page = page("docs/security.md");
    let tables = page.split("| Promise | Test |\n|---|---|\n").skip(1);
    let rows = Vec::from_iter(
        tables.flat_map(|table| table.lines().take_while(|line| line.starts_with('|'))),
    );
    assert!(rows.len() > 40);
    for names in rows.iter().map(|row| row.rsplit('|').nth(1).unwrap()) {
        for name in names.split(',').map(|name| name.trim().trim_matches('`')) {
            assert!(sources.contains(&format!("fn {name}()")), "no test is called `{name}`");
        }
    }
}

/// Each one's path in the repository, and its text.
pub fn rust_files(folder: &str) -> Vec<(String, String)> {
    let names = std::fs::read_dir(repository(folder))
        .unwrap()
        .map(|entry| format!("{folder}/{}", entry.unwrap().file_name().display()));
    let read = |name: String| match name.ends_with(".rs") {
        true => vec![(name.clone(), page(&name))],
        false if repository(&name).is_dir() => rust_files(&name),
        false => Vec::new(),
    };
    names.flat_map(read).collect()
}

/// The configuration that a page shows under a heading.
pub fn config_under(name: &str, heading: &str) -> String {
    let page = page(name);
    blocks(page.split_once(&format!("## {heading}\n")).unwrap().1).next().unwrap().1.to_owned()
}
