//! A throwaway certificate authority.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, SanType};

use super::Workspace;

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    /// Writes its certificate as `NAME.pem`.
    pub fn create(workspace: &Workspace, name: &str) -> Self {
        let mut parameters = CertificateParams::default();
        parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        parameters.distinguished_name.push(DnType::CommonName, name);
        let issuer =
            CertifiedIssuer::self_signed(parameters, KeyPair::generate().unwrap()).unwrap();
        workspace.write(&format!("{name}.pem"), issuer.pem());
        Self(issuer)
    }

    /// Writes `NAME.pem` and `NAME.key`, for 127.0.0.1 and optionally a URI.
    pub fn issue(&self, workspace: &Workspace, name: &str, uri: Option<&str>) {
        let mut parameters = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
        parameters.subject_alt_names.extend(uri.map(|uri| SanType::URI(uri.try_into().unwrap())));
        let key = KeyPair::generate().unwrap();
        workspace.write(&format!("{name}.pem"), parameters.signed_by(&key, &self.0).unwrap().pem());
        workspace.write(&format!("{name}.key"), key.serialize_pem());
    }
}
