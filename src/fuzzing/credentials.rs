//! Finding a credential in headers, and reading a token's header and claims.

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, EncodingKey};
use serde_json::Value;

use super::{FOLDER, NOW, add_headers, decide, split_once};
use crate::check::request::OwnedRequest;

static SECRET: LazyLock<EncodingKey> = LazyLock::new(|| {
    let secret = std::fs::read(format!("{FOLDER}/sidecar/secret.txt")).unwrap();
    EncodingKey::from_secret(secret.trim_ascii_end()).unwrap()
});

/// The input is a token's header, its claims, and the request's headers, with an empty line between
/// them. The token is signed, since no fuzzer would get past that, and replaces the first `TOKEN`.
pub fn credentials(data: &[u8]) -> bool {
    let (header, rest) = split_once(data, b"\n\n");
    let (claims, lines) = split_once(rest, b"\n\n");
    let signed = [header, claims].map(|part| URL_SAFE_NO_PAD.encode(part)).join(".");
    let signature =
        jsonwebtoken::crypto::sign(signed.as_bytes(), &SECRET, Algorithm::HS256).unwrap();
    let (before, after) = split_once(lines, b"TOKEN");
    let has_token = before.len() < lines.len();
    let token = if has_token { format!("{signed}.{signature}") } else { String::new() };

    let mut request = OwnedRequest::new("GET", "/me", NOW);
    add_headers(&mut request, &[before, token.as_bytes(), after].concat());
    let decision = decide(&request.as_raw());
    let Some(caller) = &decision.record.caller else { return false };
    assert!(caller.weight() < 4 << 20, "a caller of {} bytes", caller.weight());
    if let Some(id) = caller.api_key_id() {
        assert!(id == "ci7" && memchr::memmem::find(lines, b"apk_ci7_secret").is_some());
        return true;
    }

    assert!(has_token);
    let [Ok(header), Ok(claims)] = [header, claims].map(serde_json::from_slice::<Value>) else {
        return false;
    };
    assert!(header["alg"] == "HS256" && header.get("crit").is_none() && claims["iss"] == "issuer");
    assert!(claims["aud"] == "api" || claims["aud"].as_array().unwrap().contains(&"api".into()));
    assert!(claims["exp"].as_f64().unwrap() > NOW.as_second() as f64);
    assert!(claims["nbf"].as_f64().is_none_or(|start| start <= (NOW.as_second() + 30) as f64));
    assert_eq!(
        caller.id,
        claims["sub"].as_str().map_or_else(|| claims["sub"].to_string(), str::to_owned)
    );
    true
}
