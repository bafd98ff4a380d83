//! `listen` and `tls`: the addresses that cedargate serves on, and their certificates.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::Deserialize;

use crate::common::input::yaml::At;

/// A change here takes effect at the next start.
#[derive(Clone, Deserialize, JsonSchema, PartialEq)]
#[serde(default)]
pub struct Listen {
    /// For Envoy's ext_authz checks. By default 127.0.0.1:9191.
    pub grpc: Address,
    /// For probes, metrics, the management API and the console. By default 127.0.0.1:9190.
    pub admin: Address,
    /// For forward auth, and the token and decision APIs. Off unless set.
    pub http: Option<Address>,
}

/// `IP:PORT` or `unix:PATH`.
#[derive(Clone, Deserialize, JsonSchema, PartialEq)]
#[serde(try_from = "String")]
pub enum Address {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

/// For each listener that is to speak TLS.
#[derive(Clone, Default, Deserialize, JsonSchema, PartialEq)]
pub struct TlsSettings {
    pub grpc: Option<ListenerTls>,
    pub admin: Option<ListenerTls>,
    pub http: Option<ListenerTls>,
}

#[derive(Clone, Deserialize, JsonSchema, PartialEq)]
pub struct ListenerTls {
    /// The certificate and any intermediates after it, in PEM.
    pub certificate_file: At<PathBuf>,
    pub key_file: At<PathBuf>,
    /// Makes it mutual: a client needs a certificate from one of these authorities.
    pub client_ca_file: Option<At<PathBuf>>,
}

impl Default for Listen {
    fn default() -> Self {
        let local = |port| Address::Tcp((Ipv4Addr::LOCALHOST, port).into());
        Self { grpc: local(9191), admin: local(9190), http: None }
    }
}

impl Listen {
    /// Makes relative socket paths start at `folder`.
    pub(super) fn resolve(&mut self, folder: &Path) {
        for address in [&mut self.grpc, &mut self.admin].into_iter().chain(&mut self.http) {
            if let Address::Unix(path) = address {
                *path = folder.join(&*path);
            }
        }
    }
}

impl TryFrom<String> for Address {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match text.strip_prefix("unix:") {
            Some(path) if !path.is_empty() => Ok(Self::Unix(path.strip_prefix("//").unwrap_or(path).into())),
            _ => text.replacen("localhost:", "127.0.0.1:", 1).parse().map(Self::Tcp).map_err(|_| {
                format!("`{text}` is not an address; write 127.0.0.1:9191, 0.0.0.0:9191 or unix:PATH")
            }),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => address.fmt(f),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}
