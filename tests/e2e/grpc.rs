use tonic::transport::Channel;
use tonic::{Code, Status};

use crate::support::*;

/// Calls a method through Envoy with tonic's client, and returns what the application saw.
pub fn invoke(port: u16, method: &str, metadata: &[(&'static str, &str)]) -> Result<Value, Status> {
    RUNTIME.block_on(async {
        let channel = Channel::from_shared(format!("http://127.0.0.1:{port}"))
            .unwrap()
            .connect()
            .await
            .unwrap();
        let mut client = tonic::client::Grpc::new(channel);
        client.ready().await.unwrap();
        let mut request = tonic::Request::new("task 42".to_owned());
        for (name, value) in metadata {
            request.metadata_mut().append(*name, value.parse().unwrap());
        }
        let codec = tonic_prost::ProstCodec::<String, String>::default();
        let seen = client.unary(request, method.parse().unwrap(), codec).await?.into_inner();
        Ok(serde_json::from_str::<Value>(&seen).unwrap()["headers"].take())
    })
}

#[test]
fn a_grpc_client_gets_identity_through_and_statuses_back() {
    let workspace = Workspace::example();
    workspace.set_keys(&key_entry(
        "one",
        "s",
        "tenant: acme, roles: [viewer], rate_limit: {per_hour: 1}",
    ));
    workspace.edit(
        "policies/api.yaml",
        "routes:\n",
        "routes:\n  - {grpc: tasks.v1.Info/*, public: true}\n",
    );
    let stack = Stack::start(workspace);
    let viewer = format!("Bearer {}", stack.token(json!({})));
    let admin = format!("Bearer {}", stack.token(json!({"roles": ["admin"]})));
    let (list, cancel) = ("/tasks.v1.Tasks/List", "/tasks.v1.Tasks/Cancel");
    invoke(stack.envoy.ports[0], list, &[("x-api-key", "apk_one_s")]).unwrap();

    for &port in &stack.envoy.ports {
        let seen =
            invoke(port, cancel, &[("authorization", &admin), ("x-user-id", "forged")]).unwrap();
        assert_eq!(
            (&seen["x-user-id"], &seen["x-tenant-id"]),
            (&json!(["alice"]), &json!(["acme"]))
        );
        assert!(invoke(port, "/tasks.v1.Info/Version", &[("x-user-id", "forged")]).unwrap()["x-user-id"].is_null());

        let denied = invoke(port, cancel, &[("authorization", &viewer)]).unwrap_err();
        assert_eq!(
            (denied.code(), denied.message()),
            (Code::PermissionDenied, "forbidden: The request is not permitted.")
        );
        for (method, metadata, code) in [
            (list, &[][..], Code::Unauthenticated),
            ("/tasks.v1.Tasks/Purge", &[("authorization", admin.as_str())], Code::PermissionDenied),
            (list, &[("x-api-key", "a"), ("x-api-key", "b")], Code::InvalidArgument),
            (list, &[("x-api-key", "apk_one_s")], Code::ResourceExhausted),
        ] {
            assert_eq!(invoke(port, method, metadata).unwrap_err().code(), code);
        }
    }
    stack.deny(&post(cancel).body("application/grpc-web", ""), 401, "no_credential");
}
