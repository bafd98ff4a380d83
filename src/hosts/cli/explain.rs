use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;

use jiff::Timestamp;
use serde_json::Value;

use super::caller_args::CallerArgs;
use super::{Outcome, print, target};
use crate::check::dry_run::DecisionSteps;
use crate::check::engine::{Engine, Overrides};
use crate::check::identity::{API_KEY_HEADER, DescribedCaller};
use crate::check::mapping::{graphql, mcp};
use crate::check::request::OwnedRequest;
use crate::common::input::{Disk, Moment, Problem, Problems};
use crate::runtime::load;
use crate::runtime::source::read_bundle;

/// Show each step of the decision on a request, typed much as for curl.
#[derive(clap::Args)]
pub struct Explain {
    /// A path or URL, which a method may precede.
    #[arg(value_name = "[METHOD] URL", num_args = 1..=2, required_unless_present_any = ["graphql", "mcp"])]
    request: Vec<String>,
    /// The configuration, for real credentials. Without --bundle, by default cedargate.yaml.
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The bundle's folder or packed file. By default, the bundle that the configuration names.
    #[arg(long, short, value_name = "DIR")]
    bundle: Option<PathBuf>,
    /// By default GET, or POST with a body.
    #[arg(long = "request", short = 'X', value_name = "METHOD")]
    method: Option<String>,
    /// A header, as 'Name: value'.
    #[arg(long = "header", short = 'H', value_name = "HEADER")]
    headers: Vec<String>,
    /// The body, or @FILE. It is JSON unless a header says otherwise.
    #[arg(long, short, conflicts_with = "graphql")]
    data: Option<String>,
    /// The message of a gRPC call in protobuf's JSON form, or @FILE.
    #[arg(long, value_name = "JSON", conflicts_with_all = ["graphql", "data"])]
    message: Option<String>,
    /// One of the `context_extensions` of Envoy's route.
    #[arg(long = "extension", value_name = "NAME=VALUE")]
    extensions: Vec<String>,
    /// A GraphQL document, or @FILE.
    #[arg(long, value_name = "DOCUMENT")]
    graphql: Option<String>,
    /// The GraphQL variables.
    #[arg(long, value_name = "JSON", requires = "graphql", value_parser = |text: &str| text.parse::<Value>())]
    variables: Option<Value>,
    /// An MCP call: 'tool NAME', 'resource URI', 'prompt NAME' or 'method NAME'.
    #[arg(long, value_name = "CALL", conflicts_with_all = ["graphql", "data", "message"])]
    mcp: Option<String>,
    /// The arguments of the MCP call.
    #[arg(long, value_name = "JSON", requires = "mcp", value_parser = |text: &str| text.parse::<Value>())]
    arguments: Option<Value>,
    /// A bearer token, or @FILE.
    #[arg(long, conflicts_with = "described")]
    token: Option<String>,
    /// An API key, or @FILE.
    #[arg(long, conflicts_with = "described")]
    api_key: Option<String>,
    /// When the request happens. By default, now.
    #[arg(long)]
    time: Option<Moment>,
    #[arg(long, value_name = "IP")]
    client_address: Option<IpAddr>,
    /// The identity in the client's certificate.
    #[arg(long)]
    peer: Option<String>,
    /// The client's certificate in PEM format, or @FILE, for a token that is bound to it.
    #[arg(long, value_name = "PEM", allow_hyphen_values = true)]
    peer_certificate: Option<String>,
    /// Print the steps as JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten, next_help_heading = "A described caller, instead of a credential")]
    caller: CallerArgs,
}

impl Explain {
    pub fn run(self) -> Outcome {
        let (engine, has_config) = self.engine()?;
        let owned = self.request(&engine)?;
        let request = owned.as_raw();
        let has_credential = ["authorization", API_KEY_HEADER]
            .iter()
            .any(|name| request.headers.first(name).is_some());
        let overrides = if self.caller != CallerArgs::default() {
            let described = DescribedCaller::from(self.caller.clone());
            Overrides::caller(Some(Arc::new(described.resolve(&engine.bundle.vocabulary)?)))
        } else if has_credential && !has_config {
            return Err(Problem::error("checking a credential needs --config").into());
        } else {
            Overrides::default()
        };
        let decision = target::runtime()?.block_on(async {
            engine.authenticator.preload_for(&request).await;
            engine.dry_run(&request, overrides).await
        });
        let steps = DecisionSteps::of(&engine, &request, &decision);
        print(if self.json {
            serde_json::to_string(&steps).map_err(std::io::Error::other)?
        } else {
            steps.to_string()
        })?;
        Ok(decision.refusal().is_none().into())
    }

    /// Also returns whether a configuration was loaded, without which no credential can be
    /// verified.
    fn engine(&self) -> Result<(Engine, bool), Problems> {
        let folder = self.bundle.as_deref().map(read_bundle).transpose()?;
        let config = match (&self.config, &folder) {
            (None, Some(files)) => return Ok((Engine::for_bundle(target::compile(files)?), false)),
            (path, _) => target::load_config(path.as_deref().unwrap_or("cedargate.yaml".as_ref()))?,
        };
        let files = folder.map_or_else(|| target::configured_files(&config), Ok)?;
        Ok((load::engine(&config, target::compile(&files)?, load::authenticator(&config)?), true))
    }

    fn request(&self, engine: &Engine) -> Result<OwnedRequest, Problem> {
        let graphql = self.graphql.as_deref().map(text).transpose()?;
        let body = match &self.mcp {
            Some(call) => Some(mcp::described_call(call, self.arguments.as_ref())?.to_string()),
            None => self.data.as_deref().map(text).transpose()?,
        };
        let protocol = if self.mcp.is_some() { mcp::PROTOCOL } else { graphql::PROTOCOL };
        let (url, leading) = match self.request.split_last() {
            Some((url, leading)) => (url.clone(), leading.first()),
            None => (engine.bundle.routes.only_endpoint_path(protocol)?, None),
        };
        let has_body = body.is_some() || graphql.is_some() || self.message.is_some();
        let default_method = if has_body { "POST" } else { "GET" };
        let method = self
            .method
            .as_ref()
            .or(leading)
            .map_or(default_method.to_owned(), |method| method.to_uppercase());
        let mut request =
            OwnedRequest::new(&method, &url, self.time.map_or_else(Timestamp::now, |time| time.0));
        for header in &self.headers {
            let (name, value) =
                header.split_once(':').ok_or(Problem::error("write a header as 'Name: value'"))?;
            request.add_header(name.trim(), value.trim());
        }
        if let Some(token) = &self.token {
            engine.authenticator.add_token(text(token)?.trim(), &mut request);
        }
        if let Some(key) = &self.api_key {
            request.add_header(API_KEY_HEADER, text(key)?.trim());
        }
        if let Some(body) = body {
            request.set_body(body);
        }
        if let Some(query) = &graphql {
            request.set_graphql(query, self.variables.as_ref(), None);
        }
        if let Some(message) = &self.message {
            let not_json = |error| Problem::error(format!("the message is not JSON: {error}"));
            let message = text(message)?.parse().map_err(not_json)?;
            engine.bundle.routes.set_message(&mut request, &message)?;
        }
        for extension in &self.extensions {
            let pair = extension.split_once('=');
            let (name, value) = pair.ok_or(Problem::error("write an extension as NAME=VALUE"))?;
            request.extensions.push((name.to_owned(), value.to_owned()));
        }
        request.client_address = self.client_address;
        request.peer = self.peer.clone();
        request.peer_certificate = self.peer_certificate.as_deref().map(text).transpose()?;
        Ok(request)
    }
}

/// The argument itself, or the text of the file that `@FILE` names.
fn text(argument: &str) -> Result<String, Problem> {
    match argument.strip_prefix('@') {
        Some(path) => Ok(Disk::default().read_text(path.as_ref())?.text.to_string()),
        None => Ok(argument.to_owned()),
    }
}
