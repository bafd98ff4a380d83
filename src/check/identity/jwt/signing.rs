//! Makes signing keys, and signs tokens with them.

use aws_lc_rs::encoding::{AsDer, Pkcs8V1Der};
use aws_lc_rs::error::Unspecified;
use aws_lc_rs::signature::{self, EcdsaKeyPair, EcdsaSigningAlgorithm, Ed25519KeyPair, KeyPair};
use aws_lc_rs::{rand, rsa};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::{Value, json};

use super::key::{Algorithm, secret_in_file};
use super::pem;
use crate::common::crypto::sha256;
use crate::common::input::Problem;

type Curve = (Algorithm, &'static str, &'static EcdsaSigningAlgorithm);

const CURVES: [Curve; 3] = [
    (Algorithm::ES256, "P-256", &signature::ECDSA_P256_SHA256_FIXED_SIGNING),
    (Algorithm::ES384, "P-384", &signature::ECDSA_P384_SHA384_FIXED_SIGNING),
    (Algorithm::ES512, "P-521", &signature::ECDSA_P521_SHA512_FIXED_SIGNING),
];

pub struct SigningKey {
    algorithm: Algorithm,
    secret: Secret,
}

enum Secret {
    Rsa(rsa::KeyPair),
    Ecdsa(EcdsaKeyPair, &'static str),
    Ed25519(Ed25519KeyPair),
    Hmac(Vec<u8>),
}

impl SigningKey {
    /// The contents of a new key file: PKCS #8 in PEM format, or a secret as text.
    pub fn generate(algorithm: Algorithm) -> Result<String, Unspecified> {
        let der = if Algorithm::HMAC.contains(&algorithm) {
            let mut secret = [0; 64];
            rand::fill(&mut secret)?;
            return Ok(URL_SAFE_NO_PAD.encode(secret) + "\n");
        } else if Algorithm::RSA.contains(&algorithm) {
            let der: Pkcs8V1Der = rsa::KeyPair::generate(rsa::KeySize::Rsa2048)?.as_der()?;
            der.as_ref().to_vec()
        } else if let Some((_, _, curve)) = CURVES.iter().find(|curve| curve.0 == algorithm) {
            EcdsaKeyPair::generate(curve)?.to_pkcs8v1()?.as_ref().to_vec()
        } else {
            Ed25519KeyPair::generate()?.to_pkcs8v1()?.as_ref().to_vec()
        };
        Ok(pem::write("PRIVATE KEY", &der))
    }

    /// Reads a PEM private key or an HMAC secret. The algorithm defaults to the first that fits the
    /// key.
    pub fn read(file: &[u8], algorithm: Option<Algorithm>) -> Result<Self, Problem> {
        let blocks = pem::read(&String::from_utf8_lossy(file)).unwrap_or_default();
        let (fitting, secret) = if blocks.is_empty() {
            let secret = secret_in_file(file)?;
            (Algorithm::for_secret(secret), Secret::Hmac(secret.to_vec()))
        } else {
            let key = blocks.iter().find_map(|block| read_private_key(&block.der));
            key.ok_or_else(|| {
                Problem::error("this is not an unencrypted RSA, EC or Ed25519 private key")
            })?
        };
        let algorithm =
            fitting.iter().find(|fit| algorithm.is_none_or(|requested| requested == **fit));
        let unfit = || Problem::error(format!("this key signs only {fitting:?}"));
        Ok(Self { algorithm: *algorithm.ok_or_else(unfit)?, secret })
    }

    /// None for a shared secret.
    pub fn public_pem(&self) -> Option<String> {
        let der = match &self.secret {
            Secret::Rsa(pair) => pair.public_key().as_der().ok()?.as_ref().to_vec(),
            Secret::Ecdsa(pair, _) => pair.public_key().as_der().ok()?.as_ref().to_vec(),
            Secret::Ed25519(pair) => pair.public_key().as_der().ok()?.as_ref().to_vec(),
            Secret::Hmac(_) => return None,
        };
        Some(pem::write("PUBLIC KEY", &der))
    }

    /// The public key, with its RFC 7638 thumbprint as `kid`. None for a shared secret.
    pub fn public_jwk(&self) -> Option<Value> {
        let text = |bytes: &[u8]| URL_SAFE_NO_PAD.encode(bytes);
        // The thumbprint hashes exactly these members, in this order.
        let mut jwk = match &self.secret {
            Secret::Rsa(pair) => {
                let (n, e) = (pair.public_key().modulus(), pair.public_key().exponent());
                let (n, e) =
                    (n.big_endian_without_leading_zero(), e.big_endian_without_leading_zero());
                json!({"e": text(e), "kty": "RSA", "n": text(n)})
            }
            Secret::Ecdsa(pair, curve) => {
                let point = pair.public_key().as_ref().get(1..)?;
                let (x, y) = point.split_at(point.len() / 2);
                json!({"crv": curve, "kty": "EC", "x": text(x), "y": text(y)})
            }
            Secret::Ed25519(pair) => {
                json!({"crv": "Ed25519", "kty": "OKP", "x": text(pair.public_key().as_ref())})
            }
            Secret::Hmac(_) => return None,
        };
        let id = text(&sha256(jwk.to_string()));
        let more = [("kid", json!(id)), ("use", json!("sig")), ("alg", json!(self.algorithm))];
        jwk.as_object_mut()?.extend(more.map(|(name, value)| (name.to_owned(), value)));
        Some(jwk)
    }

    pub fn sign(
        &self,
        media_type: &str,
        key_id: Option<&str>,
        claims: &Value,
    ) -> Result<String, Unspecified> {
        let thumbprint = self.public_jwk().and_then(|jwk| jwk.get("kid").cloned());
        let header = match key_id.map(Value::from).or(thumbprint) {
            Some(id) => json!({"alg": self.algorithm, "typ": media_type, "kid": id}),
            None => json!({"alg": self.algorithm, "typ": media_type}),
        };
        let message =
            [&header, claims].map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        let signature = URL_SAFE_NO_PAD.encode(self.signature(message.as_bytes())?);
        Ok(format!("{message}.{signature}"))
    }

    fn signature(&self, message: &[u8]) -> Result<Vec<u8>, Unspecified> {
        use aws_lc_rs::hmac;
        let random = rand::SystemRandom::new();
        Ok(match &self.secret {
            Secret::Rsa(pair) => {
                let padding = match self.algorithm {
                    Algorithm::RS384 => &signature::RSA_PKCS1_SHA384,
                    Algorithm::RS512 => &signature::RSA_PKCS1_SHA512,
                    Algorithm::PS256 => &signature::RSA_PSS_SHA256,
                    Algorithm::PS384 => &signature::RSA_PSS_SHA384,
                    Algorithm::PS512 => &signature::RSA_PSS_SHA512,
                    _ => &signature::RSA_PKCS1_SHA256,
                };
                let mut signature = vec![0; pair.public_modulus_len()];
                pair.sign(padding, &random, message, &mut signature)?;
                signature
            }
            Secret::Ecdsa(pair, _) => pair.sign(&random, message)?.as_ref().to_vec(),
            Secret::Ed25519(pair) => pair.try_sign(message)?.as_ref().to_vec(),
            Secret::Hmac(secret) => {
                let hash = match self.algorithm {
                    Algorithm::HS384 => hmac::HMAC_SHA384,
                    Algorithm::HS512 => hmac::HMAC_SHA512,
                    _ => hmac::HMAC_SHA256,
                };
                hmac::sign(&hmac::Key::new(hash, secret), message).as_ref().to_vec()
            }
        })
    }
}

fn read_private_key(der: &[u8]) -> Option<(Vec<Algorithm>, Secret)> {
    if let Ok(pair) = rsa::KeyPair::from_pkcs8(der).or_else(|_| rsa::KeyPair::from_der(der)) {
        return Some((Algorithm::RSA.to_vec(), Secret::Rsa(pair)));
    }
    if let Ok(pair) = Ed25519KeyPair::from_pkcs8(der) {
        return Some((vec![Algorithm::EdDSA], Secret::Ed25519(pair)));
    }
    CURVES.into_iter().find_map(|(algorithm, name, curve)| {
        let pair = EcdsaKeyPair::from_private_key_der(curve, der).ok()?;
        Some((vec![algorithm], Secret::Ecdsa(pair, name)))
    })
}
