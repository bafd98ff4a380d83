//! Warns of files that look like a part of the bundle but are not read. A `forbid` in such a file
//! would silently do nothing.

use std::collections::HashSet;

use super::{ENTITY_DATA_HELP, SCHEMA_COPY_HEADER};
use crate::common::input::{FileSet, Problem, Problems, packed};

/// How much of a file is searched for signs of what it is.
const SNIFFED_BYTES: usize = 64 << 10;

const LINKS_HELP: &str = "links are read from the .json files that `links` names in api.yaml";
const POLICIES_HELP: &str =
    "policies are read from files that end in .cedar, in Cedar's own syntax";
const CEDAR_SCHEMA_HELP: &str = "the Cedar schema is made from api.yaml, where `types` can name a .cedarschema file to add to it";
const API_HELP: &str =
    "resources, roles and routes are read from the api.yaml at the top of the bundle";
const TESTS_HELP: &str = "test cases are read from YAML files under tests/";
const PACKED_HELP: &str = "to use a packed bundle, name the file itself instead of its folder";
const SDL_HELP: &str = "name it as `schema` under a GraphQL endpoint in api.yaml";

/// `read` holds the files that api.yaml names.
pub fn warn(files: &FileSet, read: &HashSet<String>, problems: &mut Problems) {
    let unread =
        files.files.iter().filter(|(path, _)| !is_always_read(path) && !read.contains(*path));
    let by_contents = unread.filter_map(|(path, bytes)| {
        let start = bytes.get(..SNIFFED_BYTES).unwrap_or(bytes);
        // Without its zero bytes, UTF-16 reads as ASCII.
        let text = String::from_utf8_lossy(start).replace('\0', "");
        if text.trim_start_matches('\u{feff}').starts_with(SCHEMA_COPY_HEADER) {
            return None;
        }
        Some((path, advice_by_contents(path, &text).or_else(|| advice_by_name(path))?))
    });
    let by_name = files.skipped.iter().filter_map(|path| Some((path, advice_by_name(path)?)));
    for (path, help) in by_contents.chain(by_name) {
        let problem = Problem::warning("this file is not read, so nothing in it applies");
        problems.push(problem.in_file(files.origin.join(path).display()).help(help));
    }
}

fn is_always_read(path: &str) -> bool {
    ["api.yaml", "api.yml"].contains(&path)
        || FileSet::has_extension(path, &["cedar"])
        || (path.starts_with("tests/") && FileSet::has_extension(path, &["yaml", "yml"]))
}

fn advice_by_name(path: &str) -> Option<&'static str> {
    let name = path.rsplit('/').next().unwrap_or(path).to_ascii_lowercase();
    let (stem, extensions) = name.split_once('.').unwrap_or((&name, ""));
    let has =
        |any_of: &[&str]| extensions.split('.').any(|extension| any_of.contains(&extension.trim()));
    let is_plain_text = ["", "txt"].contains(&extensions);
    if has(&["md"]) {
        None
    } else if packed::has_packed_name(path) {
        Some(PACKED_HELP)
    } else if has(&["cedarentities", "entities", "jsonc", "json5", "jsonl"]) || stem == "entities" {
        Some(ENTITY_DATA_HELP)
    } else if has(&["links", "linked"]) || (["links", "linked"].contains(&stem) && is_plain_text) {
        Some(LINKS_HELP)
    } else if has(&["cedarschema"]) || (stem == "schema" && is_plain_text) {
        Some(CEDAR_SCHEMA_HELP)
    } else if has(&["ceder", "cdr", "policy", "rego"])
        || extensions
            .split('.')
            .any(|extension| extension.starts_with("cedar") && extension != "cedargate")
        || (["policy", "policies"].contains(&stem) && is_plain_text)
    {
        Some(POLICIES_HELP)
    } else if stem == "api" && has(&["yaml", "yml"]) {
        Some(API_HELP)
    } else {
        None
    }
}

fn advice_by_contents(path: &str, text: &str) -> Option<&'static str> {
    if FileSet::has_extension(path, &FileSet::DESCRIPTOR_EXTENSIONS)
        || FileSet::has_extension(path, &["cedarschema"])
    {
        return None;
    }
    if FileSet::has_extension(path, &["graphql", "graphqls", "gql"]) {
        let defines_a_type = |line: &str| line.starts_with("type ") || line.starts_with("extend ");
        return text.lines().map(str::trim_start).any(defines_a_type).then_some(SDL_HELP);
    }
    let has = |key: &str| text.contains(&format!("\"{key}\"")) || text.contains(&format!("{key}:"));
    let has_at_top = |keys: &[&str]| {
        let mut pairs = text.lines().filter_map(|line| line.split_once(':'));
        pairs.any(|(key, _)| keys.contains(&key.trim_start_matches(['\u{feff}', '\u{fffd}'])))
    };
    let starts_a_policy = |line: &str| {
        let rest =
            line.trim_start().strip_prefix("forbid").or(line.trim_start().strip_prefix("permit"));
        rest.is_some_and(|rest| rest.trim_start().starts_with('('))
    };
    let has_cedar = text.lines().any(starts_a_policy);
    if has("uid") && (has("parents") || has("attrs")) {
        Some(ENTITY_DATA_HELP)
    } else if has("entityTypes") {
        Some(CEDAR_SCHEMA_HELP)
    } else if has("template_id") {
        Some(LINKS_HELP)
    } else if has_cedar || has("staticPolicies") || (has("effect") && has("principal")) {
        Some(POLICIES_HELP)
    } else if has_at_top(&["cases", "matrix"]) {
        Some(TESTS_HELP)
    } else if has_at_top(&["routes", "roles", "graphql", "mcp"]) {
        Some(API_HELP)
    } else {
        None
    }
}
