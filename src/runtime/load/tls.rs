//! Loads the listeners' certificates.

use std::sync::Arc;

use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};
use rustls_pki_types::pem::PemObject;
use rustls_pki_types::{CertificateDer, PrivateKeyDer};

use crate::common::input::{NamedFiles, Problem};
use crate::runtime::config::{ListenerTls, TlsSettings};

pub struct Tls {
    pub grpc: Option<Arc<ServerConfig>>,
    pub admin: Option<Arc<ServerConfig>>,
    pub http: Option<Arc<ServerConfig>>,
}

impl Tls {
    /// The result may be used only if no error was reported.
    pub(super) fn load(settings: &TlsSettings, files: &mut NamedFiles) -> Self {
        let listeners = [&settings.grpc, &settings.admin, &settings.http];
        let [grpc, admin, http] =
            listeners.map(|listener| server_config(listener.as_ref()?, files));
        Self { grpc, admin, http }
    }
}

fn server_config(settings: &ListenerTls, files: &mut NamedFiles) -> Option<Arc<ServerConfig>> {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let chain = files.read(&settings.certificate_file, certificates);
    let key = files.read(&settings.key_file, |pem| {
        PrivateKeyDer::from_pem_slice(&pem)
            .map_err(|_| Problem::error("the file holds no unencrypted PEM private key"))
    });
    let client_verifier = match &settings.client_ca_file {
        None => WebPkiClientVerifier::no_client_auth(),
        Some(file) => files.read(file, |pem| {
            let mut roots = RootCertStore::empty();
            certificates(pem)?.into_iter().try_for_each(|root| roots.add(root)).map_err(invalid)?;
            WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
                .build()
                .map_err(invalid)
        })?,
    };
    let (chain, key) = chain.zip(key)?;
    let built = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .and_then(|builder| {
            builder.with_client_cert_verifier(client_verifier).with_single_cert(chain, key)
        })
        .map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => {
                Problem::error("this is not the certificate's key")
            }
            other => invalid(other),
        });
    let mut config = files.report.check(settings.key_file.node, built)?;
    config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
    Some(Arc::new(config))
}

fn certificates(pem: Vec<u8>) -> Result<Vec<CertificateDer<'static>>, Problem> {
    let all = CertificateDer::pem_slice_iter(&pem).collect::<Result<Vec<_>, _>>().ok();
    all.filter(|all| !all.is_empty())
        .ok_or_else(|| Problem::error("the file holds no PEM certificate"))
}

fn invalid(error: impl ToString) -> Problem {
    Problem::error(error.to_string())
}
