//! A real Envoy, on its default settings apart from what ext_authz needs.

use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use super::{Call, Process, Value, Workspace, get, json, tool};

pub const TYPES: &str = "type.googleapis.com/envoy.extensions";

pub static PROGRAM: LazyLock<String> = LazyLock::new(|| tool("envoy"));
pub const USUAL_OPTIONS: [&str; 3] = ["--concurrency", "1", "--disable-hot-restart"];

pub struct Envoy {
    pub process: Arc<Process>,
    /// One for each listener, in the order of their names.
    pub ports: Vec<u16>,
    pub admin: u16,
}

impl Envoy {
    /// Listens twice: without `encode_raw_headers` and with it. `filter` adds ext_authz settings.
    pub fn in_front_of(authorizer: &str, application: u16, filter: &Value) -> Self {
        Self::start(Self::config(authorizer, application, filter))
    }

    pub fn config(authorizer: &str, application: u16, filter: &Value) -> Value {
        let protocols = |options: Value| {
            let mut options = options;
            options["@type"] = format!("{TYPES}.upstreams.http.v3.HttpProtocolOptions").into();
            json!({"envoy.extensions.upstreams.http.v3.HttpProtocolOptions": options})
        };
        let cluster = |name: &str, address: Value, options: Value| {
            json!({
                "name": name,
                "typed_extension_protocol_options": protocols(options),
                "load_assignment": {"cluster_name": name, "endpoints": [{"lb_endpoints": [{"endpoint": {"address": address}}]}]},
            })
        };
        let authorizer = match authorizer.strip_prefix("unix:") {
            Some(path) => json!({"pipe": {"path": path}}),
            None => loopback(authorizer.rsplit(':').next().unwrap().parse().unwrap()),
        };
        let as_the_client = json!({"http_protocol_options": {}, "http2_protocol_options": {}});
        json!({"static_resources": {
            "listeners": [listener(false, filter), listener(true, filter)],
            "clusters": [
                cluster("cedargate", authorizer, json!({"explicit_http_config": {"http2_protocol_options": {}}})),
                cluster("app", loopback(application), json!({"use_downstream_protocol_config": as_the_client})),
            ],
        }})
    }

    /// A route to the application that sets the context extension `org`.
    pub fn route_naming(prefix: &str, org: &str) -> Value {
        let settings = json!({
            "@type": format!("{TYPES}.filters.http.ext_authz.v3.ExtAuthzPerRoute"),
            "check_settings": {"context_extensions": {"org": org, "other": "x"}},
        });
        json!({
            "match": {"prefix": prefix},
            "route": {"cluster": "app"},
            "typed_per_filter_config": {"envoy.filters.http.ext_authz": settings},
        })
    }

    /// Runs a copy of deploy/envoy/envoy.yaml, changed only in its addresses.
    pub fn from_recommended(yaml: &str, authorizer: &str) -> Self {
        Self::start(Self::on_loopback(yaml, authorizer))
    }

    pub fn on_loopback(yaml: &str, authorizer: &str) -> Value {
        let ports = [
            ("8080", "0"),
            ("9191", authorizer.rsplit(':').next().unwrap()),
            ("8000", &super::application::PORT.to_string()),
        ];
        let local = yaml.replace("0.0.0.0", "127.0.0.1").replace("cedargate.internal", "127.0.0.1");
        let moved = ports.iter().fold(local, |yaml, (usual, port)| {
            yaml.replace(&format!("port_value: {usual}}}"), &format!("port_value: {port}}}"))
        });
        serde_yaml::from_str(&moved).unwrap()
    }

    /// Ends TLS with the workspace's `server.pem`, and passes the bytes on.
    pub fn terminating_tls(workspace: &Workspace, port: u16) -> Self {
        Self::terminating_tls_with(workspace, port, |_| {})
    }

    /// `edit` changes the TLS context.
    pub fn terminating_tls_with(
        workspace: &Workspace,
        port: u16,
        edit: impl Fn(&mut Value),
    ) -> Self {
        let mut socket = Self::tls_socket(workspace);
        edit(&mut socket["typed_config"]);
        let proxy = json!({"@type": format!("{TYPES}.filters.network.tcp_proxy.v3.TcpProxy"), "stat_prefix": "tcp", "cluster": "plain"});
        let chain = json!({"filters": [{"name": "tcp", "typed_config": proxy}], "transport_socket": socket});
        let endpoints = json!([{"lb_endpoints": [{"endpoint": {"address": loopback(port)}}]}]);
        Self::start(json!({"static_resources": {
            "listeners": [{"name": "tls", "address": loopback(0), "filter_chains": [chain]}],
            "clusters": [{"name": "plain", "load_assignment": {"cluster_name": "plain", "endpoints": endpoints}}],
        }}))
    }

    /// Shows `server.pem`, and verifies a client's certificate against `ca.pem` if it has one.
    pub fn tls_socket(workspace: &Workspace) -> Value {
        let file = |name: &str| json!({"filename": workspace.path(name)});
        json!({"name": "tls", "typed_config": {
            "@type": format!("{TYPES}.transport_sockets.tls.v3.DownstreamTlsContext"),
            "common_tls_context": {
                "tls_certificates": [{"certificate_chain": file("server.pem"), "private_key": file("server.key")}],
                "validation_context": {"trusted_ca": file("ca.pem")},
            },
        }})
    }

    /// Repeats the calls while `work` runs, and requires each to get its status every time.
    pub fn during(&self, calls: &[(Call, u16)], clients: usize, work: impl FnOnce()) {
        let is_done = AtomicBool::new(false);
        let client = || {
            for port in self.ports.iter().cycle() {
                for (call, status) in calls {
                    assert_eq!(call.send(*port).status, *status, "{call:?}");
                }
                if is_done.load(Ordering::Relaxed) {
                    return;
                }
                std::thread::sleep(std::time::Duration::from_millis(2));
            }
        };
        std::thread::scope(|scope| {
            (0..clients).for_each(|_| drop(scope.spawn(client)));
            let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
            is_done.store(true, Ordering::Relaxed);
            result.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        });
    }

    pub fn start(config: Value) -> Self {
        Self::start_program(&PROGRAM, config)
    }

    pub fn start_program(program: &str, config: Value) -> Self {
        Self::start_with(Command::new(program).args(USUAL_OPTIONS), config)
    }

    pub fn start_with(command: &mut Command, mut config: Value) -> Self {
        let folder = tempfile::tempdir().unwrap();
        config["admin"] = json!({"address": loopback(0)});
        std::fs::write(folder.path().join("envoy.json"), config.to_string()).unwrap();
        command.arg("-c").arg(folder.path().join("envoy.json"));
        command.arg("--admin-address-path").arg(folder.path().join("admin"));
        command.args("--log-level error --file-flush-interval-msec 20".split(' '));
        let process = Arc::new(Process::start(command));
        let admin = process.wait_running("Envoy is ready", || {
            let address = std::fs::read_to_string(folder.path().join("admin")).ok()?;
            let port = address.rsplit(':').next()?.parse().ok()?;
            (get("/ready").send(port).status == 200).then_some(port)
        });
        let listed = get("/listeners").send(admin).body;
        let mut listeners: Vec<_> = listed.lines().collect();
        listeners.sort_unstable();
        let ports = listeners.iter().map(|line| line.rsplit(':').next().unwrap().parse().unwrap());
        Self { process, ports: ports.collect(), admin }
    }
}

pub fn loopback(port: u16) -> Value {
    json!({"socket_address": {"address": "127.0.0.1", "port_value": port}})
}

fn listener(raw_headers: bool, settings: &Value) -> Value {
    let filter = json!({
        "@type": format!("{TYPES}.filters.http.ext_authz.v3.ExtAuthz"),
        "transport_api_version": "V3",
        // The default of 200 ms would make a busy test machine look like a fault.
        "grpc_service": {"envoy_grpc": {"cluster_name": "cedargate"}, "timeout": "30s"},
        "encode_raw_headers": raw_headers,
    });
    let filter = super::changed(filter, settings.clone());
    let metadata = "%DYNAMIC_METADATA(envoy.filters.http.ext_authz)%";
    let manager = json!({
        "@type": format!("{TYPES}.filters.network.http_connection_manager.v3.HttpConnectionManager"),
        "stat_prefix": "ingress",
        "upgrade_configs": [{"upgrade_type": "websocket"}],
        "access_log": [{"name": "stdout", "typed_config": {
            "@type": format!("{TYPES}.access_loggers.stream.v3.StdoutAccessLog"),
            "log_format": {"json_format": {"metadata": metadata}},
        }}],
        "route_config": {"virtual_hosts": [
            {"name": "app", "domains": ["*"], "routes": [{"match": {"prefix": "/"}, "route": {"cluster": "app"}}]},
        ]},
        "http_filters": [
            {"name": "envoy.filters.http.ext_authz", "typed_config": filter},
            {"name": "router", "typed_config": {"@type": format!("{TYPES}.filters.http.router.v3.Router")}},
        ],
    });
    json!({
        "name": format!("raw_{raw_headers}"),
        "address": loopback(0),
        "filter_chains": [{"filters": [{"name": "http", "typed_config": manager}]}],
    })
}
