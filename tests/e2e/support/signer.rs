//! Signs tokens with jsonwebtoken, independently of `cedargate token`.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, AlgorithmFamily, EncodingKey};

use super::{Value, Workspace, changed, json};

pub const ISSUER: &str = "https://issuer.test/";
pub const AUDIENCE: &str = "tasks-api";

pub fn now() -> i64 {
    jiff::Timestamp::now().as_second()
}

/// Valid claims for alice, a viewer in acme, with changes.
pub fn claims(changes: Value) -> Value {
    let usual = json!({
        "iss": ISSUER, "aud": AUDIENCE, "exp": now() + 3600,
        "sub": "alice", "tenant": "acme", "roles": ["viewer"],
    });
    changed(usual, changes)
}

pub struct Signer {
    key: EncodingKey,
    pub algorithm: Algorithm,
    /// Null for a shared secret.
    pub jwk: Value,
}

impl Signer {
    /// Makes its key files in this folder of the workspace.
    pub fn generate(workspace: &Workspace, folder: &str, algorithm: &str) -> Self {
        workspace.run(&format!("keygen {folder} --algorithm {algorithm}")).expect(0);
        let algorithm: Algorithm = algorithm.parse().unwrap();
        let read = |name: &str| workspace.read(&format!("{folder}/{name}"));
        if algorithm.family() == AlgorithmFamily::Hmac {
            return Self::with_secret(read("secret.txt").trim_end().as_bytes(), algorithm);
        }
        let der = pem::parse(read("private.pem")).unwrap().into_contents();
        let key = match algorithm.family() {
            // PKCS #8 puts 26 bytes before a 2048-bit PKCS #1 key.
            AlgorithmFamily::Rsa => EncodingKey::from_rsa_der(&der[26..]),
            AlgorithmFamily::Ec => EncodingKey::from_ec_der(&der),
            _ => EncodingKey::from_ed_der(&der),
        };
        let jwk = serde_json::from_str::<Value>(&read("jwks.json")).unwrap()["keys"][0].take();
        Self { key, algorithm, jwk }
    }

    pub fn with_secret(secret: &[u8], algorithm: Algorithm) -> Self {
        Self { key: EncodingKey::from_secret(secret).unwrap(), algorithm, jwk: Value::Null }
    }

    pub fn token(&self, changes: Value) -> String {
        self.sign(&json!({"alg": self.algorithm, "kid": self.jwk["kid"]}), &claims(changes))
    }

    /// A new proof that this key is sending `token` in such a request.
    pub fn dpop_proof(&self, token: &str, method: &str, url: &str) -> String {
        let header = json!({"typ": "dpop+jwt", "alg": self.algorithm, "jwk": self.jwk});
        let hash = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, token.as_bytes());
        let (id, hash) = (fastrand::u64(..).to_string(), URL_SAFE_NO_PAD.encode(hash));
        self.sign(
            &header,
            &json!({"jti": id, "htm": method, "htu": url, "iat": now(), "ath": hash}),
        )
    }

    pub fn sign(&self, header: &impl ToString, claims: &impl ToString) -> String {
        let message = [header.to_string(), claims.to_string()]
            .map(|part| URL_SAFE_NO_PAD.encode(part))
            .join(".");
        let signature = jsonwebtoken::crypto::sign(message.as_bytes(), &self.key, self.algorithm);
        format!("{message}.{}", signature.unwrap())
    }
}
