//! Test files with a request for every rule, and what each starter role gets for it.

use serde_json::Value;

use super::roles::Grants;
use crate::authoring::import::draft::{Draft, EXAMPLE_TENANT, Example, Rule, Target};
use crate::authoring::import::role::Role;
use crate::authoring::import::text::{flow_list, quoted};
use crate::check::dry_run::suite::DEFAULT_TIME;
use crate::check::mapping::RouteTable;
use crate::check::request::{OwnedRequest, Request};

/// `outsider` is an admin of another tenant.
const CALLERS: [&str; 5] = ["anonymous", "viewer", "member", "admin", "outsider"];
/// YAML's limit for a key is 1,024.
const MAX_ROW_BYTES: usize = 1000;

#[derive(Default)]
pub struct Tests {
    pub files: Vec<(&'static str, String)>,
    pub untested: Vec<String>,
    pub request_beyond_viewer: Option<String>,
}

/// The tests of the rules that accept one kind of credential.
#[derive(Default)]
struct File {
    rows: String,
    /// For the requests that a row cannot describe.
    cases: String,
}

pub fn write(draft: &Draft, grants: &Grants, routes: &RouteTable) -> Tests {
    let (mut tests, mut for_tokens, mut for_keys) = <(Tests, File, File)>::default();
    for (target, rule) in &draft.rules {
        let Some(example) = rule.examples.iter().find(|one| reaches(one, target, routes)) else {
            tests.untested.push(target.name().to_owned());
            continue;
        };
        let least_role = grants.least_role(rule);
        if let Example::Http { request, header: None } = example
            && least_role > Some(Role::Viewer)
            && rule.credential != Some("api_key")
            && rule.tenant.is_none()
        {
            tests.request_beyond_viewer.get_or_insert_with(|| request.clone());
        }
        let file = if rule.credential == Some("api_key") { &mut for_keys } else { &mut for_tokens };
        file.add(example, statuses(rule, least_role));
    }
    let files = [
        ("tests/policies.yaml", Some(include_str!("policies.yaml").to_owned())),
        ("tests/routes.yaml", for_tokens.text("jwt")),
        ("tests/api-key-routes.yaml", for_keys.text("api_key")),
    ];
    tests.files.extend(files.into_iter().filter_map(|(name, text)| Some((name, text?))));
    tests
}

fn reaches(example: &Example, target: &Target, routes: &RouteTable) -> bool {
    let Example::Http { request, .. } = example else { return true };
    let (method, url) = request.split_once(' ').unwrap_or_default();
    let request = OwnedRequest::new(method, url, DEFAULT_TIME);
    let raw = request.as_raw();
    let found = Request::parse(&raw).and_then(|request| routes.find(&request, method));
    found.is_ok_and(|found| found.route.name == target.name())
}

/// The status for each of [`CALLERS`].
fn statuses(rule: &Rule, least_role: Option<Role>) -> [u16; 5] {
    let Some(least_role) = least_role else { return [200; 5] };
    let [viewer, member, admin] = Role::ALL.map(|role| if role >= least_role { 200 } else { 403 });
    [401, viewer, member, admin, if rule.tenant.is_some() { 403 } else { 200 }]
}

impl File {
    fn add(&mut self, example: &Example, statuses: [u16; 5]) {
        let (key, text, more) = match example {
            Example::Http { request, header: Some((name, value)) } => {
                ("request", request, format!(", headers: {{{}: {}}}", quoted(name), quoted(value)))
            }
            Example::Grpc { request, message } if *message != Value::Object(Default::default()) => {
                ("request", request, format!(", message: {message}"))
            }
            Example::Http { request, .. } | Example::Grpc { request, .. } => {
                ("request", request, String::new())
            }
            Example::Graphql(document) => ("graphql", document, String::new()),
            Example::Mcp(call) => ("mcp", call, String::new()),
        };
        let text = quoted(text);
        if more.is_empty() && text.len() <= MAX_ROW_BYTES {
            self.rows += &format!("    {text}: {}\n", flow_list(statuses.map(|s| s.to_string())));
            return;
        }
        for (caller, status) in CALLERS.into_iter().zip(statuses) {
            self.cases +=
                &format!("  - {{caller: {caller}, {key}: {text}{more}, expect: {status}}}\n");
        }
    }

    fn text(&self, auth_method: &str) -> Option<String> {
        let caller = |name: &str, tenant: &str, role: &str| {
            format!(
                "  {name}: {{auth_method: {auth_method}, tenant: \"{tenant}\", roles: [{role}]}}\n"
            )
        };
        let mut text = format!(
            "# What each starter role may do in the tenant {EXAMPLE_TENANT}. Where a request names no \
             tenant,\n# the outsider acts in its own.\nversion: 1\n\ncallers:\n"
        );
        text.extend(Role::ALL.map(|role| caller(role.name(), EXAMPLE_TENANT, role.name())));
        text += &caller("outsider", "2002", "admin");
        if !self.rows.is_empty() {
            let callers = flow_list(CALLERS.map(str::to_owned));
            text += &format!("\nmatrix:\n  callers: {callers}\n  requests:\n{}", self.rows);
        }
        if !self.cases.is_empty() {
            text += &format!("\ncases:\n{}", self.cases);
        }
        (!self.rows.is_empty() || !self.cases.is_empty()).then_some(text)
    }
}
