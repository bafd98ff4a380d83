//! The requests, as a browser would send them, and the answers that they must get.

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{
    ECDSA_P384_SHA384_FIXED_SIGNING, EcdsaKeyPair, KeyPair, RSA_PKCS1_SHA256,
};
use aws_lc_rs::{hmac, rsa};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use envoy_types::pb::envoy::config::core::v3::{Address, SocketAddress, address, socket_address};
use envoy_types::pb::envoy::service::auth::v3::attribute_context::{HttpRequest, Peer, Request};
use envoy_types::pb::envoy::service::auth::v3::{AttributeContext, CheckRequest};
use envoy_types::pb::google::protobuf::Timestamp;
use prost::Message;
use serde_json::{Value, json};

pub const ISSUER: &str = "https://login.example.com/";
pub const AUDIENCE: &str = "tasks-api";
pub const MCP_URL: &str = "https://api.example.com/mcp";
pub const HMAC_SECRET: &str = "only for benchmarks, never a real secret";
pub const CALLERS: usize = 1000;
pub const TENANTS: usize = 100;
pub const TASKS: usize = 90_000;
const DISTINCT_REQUESTS: usize = 20_000;
const QUERY: &str = "query Board($org: ID!, $task: ID!, $step: ID!) { tasks(orgId: $org) { id title } \
    task(id: $task, orgId: $org) { id title owner { name } } step(id: $step) { id title } }";

pub struct Signer(rsa::KeyPair);

impl Signer {
    pub fn generate() -> Self {
        Self(rsa::KeyPair::generate(rsa::KeySize::Rsa2048).unwrap())
    }

    pub fn public_key(&self) -> &[u8] {
        self.0.public_key().as_ref()
    }

    /// With the key under this many ids.
    pub fn keys(&self, count: usize) -> Vec<Value> {
        let modulus = self.0.public_key().modulus();
        let modulus = URL_SAFE_NO_PAD.encode(modulus.big_endian_without_leading_zero());
        let key = |id: usize| json!({"kty": "RSA", "kid": id.to_string(), "alg": "RS256", "n": modulus, "e": "AQAB"});
        (1..=count).map(key).collect()
    }

    pub fn token(&self, caller: usize) -> String {
        self.token_for(AUDIENCE, caller)
    }

    pub fn token_for(&self, audience: &str, caller: usize) -> String {
        let mut claims = claims(ISSUER, caller);
        claims["aud"] = audience.into();
        token(&json!({"alg": "RS256", "typ": "JWT", "kid": "1"}), &claims, |signed| {
            let mut signature = vec![0; self.0.public_modulus_len()];
            self.0.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), signed, &mut signature).unwrap();
            signature
        })
    }
}

/// ES384, which is slow to verify.
pub struct CurveSigner(EcdsaKeyPair);

impl CurveSigner {
    pub fn generate() -> Self {
        Self(EcdsaKeyPair::generate(&ECDSA_P384_SHA384_FIXED_SIGNING).unwrap())
    }

    pub fn key(&self) -> Value {
        let (x, y) = self.0.public_key().as_ref()[1..].split_at(48);
        let [x, y] = [x, y].map(|coordinate| URL_SAFE_NO_PAD.encode(coordinate));
        json!({"kty": "EC", "kid": "curve", "crv": "P-384", "x": x, "y": y})
    }

    pub fn token(&self, caller: usize) -> String {
        token(&json!({"alg": "ES384", "kid": "curve"}), &claims(ISSUER, caller), |signed| {
            self.0.sign(&SystemRandom::new(), signed).unwrap().as_ref().into()
        })
    }
}

pub fn key_set(keys: &[Value]) -> String {
    json!({"keys": keys}).to_string()
}

/// Quick enough to make a million of.
pub fn hmac_token(caller: usize) -> String {
    with_hmac(&claims("quick", caller))
}

/// A distinct token of the first caller's, with this many groups.
pub fn token_with_groups(n: usize, count: usize) -> String {
    let mut claims = claims("quick", 0);
    claims["jti"] = n.into();
    claims["groups"] = (0..count).map(|group| format!("department-{group:08}")).collect();
    with_hmac(&claims)
}

fn with_hmac(claims: &Value) -> String {
    let key = hmac::Key::new(hmac::HMAC_SHA256, HMAC_SECRET.as_bytes());
    token(&json!({"alg": "HS256"}), claims, |signed| hmac::sign(&key, signed).as_ref().into())
}

fn claims(issuer: &str, n: usize) -> Value {
    let now = jiff::Timestamp::now().as_second();
    json!({
        "iss": issuer, "aud": AUDIENCE, "iat": now, "exp": now + 7200, "jti": format!("{n:032}"),
        "sub": format!("user-{n}"), "email": format!("user-{n}@example.com"), "email_verified": true,
        "tenant": format!("org-{}", n % TENANTS), "roles": ["viewer", format!("team-{}", n % CALLERS)],
        "scope": "openid profile email",
    })
}

fn token(header: &Value, claims: &Value, sign: impl Fn(&[u8]) -> Vec<u8>) -> String {
    let signed = [header, claims].map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
    format!("{signed}.{}", URL_SAFE_NO_PAD.encode(sign(signed.as_bytes())))
}

pub struct Call {
    pub client: &'static str,
    pub headers: Vec<(&'static str, String)>,
    pub body: String,
    /// The tenant that an allow names. None for a request that must be denied.
    pub tenant: Option<String>,
}

pub enum Credential<'a> {
    Token(&'a str),
    ApiKey,
}

/// Each of the known callers in turn, with tasks from all over the large bundle.
pub fn by_known_callers(call: impl Fn(usize, usize) -> Call) -> Vec<Call> {
    (0..DISTINCT_REQUESTS).map(|n| call(n, n % CALLERS)).collect()
}

impl Call {
    /// One request in 53 names another caller's tenant.
    pub fn rest(n: usize, caller: usize, credential: Credential) -> Self {
        let is_foreign = n % 53 == 52;
        let tenant = (caller + usize::from(is_foreign)) % TENANTS;
        let task = n * 7919 % (TASKS / TENANTS) * TENANTS + tenant;
        let credential = match credential {
            Credential::Token(token) => ("authorization", format!("Bearer {token}")),
            Credential::ApiKey => ("x-api-key", format!("apk_k{caller}_{caller:043}")),
        };
        let fixed = [
            (":method", "GET"),
            (":path", &format!("/orgs/org-{tenant}/tasks/task-{task}?fields=title,owner")),
            (":scheme", "http"),
            (":authority", "api.example.com"),
            (
                "user-agent",
                "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0",
            ),
            ("accept", "application/json"),
            ("accept-encoding", "gzip, deflate, br"),
            ("accept-language", "en-GB,en;q=0.9"),
            ("x-forwarded-for", "203.0.113.7"),
            ("x-forwarded-proto", "https"),
            ("x-request-id", &format!("5c0e7a52-83a1-4f0b-9d6e-{n:012x}")),
        ];
        let headers = fixed.iter().map(|(name, value)| (*name, (*value).to_owned()));
        Self {
            client: "10.4.2.17",
            headers: headers.chain([credential]).collect(),
            body: String::new(),
            tenant: (!is_foreign).then(|| format!("org-{tenant}")),
        }
    }

    pub fn graphql(n: usize, caller: usize, token: &str) -> Self {
        let call = Self::rest(n, caller, Credential::Token(token));
        let organisation = call.tenant.as_deref().unwrap_or("another");
        let variables =
            json!({"org": organisation, "task": format!("task-{n}"), "step": format!("step-{n}")});
        call.post(
            "/graphql",
            &json!({"query": QUERY, "operationName": "Board", "variables": variables}),
        )
    }

    /// The same access as [`Self::rest`], as the newest protocol asks for it.
    pub fn tool(n: usize, caller: usize, token: &str) -> Self {
        let mut call = Self::rest(n, caller, Credential::Token(token));
        let parts = Vec::from_iter(call.headers[1].1.split(['/', '?']));
        let meta = json!({
            "io.modelcontextprotocol/protocolVersion": "2026-07-28",
            "io.modelcontextprotocol/clientInfo": {"name": "agent", "version": "1.0.0"},
            "io.modelcontextprotocol/clientCapabilities": {},
        });
        let params = json!({"name": "get_task", "arguments": {"org": parts[2], "id": parts[4]}, "_meta": meta});
        let mirrored = [
            ("mcp-protocol-version", "2026-07-28"),
            ("mcp-method", "tools/call"),
            ("mcp-name", "get_task"),
        ];
        call.headers.extend(mirrored.map(|(name, value)| (name, value.to_owned())));
        call.post(
            "/mcp",
            &json!({"jsonrpc": "2.0", "id": n, "method": "tools/call", "params": params}),
        )
    }

    fn post(mut self, path: &str, body: &Value) -> Self {
        self.body = body.to_string();
        (self.headers[0].1, self.headers[1].1) = ("POST".into(), path.into());
        self.headers.extend([
            ("content-type", "application/json".to_owned()),
            ("content-length", self.body.len().to_string()),
            ("x-envoy-auth-partial-body", "false".to_owned()),
        ]);
        self
    }

    /// The CheckRequest that Envoy would make of it, on default settings.
    pub fn as_check(&self) -> Vec<u8> {
        let peer = |address: &str, port| {
            let socket = SocketAddress {
                address: address.into(),
                port_specifier: Some(socket_address::PortSpecifier::PortValue(port)),
                ..SocketAddress::default()
            };
            let address = Some(Address { address: Some(address::Address::SocketAddress(socket)) });
            Some(Peer { address, ..Peer::default() })
        };
        let [method, path, scheme, host] = [0, 1, 2, 3].map(|place| self.headers[place].1.clone());
        let http = Some(HttpRequest {
            id: "11936471023859482113".into(),
            headers: self
                .headers
                .iter()
                .map(|(name, value)| ((*name).into(), value.clone()))
                .collect(),
            protocol: "HTTP/2".into(),
            body: self.body.clone(),
            method,
            path,
            scheme,
            host,
            ..HttpRequest::default()
        });
        let time = Some(Timestamp { seconds: 1_800_000_000, nanos: 123_456_000 });
        let attributes = Some(AttributeContext {
            source: peer(self.client, 51234),
            destination: peer("10.4.9.3", 8080),
            request: Some(Request { time, http }),
            ..AttributeContext::default()
        });
        CheckRequest { attributes }.encode_to_vec()
    }
}
