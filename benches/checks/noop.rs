//! The yardstick: tonic and the stock Envoy types, answering what cedargate would without looking.

use aws_lc_rs::signature::{ParsedPublicKey, RSA_PKCS1_2048_8192_SHA256};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use envoy_types::pb::envoy::config::core::v3::header_value_option::HeaderAppendAction;
use envoy_types::pb::envoy::config::core::v3::{HeaderValue, HeaderValueOption};
use envoy_types::pb::envoy::service::auth::v3::authorization_server::{
    Authorization, AuthorizationServer,
};
use envoy_types::pb::envoy::service::auth::v3::check_response::HttpResponse;
use envoy_types::pb::envoy::service::auth::v3::{CheckRequest, CheckResponse, OkHttpResponse};
use envoy_types::pb::google::protobuf::value::Kind;
use envoy_types::pb::google::protobuf::{Struct, Value};
use envoy_types::pb::google::rpc;
use tonic::transport::server::{Server, TcpIncoming};
use tonic::{Request, Response, Status};

const SET: [(&str, &str); 6] = [
    ("x-user-id", "user-123"),
    ("x-user-email", "user-123@example.com"),
    ("x-tenant-id", "org-23"),
    ("x-user-roles", "viewer"),
    ("x-auth-method", "jwt"),
    ("x-auth-issuer", crate::traffic::ISSUER),
];
const REMOVED: [&str; 5] =
    ["x-api-key-id", "x-auth-expires-at", "x-original-url", "x-rewrite-url", "x-api-key"];
const METADATA: [(&str, &str); 3] =
    [("reason", "permitted"), ("subject", "user-123"), ("auth_method", "jwt")];

/// With a key, it also checks the token's signature, and nothing else about it.
struct Noop(Option<ParsedPublicKey>);

#[tonic::async_trait]
impl Authorization for Noop {
    async fn check(
        &self,
        request: Request<CheckRequest>,
    ) -> Result<Response<CheckResponse>, Status> {
        if let Some(key) = &self.0 {
            let http = request.into_inner().attributes.unwrap().request.unwrap().http.unwrap();
            let token = http.headers["authorization"].strip_prefix("Bearer ").unwrap();
            let (signed, signature) = token.rsplit_once('.').unwrap();
            key.verify_sig(signed.as_bytes(), &URL_SAFE_NO_PAD.decode(signature).unwrap()).unwrap();
        }
        let headers = SET.map(|(name, value)| HeaderValueOption {
            header: Some(HeaderValue {
                key: name.into(),
                value: value.into(),
                raw_value: Vec::new(),
            }),
            append_action: HeaderAppendAction::OverwriteIfExistsOrAdd.into(),
            ..HeaderValueOption::default()
        });
        let fields = METADATA.map(|(name, text)| {
            (name.into(), Value { kind: Some(Kind::StringValue(text.into())) })
        });
        Ok(Response::new(CheckResponse {
            status: Some(rpc::Status::default()),
            http_response: Some(HttpResponse::OkResponse(OkHttpResponse {
                headers: headers.into(),
                headers_to_remove: REMOVED.map(String::from).into(),
                ..OkHttpResponse::default()
            })),
            dynamic_metadata: Some(Struct { fields: fields.into() }),
        }))
    }
}

#[tokio::main]
pub async fn serve(public_key: Option<&str>) {
    let key = public_key.map(|key| {
        ParsedPublicKey::new(&RSA_PKCS1_2048_8192_SHA256, hex::decode(key).unwrap()).unwrap()
    });
    let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap().with_nodelay(Some(true));
    eprintln!("listening for grpc address={}", incoming.local_addr().unwrap());
    let server = Server::builder().add_service(AuthorizationServer::new(Noop(key)));
    server.serve_with_incoming(incoming).await.unwrap();
}
