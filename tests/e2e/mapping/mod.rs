//! The ways of mapping a request that go beyond whole path segments.

mod bodies;
mod dispatch;
mod endpoints;
pub mod messages;
mod paths;
mod real_servers;
mod relay;
mod roots;
mod tools;

use crate::support::*;

const VOCABULARY: &str = "
resources:
  books: {actions: [read, update, cancel, delete], attributes: {owner: User, labels: Set<String>}}
  authors: {actions: [read]}
  payments: {actions: [refund]}
roles: {viewer: {}}
context: {amount: Long, price: decimal, due: datetime, term: duration, from: ipaddr, force: Bool}
";

/// A viewer may do all but delete, in its own tenant and within the limits below.
const POLICIES: &str = r#"
permit (principal in Role::"viewer", action in Action::"*", resource) unless { action == Action::"books:delete" };
permit (principal, action, resource) when { action in principal.permissions };
@id("isolation") forbid (principal, action, resource) unless { principal has tenant && resource in principal.tenant };
@id("seven") forbid (principal, action, resource) when { resource == Book::"7" || resource == Book::"a/7" };
@id("by-path") forbid (principal, action, resource) when { context.path == "/closed" };
@id("amount") forbid (principal, action, resource) when { context has amount && context.amount > 100 };
@id("price") forbid (principal, action, resource) when { context has price && context.price.greaterThan(decimal("9.5")) };
@id("due") forbid (principal, action, resource) when { context has due && context.due > datetime("2027-01-01") };
@id("term") forbid (principal, action, resource) when { context has term && context.term > duration("1h") };
@id("from") forbid (principal, action, resource) when { context has from && context.from.isInRange(ip("10.0.0.0/8")) };
@id("force") forbid (principal, action, resource) when { context has force && context.force };
@id("owner") forbid (principal, action, resource is Book) when { resource has owner && resource.owner != principal };
@id("labels") forbid (principal, action, resource is Book) when { resource has labels && resource.labels.contains("secret") };
"#;

fn workspace(api: &str) -> Workspace {
    Workspace::with_bundle(&format!("{VOCABULARY}{api}"), POLICIES)
}

fn buffering() -> Value {
    json!({"with_request_body": {"max_request_bytes": 2_000_000, "pack_as_bytes": true}})
}

/// A stack, and a viewer of acme who sends requests through it.
struct Client {
    stack: Stack,
    token: String,
}

impl Client {
    fn of(stack: Stack) -> Self {
        Self { token: stack.token(json!({})), stack }
    }

    fn start(api: &str) -> Self {
        Self::of(Stack::with_filter(workspace(api), &buffering()))
    }

    #[track_caller]
    fn decide(&self, call: Call) -> Value {
        let (reply, decision) = self.stack.send(&call.bearer(&self.token));
        assert_eq!(reply.status, decision["status"], "{decision}");
        decision
    }

    /// Requires an allow on this route, with these ids joined by spaces.
    #[track_caller]
    fn reaches(&self, call: Call, route: &str, expected_ids: &str) {
        let decision = self.decide(call);
        assert_eq!(
            (&decision["status"], &decision["route"], ids(&decision).as_str()),
            (&json!(200), &json!(route), expected_ids),
            "{decision}"
        );
    }

    #[track_caller]
    fn allowed(&self, call: Call) {
        let decision = self.decide(call);
        assert_eq!(decision["status"], 200, "{decision}");
    }

    #[track_caller]
    fn forbidden(&self, call: Call, policy: &str) {
        let decision = self.decide(call);
        assert_eq!(
            (&decision["status"], &decision["policies"]),
            (&json!(403), &json!([policy])),
            "{decision}"
        );
    }

    /// Requires this status, and that the log's detail has this text.
    #[track_caller]
    fn refused(&self, call: Call, status: u16, why: &str) {
        let decision = self.decide(call.clone());
        assert_eq!(decision["status"], status, "{call:?}\n{decision}");
        assert_contains(decision["detail"].as_str().unwrap(), why);
    }
}

fn ids(decision: &Value) -> String {
    let accesses = decision["accesses"].as_array().into_iter().flatten();
    Vec::from_iter(accesses.filter_map(|access| access["id"].as_str())).join(" ")
}

fn json_to(target: &str, body: impl ToString) -> Call {
    post(target).body("application/json", body.to_string())
}

fn form_to(target: &str, body: &str) -> Call {
    post(target).body("application/x-www-form-urlencoded", body)
}

/// The messages of `validate`'s errors and warnings.
fn problems(workspace: &Workspace) -> String {
    workspace.run("validate policies --json").json()["problems"].to_string()
}
