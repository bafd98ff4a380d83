//! The headers that repeat parts of the body. We decide from the body, but a later proxy or the
//! server may go by these, so they must agree with it.

use std::borrow::Cow;
use std::collections::BTreeMap;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::message::{Members, Message};
use super::operation::{Completed, Operation};
use super::tool_list::ToolList;
use crate::check::mapping::tree::Value;
use crate::check::request::{Headers, same_when_folded};
use crate::common::refusal::{Reason, Refusal};
use crate::common::text::{excerpt, fold};

const VERSION: &str = "mcp-protocol-version";
const METHOD: &str = "mcp-method";
const NAME: &str = "mcp-name";
const PARAMETER: &str = "mcp-param-";
const VERSION_IN_BODY: &str = "io.modelcontextprotocol/protocolVersion";

/// The decoded values. Clients of the earlier protocol send none but the version.
#[derive(Default)]
pub struct Mirrored<'h> {
    version: Option<Cow<'h, str>>,
    method: Option<Cow<'h, str>>,
    name: Option<Cow<'h, str>>,
    /// What follows `mcp-param-`, and the value. The key is that name, folded.
    parameters: BTreeMap<String, (&'h str, Cow<'h, str>)>,
}

impl<'h> Mirrored<'h> {
    pub fn read(headers: &Headers<'h>) -> Result<Self, Refusal> {
        let mut mirrored = Self::default();
        for (name, value) in headers.iter().filter(|(name, _)| name.starts_with("mcp")) {
            let text = || str::from_utf8(value.trim_ascii()).map_err(|_| mismatch("is not UTF-8"));
            let is_repeated = match (name, name.strip_prefix(PARAMETER)) {
                (VERSION, _) => mirrored.version.replace(text()?.into()).is_some(),
                (METHOD, _) => mirrored.method.replace(text()?.into()).is_some(),
                (NAME, _) => mirrored.name.replace(decode(text()?)?).is_some(),
                (_, Some(parameter)) => {
                    let entry = (parameter, decode(text()?)?);
                    mirrored.parameters.insert(fold(parameter).collect(), entry).is_some()
                }
                _ if is_look_alike(name) => return Err(mismatch("has a look-alike")),
                _ => false,
            };
            if is_repeated {
                return Err(differs(excerpt(name, 100)));
            }
        }
        Ok(mirrored)
    }

    /// For a request that has no message.
    pub fn require_none(&self) -> Result<(), Refusal> {
        match self.method.is_none() && self.name.is_none() {
            true => Ok(()),
            false => Err(mismatch("names something, and there is no body")),
        }
    }

    pub fn require_agreement(
        &self,
        message: &Message,
        operation: Operation,
        tool_list: Option<&ToolList>,
    ) -> Result<(), Refusal> {
        if self.method.as_deref().is_some_and(|method| Some(method) != message.method) {
            return Err(differs(METHOD));
        }
        if self.name.as_deref().is_some_and(|name| !is_named(name, message, operation)) {
            return Err(differs(NAME));
        }
        if let Some(version) = &self.version
            && let Some(in_body) = message.params.object("_meta")?.get(VERSION_IN_BODY)?
            && !is_spelling_of(version, in_body)
        {
            return Err(differs(VERSION));
        }
        let Operation::Tool { name: tool, arguments } = operation else { return Ok(()) };
        match self.parameters.is_empty() || self.parameters_agree(tool, arguments, tool_list) {
            true => Ok(()),
            false => Err(differs("mcp-param-*")),
        }
    }

    fn parameters_agree(&self, tool: &str, arguments: Members, list: Option<&ToolList>) -> bool {
        match list.and_then(|list| list.tools.get(tool)) {
            Some(tool) => self.parameters.values().all(|(header, sent)| {
                let mut paths = tool.paths_mirrored_in(header);
                paths.all(|path| at(arguments, path).is_some_and(|v| is_spelling_of(sent, v)))
            }),
            // Only the tool's schema says which argument a header mirrors, so go by the name.
            None => arguments.iter().all(|(name, value)| {
                let namesake = self.parameters.get(&String::from_iter(fold(name)));
                namesake.is_none_or(|(_, sent)| is_spelling_of(sent, value))
            }),
        }
    }
}

fn is_look_alike(name: &str) -> bool {
    [VERSION, METHOD, NAME].iter().any(|known| same_when_folded(name, known))
        || name.get(..PARAMETER.len()).is_some_and(|start| same_when_folded(start, PARAMETER))
}

fn decode(text: &str) -> Result<Cow<'_, str>, Refusal> {
    let Some(encoded) = text.strip_prefix("=?base64?").and_then(|rest| rest.strip_suffix("?="))
    else {
        return Ok(text.into());
    };
    let decoded = BASE64_STANDARD.decode(encoded).ok().and_then(|b| String::from_utf8(b).ok());
    decoded.map(Cow::from).ok_or_else(|| mismatch("is not UTF-8 in base64"))
}

fn is_named(sent: &str, message: &Message, operation: Operation) -> bool {
    match operation {
        Operation::Tool { name, .. }
        | Operation::Prompt { name, .. }
        | Operation::Resource { uri: name }
        | Operation::Completion {
            of: Completed::Prompt(name) | Completed::Resource(name), ..
        } => sent == name,
        // Each extension chooses the parameter that it mirrors.
        Operation::Other { .. } => message.params.iter().any(|(_, v)| is_spelling_of(sent, v)),
        Operation::Listen { .. } | Operation::Reply => false,
    }
}

fn at<'m>(arguments: Members<'m>, path: &[String]) -> Option<&'m Value> {
    let (last, parents) = path.split_last()?;
    let parent = parents.iter().try_fold(arguments, |parent, name| parent.object(name).ok())?;
    parent.get(last).ok()?
}

fn is_spelling_of(sent: &str, value: &Value) -> bool {
    const MAX_NUMBER_BYTES: usize = 64;
    match value {
        Value::Text(text) => sent == text,
        Value::Bool(flag) => sent.parse() == Ok(*flag),
        // It is parsed again for each parameter, so a long header would take quadratic time.
        _ if sent.len() > MAX_NUMBER_BYTES => false,
        Value::Integer(number) => sent.parse() == Ok(*number as f64),
        Value::Float(number) => sent.parse() == Ok(*number),
        _ => false,
    }
}

fn mismatch(why: &str) -> Refusal {
    Reason::McpHeaderMismatch.because(format!("an MCP header {why}"))
}

fn differs(header: &str) -> Refusal {
    Reason::McpHeaderMismatch.because(format!("`{header}` does not agree with the body"))
}
