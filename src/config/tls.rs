//! TLS on the listeners.

use std::path::PathBuf;
use std::sync::Arc;

use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};
use rustls_pki_types::pem::PemObject;
use rustls_pki_types::{CertificateDer, PrivateKeyDer};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::input::yaml::At;
use crate::input::{NamedFiles, Problem};

/// For each listener that is to speak TLS.
#[derive(Clone, Default, Deserialize, JsonSchema, PartialEq)]
pub struct TlsSettings {
    grpc: Option<ListenerTls>,
    admin: Option<ListenerTls>,
    http: Option<ListenerTls>,
}

#[derive(Clone, Deserialize, JsonSchema, PartialEq)]
struct ListenerTls {
    /// The certificate and any intermediates after it, in PEM.
    certificate_file: At<PathBuf>,
    key_file: At<PathBuf>,
    /// Makes it mutual: a client needs a certificate from one of these authorities.
    client_ca_file: Option<At<PathBuf>>,
}

pub struct Tls {
    pub grpc: Option<Arc<ServerConfig>>,
    pub admin: Option<Arc<ServerConfig>>,
    pub http: Option<Arc<ServerConfig>>,
}

impl TlsSettings {
    /// The result may be used only if no error was reported.
    pub(super) fn load(&self, files: &mut NamedFiles) -> Tls {
        let [grpc, admin, http] =
            [&self.grpc, &self.admin, &self.http].map(|settings| settings.as_ref()?.load(files));
        Tls { grpc, admin, http }
    }
}

impl ListenerTls {
    fn load(&self, files: &mut NamedFiles) -> Option<Arc<ServerConfig>> {
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let chain = files.read(&self.certificate_file, certificates);
        let key = files.read(&self.key_file, |pem| {
            PrivateKeyDer::from_pem_slice(&pem)
                .map_err(|_| Problem::error("the file holds no unencrypted PEM private key"))
        });
        let clients = match &self.client_ca_file {
            None => WebPkiClientVerifier::no_client_auth(),
            Some(file) => files.read(file, |pem| {
                let mut roots = RootCertStore::empty();
                certificates(pem)?
                    .into_iter()
                    .try_for_each(|root| roots.add(root))
                    .map_err(invalid)?;
                WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
                    .build()
                    .map_err(invalid)
            })?,
        };
        let (chain, key) = chain.zip(key)?;
        let built = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|builder| {
                builder.with_client_cert_verifier(clients).with_single_cert(chain, key)
            })
            .map_err(|error| match error {
                rustls::Error::InconsistentKeys(_) => {
                    Problem::error("this is not the certificate's key")
                }
                other => invalid(other),
            });
        let mut config = files.report.check(self.key_file.node, built)?;
        config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
        Some(Arc::new(config))
    }
}

fn certificates(pem: Vec<u8>) -> Result<Vec<CertificateDer<'static>>, Problem> {
    let all = CertificateDer::pem_slice_iter(&pem).collect::<Result<Vec<_>, _>>().ok();
    all.filter(|all| !all.is_empty())
        .ok_or_else(|| Problem::error("the file holds no PEM certificate"))
}

fn invalid(error: impl ToString) -> Problem {
    Problem::error(error.to_string())
}
