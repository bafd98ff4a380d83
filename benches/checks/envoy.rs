//! Requests through a real Envoy, which answers them itself once they are allowed.

use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::time::Duration;

use serde_json::{Value, json};

use crate::bundles::Fixture;
use crate::direct::with_tokens;
use crate::load::{self, Pace, Script};
use crate::report::{ROUNDS, Series, heading};
use crate::servers::{Cores, Process, Server, wait_until};
use crate::traffic::{AUDIENCE, CALLERS, ISSUER, key_set};

const TYPES: &str = "type.googleapis.com/envoy.extensions";
const SPELL: Duration = Duration::from_secs(2);

pub fn run(fixture: &Fixture) {
    let (noop, gate) = (Server::noop(None), Server::cedargate(fixture, "small", Cores::Own));
    let calls = with_tokens(fixture);
    let (checked, unchecked) =
        (Script::of_requests(&calls), Script::of_requests(&calls).all_allowed());
    let cases = [
        ("no-op ext_authz", start(&[ext_authz()], noop.port), &unchecked, Some(&noop)),
        ("cedargate", start(&[ext_authz()], gate.port), &checked, Some(&gate)),
        ("Envoy's jwt_authn and rbac", start(&own_filters(fixture), noop.port), &unchecked, None),
        ("no authorization", start(&[], noop.port), &unchecked, None),
    ];
    let warm =
        cases.each_ref().map(|(_, (_, port), script, _)| load::run(*port, script, Pace::Once));
    let half = (warm[0].per_second() / 2.0).round();
    let mut figures = cases.each_ref().map(|_| <[Series; 4]>::default());
    for _ in 0..ROUNDS {
        for ((_, (_, port), script, sidecar), [rate, p50, p99, cpu]) in
            cases.iter().zip(&mut figures)
        {
            let flat = match sidecar {
                Some(sidecar) => {
                    let (run, each) = sidecar.measure_through(*port, script, Pace::Flat(SPELL));
                    cpu.0.push(each);
                    run
                }
                None => load::run(*port, script, Pace::Flat(SPELL)),
            };
            rate.0.push(flat.per_second());
            let steady = load::run(*port, script, Pace::Steady(half, SPELL));
            p50.0.push(steady.percentile_us(50));
            p99.0.push(steady.percentile_us(99));
        }
    }
    let at_half = format!("At {half}/s: p50 µs");
    heading(&[
        "Case",
        "Sidecar's CPU µs",
        "Ratio",
        "Requests/s",
        "Ratio",
        &at_half,
        "p99 µs",
        "Ratio",
    ]);
    let [base_rate, _, base_p99, base_cpu] = &figures[0];
    for ((name, .., sidecar), [rate, p50, p99, cpu]) in cases.iter().zip(&figures) {
        let cpu = match sidecar {
            Some(_) => format!("{:.1} | {}", cpu.median(), cpu.relative_to(base_cpu).with_range(2)),
            None => "|".to_owned(),
        };
        let [rate_ratio, p99_ratio] = [rate.relative_to(base_rate), p99.relative_to(base_p99)]
            .map(|ratio| ratio.with_range(2));
        let [rate, p50, p99] = [rate, p50, p99].map(Series::median);
        println!(
            "| {name} | {cpu} | {rate:.0} | {rate_ratio} | {p50:.0} | {p99:.0} | {p99_ratio} |"
        );
    }
}

fn filter(kind: &str, mut settings: Value) -> Value {
    settings["@type"] = format!("{TYPES}.filters.{kind}").into();
    json!({"name": kind, "typed_config": settings})
}

fn ext_authz() -> Value {
    let service = json!({"envoy_grpc": {"cluster_name": "authorizer"}, "timeout": "10s"});
    filter(
        "http.ext_authz.v3.ExtAuthz",
        json!({"grpc_service": service, "status_on_error": {"code": 503}}),
    )
}

/// These check the token and a role. They cannot compare the path's tenant with the token's.
fn own_filters(fixture: &Fixture) -> [Value; 2] {
    let claims = [("x-user-id", "sub"), ("x-user-email", "email"), ("x-tenant-id", "tenant")];
    let provider = json!({
        "issuer": ISSUER, "audiences": [AUDIENCE], "local_jwks": {"inline_string": key_set(&fixture.signer.keys(1))},
        "forward": true, "payload_in_metadata": "claims", "jwt_cache_config": {"jwt_cache_size": CALLERS * 2},
        "claim_to_headers": claims.map(|(header, claim)| json!({"header_name": header, "claim_name": claim})),
    });
    let rules = json!([{"match": {"prefix": "/"}, "requires": {"provider_name": "main"}}]);
    let viewer = json!({"sourced_metadata": {"metadata_matcher": {
        "filter": "envoy.filters.http.jwt_authn", "path": [{"key": "claims"}, {"key": "roles"}],
        "value": {"list_match": {"one_of": {"string_match": {"exact": "viewer"}}}},
    }}});
    let policy = json!({"permissions": [{"url_path": {"path": {"prefix": "/orgs/"}}}], "principals": [viewer]});
    [
        filter(
            "http.jwt_authn.v3.JwtAuthentication",
            json!({"providers": {"main": provider}, "rules": rules}),
        ),
        filter("http.rbac.v3.RBAC", json!({"rules": {"policies": {"viewer": policy}}})),
    ]
}

fn start(filters: &[Value], authorizer: u16) -> (Process, u16) {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let address =
        |port: u16| json!({"socket_address": {"address": "127.0.0.1", "port_value": port}});
    let route = json!({"match": {"prefix": "/"}, "direct_response": {"status": 200}});
    let manager = filter(
        "network.http_connection_manager.v3.HttpConnectionManager",
        json!({
            "stat_prefix": "in",
            "route_config": {"virtual_hosts": [{"name": "all", "domains": ["*"], "routes": [route]}]},
            "local_reply_config": {"body_format": {"text_format_source": {"inline_string": "%RESPONSE_CODE% %REQ(x-tenant-id)%"}}},
            "http_filters": ([filters, &[filter("http.router.v3.Router", json!({}))]].concat()),
        }),
    );
    let config = json!({"static_resources": {
        "listeners": [{"address": address(port), "filter_chains": [{"filters": [manager]}]}],
        "clusters": [{
            "name": "authorizer",
            "typed_extension_protocol_options": {"envoy.extensions.upstreams.http.v3.HttpProtocolOptions": {
                "@type": format!("{TYPES}.upstreams.http.v3.HttpProtocolOptions"),
                "explicit_http_config": {"http2_protocol_options": {}},
            }},
            "load_assignment": {"cluster_name": "authorizer", "endpoints": [{"lb_endpoints": [{"endpoint": {"address": address(authorizer)}}]}]},
        }],
    }});
    let mut command = Command::new(std::env::var_os("ENVOY").unwrap_or("envoy".into()));
    command
        .args("--concurrency 1 --disable-hot-restart --log-level error --config-yaml".split(' '));
    let process = Process(command.arg(config.to_string()).spawn().unwrap());
    wait_until(|| TcpStream::connect(("127.0.0.1", port)).is_ok());
    (process, port)
}
