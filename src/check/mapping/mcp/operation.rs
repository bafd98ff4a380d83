//! What one message asks the server to do.

use super::invalid;
use super::message::{Members, Message};
use crate::check::mapping::tree::Value;
use crate::common::refusal::Refusal;

pub const LISTEN: &str = "subscriptions/listen";

/// These name a tool, a resource or a prompt, and are judged by the rule for that.
pub const NAMING_METHODS: [&str; 6] = [
    "tools/call",
    "prompts/get",
    "resources/read",
    "resources/subscribe",
    "resources/unsubscribe",
    "completion/complete",
];

/// These keep a connection going, or list what the server has. They touch none of its data.
pub const SESSION_METHODS: [&str; 9] = [
    "initialize",
    "server/discover",
    "ping",
    "logging/setLevel",
    "tools/list",
    "prompts/list",
    "resources/list",
    "resources/templates/list",
    LISTEN,
];

const LIST_CHANGES: [&str; 3] = ["toolsListChanged", "promptsListChanged", "resourcesListChanged"];

#[derive(Clone, Copy)]
pub enum Operation<'m> {
    Tool {
        name: &'m str,
        arguments: Members<'m>,
    },
    Prompt {
        name: &'m str,
        arguments: Members<'m>,
    },
    Resource {
        uri: &'m str,
    },
    /// Suggestions for one argument, given those that the user has filled in already.
    Completion {
        of: Completed<'m>,
        known: Members<'m>,
    },
    Listen {
        filter: Members<'m>,
    },
    Other {
        method: &'m str,
    },
    Reply,
}

#[derive(Clone, Copy)]
pub enum Completed<'m> {
    Prompt(&'m str),
    /// A URI template, or a URI.
    Resource(&'m str),
}

/// What a `subscriptions/listen` asks to hear of.
#[derive(Default)]
pub struct Filter<'m> {
    pub uris: Vec<&'m str>,
    pub has_list_changes: bool,
    /// An extension's, such as the progress of tasks.
    pub has_others: bool,
}

impl<'m> Operation<'m> {
    pub fn of(message: &Message<'m>) -> Result<Self, Refusal> {
        let (Some(method), params) = (message.method, message.params) else {
            return Ok(Self::Reply);
        };
        Ok(match method {
            "tools/call" => {
                Self::Tool { name: params.text("name")?, arguments: params.object("arguments")? }
            }
            "prompts/get" => {
                Self::Prompt { name: params.text("name")?, arguments: params.object("arguments")? }
            }
            "resources/read" | "resources/subscribe" | "resources/unsubscribe" => {
                Self::Resource { uri: params.text("uri")? }
            }
            "completion/complete" => Self::Completion {
                of: Completed::read(params.object("ref")?)?,
                known: params.object("context")?.object("arguments")?,
            },
            LISTEN => Self::Listen { filter: params.object("notifications")? },
            method => Self::Other { method },
        })
    }
}

impl<'m> Completed<'m> {
    /// With both a name and a URI, a server that goes by the members could complete the other.
    fn read(reference: Members<'m>) -> Result<Self, Refusal> {
        match (reference.text("type")?, reference.get("name")?, reference.get("uri")?) {
            ("ref/prompt", Some(Value::Text(name)), None) => Ok(Self::Prompt(name)),
            ("ref/resource", None, Some(Value::Text(uri))) => Ok(Self::Resource(uri)),
            _ => Err(invalid("`ref` must name one prompt or one resource")),
        }
    }
}

impl<'m> Filter<'m> {
    pub fn read(members: Members<'m>) -> Result<Self, Refusal> {
        const URIS: &str = "resourceSubscriptions";
        let not_uris = || invalid(format!("`{URIS}` must be a list of strings"));
        let uri = |item: &'m Value| if let Value::Text(uri) = item { Some(&**uri) } else { None };
        let uris = match members.get(URIS)? {
            Some(Value::List(items)) => items.iter().map(uri).collect::<Option<_>>(),
            Some(_) => None,
            None => Some(Vec::new()),
        };
        let mut filter = Self { uris: uris.ok_or_else(not_uris)?, ..Self::default() };
        for (name, value) in members.iter().filter(|(name, _)| *name != URIS) {
            match value {
                Value::Null | Value::Bool(false) => {}
                _ if LIST_CHANGES.contains(&name.as_str()) => filter.has_list_changes = true,
                _ => filter.has_others = true,
            }
        }
        Ok(filter)
    }
}
