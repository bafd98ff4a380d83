//! What cedargate tells of its work, and to whom.

mod console;
mod live;
mod log;
mod metrics;
mod operating;
mod traces;
mod usage;

use crate::support::*;

fn token(workspace: &Workspace, subject: &str, tenant: &str, role: &str) -> String {
    workspace.signer().token(json!({"sub": subject, "tenant": tenant, "roles": [role]}))
}

/// The admins of acme and globex, and a super admin.
fn admins(workspace: &Workspace) -> [String; 3] {
    [("alice", "acme", "admin"), ("gail", "globex", "admin"), ("root", "platform", "super_admin")]
        .map(|(subject, tenant, role)| token(workspace, subject, tenant, role))
}

fn ask(stack: &Stack, token: &str, path: &str) -> Reply {
    get(path).bearer(token).send(stack.gate.admin)
}

/// Sends it once, and returns its line.
fn send(stack: &Stack, call: Call) -> Value {
    stack.send_via(false, &call).1
}
