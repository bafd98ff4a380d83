use std::process::Command;

use tonic_health::pb::health_check_response::ServingStatus;

use super::*;
use crate::serving::grpc_health;

#[test]
fn sigterm_fails_readiness_and_keeps_answering_while_ctrl_c_stops_at_once() {
    let workspace = workspace();
    workspace.configure(|config| config["drain_time"] = "1h".into());
    let stack = Stack::start(workspace);
    stack.gate.process.signal("TERM");
    stack.gate.process.wait_for_log("draining");
    assert_eq!(
        ["/healthz", "/readyz"].map(|path| get(path).send(stack.gate.admin).status),
        [200, 503]
    );
    assert_eq!(grpc_health(&stack.gate, ""), ServingStatus::NotServing);
    stack.allow(&get("/health"));
    stack.deny(&get("/tasks"), 401, "no_credential");
    stack.gate.process.signal("INT");
    assert!(wait_for("the exit", || stack.gate.process.exit_status()).success());
}

#[test]
fn a_check_in_flight_at_the_end_of_the_drain_is_answered_and_logged() {
    let (asked, was_asked) = std::sync::mpsc::channel();
    let provider = application::serve(move |_| {
        asked.send(()).unwrap();
        async {
            tokio::time::sleep(std::time::Duration::from_secs(2)).await;
            let identity = json!({"sub": "alice", "tenant": "acme", "roles": ["viewer"]});
            http::Response::new(http_body_util::BodyExt::boxed(http_body_util::Full::from(
                identity.to_string(),
            )))
        }
    });
    let workspace = workspace();
    workspace.configure(|config| {
        config["drain_time"] = "0s".into();
        config["sessions"] = json!([{"name": "slow", "cookie": "sid", "url": format!("http://127.0.0.1:{provider}/"), "call": {"timeout": "8s"}}]);
    });
    let stack = Stack::start(workspace);
    std::thread::scope(|scope| {
        let slow = scope.spawn(|| stack.send_via(false, &get("/tasks").header("cookie", "sid=1")));
        was_asked.recv_timeout(std::time::Duration::from_secs(60)).unwrap();
        stack.gate.process.signal("TERM");
        let (reply, line) = slow.join().unwrap();
        assert_eq!((reply.status, &line["outcome"]), (200, &json!("allow")));
    });
    assert!(wait_for("the exit", || stack.gate.process.exit_status()).success());
}

#[test]
fn a_rolling_restart_of_two_replicas_under_load_fails_no_request() {
    let (workspace, ports) = (workspace(), [(); 2].map(|()| free_port()));
    workspace.configure(|config| config["listen"]["grpc"] = "127.0.0.1:${PORT}".into());
    let start = |port: u16| Gate::start_with(workspace.command().env("PORT", port.to_string()));
    let mut replicas = ports.map(start);
    let [mut cluster, other] = replicas
        .each_ref()
        .map(|gate| Envoy::on_loopback(&page("deploy/envoy/replicas-cluster.yaml"), &gate.grpc));
    cluster["load_assignment"]["endpoints"][0]["lb_endpoints"]
        .as_array_mut()
        .unwrap()
        .push(other["load_assignment"]["endpoints"][0]["lb_endpoints"][0].clone());
    let mut config = Envoy::config(&replicas[0].grpc, *application::PORT, &json!({}));
    config["static_resources"]["clusters"][0] = cluster;
    let envoy = Envoy::start(config);
    let both_are_healthy = || {
        wait_for("two healthy replicas", || {
            let listed = get("/clusters").send(envoy.admin).body;
            let healthy = listed.lines().filter(|line| {
                line.starts_with("cedargate::") && line.ends_with("health_flags::healthy")
            });
            (healthy.count() == 2).then_some(())
        })
    };
    both_are_healthy();
    let calls = [(get("/tasks").api_key("apk_ci7_secret"), 200), (get("/tasks"), 401)];
    envoy.during(&calls, 4, || {
        for (replica, port) in replicas.iter_mut().zip(ports) {
            replica.process.signal("TERM");
            assert!(wait_for("the exit", || replica.process.exit_status()).success());
            assert!(replica.decisions().len() > 1);
            *replica = start(port);
            both_are_healthy();
        }
    });
}

#[test]
fn worker_threads_follow_the_cores_that_the_process_may_use() {
    let workspace = workspace();
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let allowed = status.split_once("Cpus_allowed_list:").unwrap().1.trim_start();
    let mut confined = Command::new("taskset");
    confined.args([
        "-c",
        allowed.split([',', '-', '\n']).next().unwrap(),
        env!("CARGO_BIN_EXE_cedargate"),
    ]);
    let cores = std::thread::available_parallelism().unwrap().get();
    for (mut command, workers) in [(confined, 1), (workspace.command(), cores)] {
        let gate = Gate::start_with(command.current_dir(workspace.path("")));
        assert!(gate.process.wait_for_log("starting").ends_with(&format!("workers={workers}")));
        assert_eq!(get("/readyz").send(gate.admin).status, 200);
    }
}
