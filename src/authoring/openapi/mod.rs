//! Writes an api.yaml from an OpenAPI document.

mod requirement;
mod spec;

use indexmap::{IndexMap, IndexSet};
use serde_json::json;

use crate::check::mapping::check_path_template;
use crate::common::input::{Problems, SourceFile};
use requirement::{Origin, Requirement};
use spec::Spec;

const TENANT_NAMES: [&str; 6] =
    ["org", "orgid", "organization", "organizationid", "tenant", "tenantid"];

pub struct Import {
    pub api_file: String,
    pub routes: usize,
    /// Each operation that got no route, and why.
    pub unmapped: Vec<String>,
    pub guessed: usize,
    pub uses_scopes: bool,
}

struct Entry {
    /// `ANY` where the path's operations are unknown.
    method: String,
    path: String,
    requirement: Result<Requirement, String>,
}

pub fn import(
    source: &SourceFile,
    base_path: Option<&str>,
    tenant_parameter: Option<&str>,
) -> Result<Import, Problems> {
    let entries = entries(&Spec::parse(source)?, base_path);
    let mapped: Vec<_> = entries
        .iter()
        .filter_map(|entry| Some((entry, entry.requirement.as_ref().ok()?)))
        .collect();
    let unmapped = entries.iter().filter_map(|entry| {
        let line =
            format!("{} {}: {}", entry.method, entry.path, entry.requirement.as_ref().err()?);
        Some(line.replace(|c: char| c.is_control() || "\u{2028}\u{2029}".contains(c), " "))
    });
    let unmapped: Vec<_> = unmapped.collect();

    let mut resources: IndexMap<&str, IndexSet<&str>> = IndexMap::new();
    for (resource, action) in
        mapped.iter().flat_map(|(_, r)| &r.permissions).filter_map(|name| name.split_once(':'))
    {
        resources.entry(resource).or_default().insert(action);
    }
    let mut text = "version: 1\n\nresources:\n".to_owned();
    text.extend(
        resources
            .iter()
            .map(|(name, actions)| format!("  {name}: {{actions: {}}}\n", flow_list(actions))),
    );
    text += "\nroles: {}\n\nroutes:\n";
    text.extend(
        mapped.iter().map(|(entry, requirement)| route(entry, requirement, tenant_parameter)),
    );
    if !unmapped.is_empty() {
        text += "\n# Not mapped, and so denied:\n";
        text.extend(unmapped.iter().map(|line| format!("#   {line}\n")));
    }
    let count =
        |origin| mapped.iter().filter(|(_, requirement)| requirement.origin == origin).count();
    let (guessed, uses_scopes) = (count(Origin::Guessed), count(Origin::Scopes) > 0);
    Ok(Import { api_file: text, routes: mapped.len(), unmapped, guessed, uses_scopes })
}

fn entries(spec: &Spec, base_path: Option<&str>) -> Vec<Entry> {
    let join = |base: &str, path: &str| match base.trim_matches('/') {
        "" => path.to_owned(),
        base => format!("/{base}{path}"),
    };
    let mut entries: Vec<Entry> = Vec::new();
    for (path, operations) in spec.paths() {
        let Some(operations) = operations else {
            let requirement = Err("its `$ref` leads outside the document".to_owned());
            entries.push(Entry {
                method: "ANY".to_owned(),
                path: join(base_path.unwrap_or(&spec.base_path()), path),
                requirement,
            });
            continue;
        };
        for operation in operations {
            let path = join(base_path.unwrap_or(&operation.base_path()), path);
            let template = check_path_template(&path).map_err(|problem| problem.to_string());
            // In OpenAPI a star is a character, not a wildcard.
            let template = template.and(if path.contains('*') {
                Err("its path has a `*`".to_owned())
            } else {
                Ok(())
            });
            let requirement = template.and_then(|()| Requirement::of(&operation, spec));
            entries.push(Entry { method: operation.method, path, requirement });
        }
    }
    // A route must not take over requests that the document gives to an operation we left out.
    // Leaving that route out can make another one clash, so this repeats.
    while let Some((position, why)) = find_clash(&entries)
        && let Some(entry) = entries.get_mut(position)
    {
        entry.requirement = Err(why);
    }
    entries
}

/// The position of the first mapped entry that would capture another's requests, and a message.
fn find_clash(entries: &[Entry]) -> Option<(usize, String)> {
    for (position, entry) in entries.iter().enumerate() {
        if entry.requirement.is_err() {
            continue;
        }
        for (other_position, other) in entries.iter().enumerate() {
            if other_position != position && entry.would_capture(other) {
                let why = format!("its route would also match {} {}", other.method, other.path);
                return Some((position, why));
            }
        }
    }
    None
}

impl Entry {
    /// Whether this entry's route would match requests for `other`, which has no route to win them.
    fn would_capture(&self, other: &Self) -> bool {
        let is_same_method = self.method == other.method
            || other.method == "ANY"
            || (self.method == "GET" && other.method == "HEAD");
        let ours = self.path.trim_end_matches('/').split('/');
        let theirs = other.path.trim_end_matches('/').split('/');
        let is_template = |segment: &str| segment.contains('{');
        let mut pairs = ours.clone().zip(theirs.clone());
        let is_covered =
            ours.count() == theirs.count() && pairs.clone().all(|(a, b)| a == b || is_template(a));
        let is_tie =
            self.method == other.method && pairs.all(|(a, b)| is_template(a) == is_template(b));
        is_same_method && is_covered && (other.requirement.is_err() || is_tie)
    }
}

fn route(entry: &Entry, requirement: &Requirement, tenant_parameter: Option<&str>) -> String {
    let mut text = format!("  - route: {}\n", json!(format!("{} {}", entry.method, entry.path)));
    let Some(first) = requirement.permissions.first() else { return text + "    public: true\n" };
    let note =
        if requirement.origin == Origin::Guessed { "    # guessed from the path" } else { "" };
    text += &format!("    permission: {}{note}\n", flow_list(&requirement.permissions));

    let segments: Vec<_> = entry.path.split('/').filter(|segment| !segment.is_empty()).collect();
    let name = |segment: &'_ &str| {
        segment.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).map(str::to_owned)
    };
    let is_tenant = |name: &String| match tenant_parameter {
        Some(chosen) => name == chosen,
        None => TENANT_NAMES.contains(&name.to_lowercase().replace(['_', '-'], "").as_str()),
    };
    // The id is the parameter that follows the resource's name, or else the one that ends the path.
    let resource = first.split(':').next().unwrap_or_default();
    let after_resource = segments.iter().skip_while(|segment| **segment != resource).nth(1);
    let id = after_resource.and_then(name).or(segments.last().and_then(name));
    let sources = [("tenant", segments.iter().filter_map(name).find(is_tenant)), ("id", id)];
    text.extend(
        sources.into_iter().filter_map(|(key, name)| Some(format!("    {key}: path.{}\n", name?))),
    );
    text.extend(requirement.credential.map(|kind| format!("    credentials: [{kind}]\n")));
    text
}

fn flow_list(items: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    format!(
        "[{}]",
        Vec::from_iter(items.into_iter().map(|item| json!(item.as_ref()).to_string())).join(", ")
    )
}
