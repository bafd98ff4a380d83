//! The running product against a reference model of docs/tenants.md, through every entry point.

mod admin;
mod credential;
mod questions;
mod reference;
mod traffic;
mod world;

use std::collections::BTreeMap;

use fastrand::Rng;

use crate::support::*;
use credential::{Credential, Issuer, REGISTERED_ROLES};
use reference::{Answer, Placed, place};
use world::{Name, TASKS, TENANTS, World};

const MODES: [Name; 6] = ["enforce", "audit", "enforce", "audit_all", "enforce", "audit"];
const USUAL_CASES: usize = 6000;
const CASES_PER_WORLD: usize = 500;

/// One world, running.
struct Run<'w> {
    world: &'w World,
    stack: Stack,
    envoy: Connection,
    http: u16,
    /// The provider that acme has registered, its server, and the prefix of its users' ids.
    registered: (Realm, Realms, String),
    /// The key that bound tokens are for.
    client: Signer,
    /// One for each key.
    access_tokens: Vec<String>,
    /// Cases for `cedargate test`, each with its caller.
    test_cases: Vec<(Value, Value)>,
}

/// A credential, and the header that carries it.
#[derive(Debug)]
struct Sender {
    credential: Credential,
    header: (&'static str, String),
}

/// One permission on one task, perhaps in a named tenant.
#[derive(Clone, Copy, Debug)]
struct Access {
    permission: Name,
    task: Name,
    named: Option<Name>,
}

/// What a case covered: its entry point, and the status or answer that it got.
type Covered = (&'static str, u16);

#[test]
fn the_reference_model_agrees_with_every_entry_point() {
    let cases = std::env::var("MODEL_CASES").map_or(USUAL_CASES, |text| text.parse().unwrap());
    let mut covered = BTreeMap::<Covered, usize>::new();
    for seed in 0..cases.div_ceil(CASES_PER_WORLD) {
        let random = &mut Rng::with_seed(seed as u64);
        let world = World::random(random, MODES[seed % MODES.len()]);
        let mut run = Run::start(&world);
        for _ in 0..CASES_PER_WORLD {
            let sender = run.sender(random);
            let case = match random.u8(..27) {
                0..4 => run.rest(random, &sender),
                4..6 | 20..22 => run.other_style(random, &sender),
                22..24 => run.mcp(random, &sender),
                24 => run.bound_token(random),
                25..27 => run.search(random, &sender),
                6..11 => run.graphql(random, &sender),
                11..14 => run.authzen(random, &sender),
                14 => run.dry_run(random),
                _ => run.admin(random, &sender),
            };
            *covered.entry(case).or_default() += 1;
        }
        run.finish();
    }
    println!("{} cases agree: {covered:?}", covered.values().sum::<usize>());
    for (entry_point, _) in covered.keys() {
        let has = |wanted: &[u16]| wanted.iter().any(|s| covered.contains_key(&(entry_point, *s)));
        assert!(has(&[200, 201]) && has(&[403]), "{entry_point} needs both an allow and a denial");
    }
}

impl<'w> Run<'w> {
    fn start(world: &'w World) -> Self {
        let realms = Realms::start();
        let stack = Stack::with_manager(world.workspace(&realms.host), |manager| {
            let filters = manager["http_filters"].as_array_mut().unwrap();
            let ours =
                filters.iter_mut().find(|filter| filter["name"] == "envoy.filters.http.ext_authz");
            let body = json!({"max_request_bytes": 65536, "pack_as_bytes": true});
            ours.unwrap()["typed_config"]["with_request_body"] = body;
            let routes = manager["route_config"]["virtual_hosts"][0]["routes"].as_array_mut();
            routes
                .unwrap()
                .splice(..0, TENANTS.map(|org| Envoy::route_naming(&format!("/at/{org}"), org)));
        });
        let http = stack.gate.port_of("http");
        wait_for("the store", || {
            (get("/readyz").send(stack.gate.admin).status == 200).then_some(())
        });
        let exchange = |key: &Credential| {
            let id = key.subject;
            let form =
                format!("grant_type=client_credentials&client_id={id}&client_secret=apk_{id}_s");
            let call = post("/oauth/token").body("application/x-www-form-urlencoded", form);
            call.send(http).json()["access_token"].as_str().unwrap().to_owned()
        };
        let access_tokens = world.keys.iter().map(exchange).collect();
        let envoy = RUNTIME.block_on(Connection::open(stack.envoy.ports[0]));
        let (registered, client) =
            (register(&stack, realms), Signer::generate(&stack, "client", "ES256"));
        Self {
            world,
            stack,
            envoy,
            http,
            registered,
            client,
            access_tokens,
            test_cases: Vec::new(),
        }
    }

    fn token(&self, credential: &Credential, changes: Value) -> String {
        let (realm, claims) = (&self.registered.0, changed(credential.claims(), changes));
        match credential.issuer {
            Issuer::Registered => realm.token(changed(claims, json!({"iss": realm.issuer}))),
            _ => self.stack.token(claims),
        }
    }

    fn sender(&self, random: &mut Rng) -> Sender {
        let bearer = |token: &str| ("authorization", format!("Bearer {token}"));
        let position = random.usize(..self.world.keys.len());
        let key = self.world.keys[position].clone();
        let secret = format!("apk_{}_s", key.subject);
        match random.u8(..10) {
            0 if random.bool() => Sender { header: bearer(&secret), credential: key },
            0 => Sender { header: ("x-api-key", secret), credential: key },
            1 => Sender { header: bearer(&self.access_tokens[position]), credential: key },
            _ => {
                let credential = Credential::random_token(random, self.world);
                Sender { header: bearer(&self.token(&credential, json!({}))), credential }
            }
        }
    }

    #[track_caller]
    fn compare<T: PartialEq + std::fmt::Debug>(
        &self,
        got: T,
        expected: T,
        case: impl std::fmt::Debug,
    ) {
        assert_eq!(
            got, expected,
            "the product is left, the model right\n{case:#?}\n{:?}",
            self.world
        );
    }

    /// `test` and `replay` must see what the model, and so the server, saw.
    fn finish(self) {
        let (callers, cases): (BTreeMap<_, _>, Vec<_>) = (self.test_cases.into_iter().enumerate())
            .map(|(n, (caller, case))| {
                ((n.to_string(), caller), changed(case, json!({"caller": n.to_string()})))
            })
            .unzip();
        let file = json!({"version": 1, "callers": callers, "cases": cases});
        self.stack.send_via(false, &get("/welcome"));
        self.stack.write("decisions.log", self.stack.gate.process.stdout());
        self.stack.run("replay policies decisions.log").expect(0);
        self.stack.write("policies/tests/model.yaml", file.to_string());
        self.stack.run("test policies").expect(0);
    }
}

fn register(stack: &Stack, realms: Realms) -> (Realm, Realms, String) {
    let realm = realms.add(stack, "staff");
    let terms =
        json!({"issuer": realm.issuer, "audience": [AUDIENCE], "allowed_roles": REGISTERED_ROLES});
    let registrar = stack.token(json!({"sub": "registrar", "roles": REGISTERED_ROLES}));
    let call = post("/providers").bearer(&registrar).body("application/json", terms.to_string());
    let prefix = call.send(stack.gate.admin).json()["subject_prefix"].as_str().unwrap().to_owned();
    let call = get("/ext-authz/me").bearer(&realm.token(json!({})));
    wait_for("the provider", || {
        call.send(stack.gate.port_of("http")).header("x-user-id").map(drop)
    });
    (realm, realms, prefix)
}

impl Sender {
    fn signs(&self, call: Call) -> Call {
        call.header(self.header.0, &self.header.1)
    }
}

impl Access {
    fn random(random: &mut Rng) -> Self {
        Self {
            permission: one_of(random, &["tasks:read", "tasks:delete"]),
            task: one_of(random, &TASKS),
            named: (random.u8(..4) > 0).then(|| one_of(random, &TENANTS)),
        }
    }

    /// The caller in this access's tenant, and what the policies answer. None is a 401.
    fn expected<'w>(
        self,
        world: &'w World,
        caller: &'w Credential,
    ) -> Option<(Placed<'w>, Answer)> {
        let listed = (self.task == "listed").then_some("globex");
        let placed = place(world, caller, self.named.or(listed))?;
        let answer = match listed.is_none_or(|tenant| placed.tenant == Some(tenant)) {
            true => placed.answer(self.permission, Some(self.task), false, caller.session()),
            false => Answer::Deny,
        };
        Some((placed, answer))
    }

    fn request_line(self) -> (&'static str, String) {
        let prefix = self.named.map(|tenant| format!("/orgs/{tenant}")).unwrap_or_default();
        let method = if self.permission == "tasks:read" { "GET" } else { "DELETE" };
        (method, format!("{prefix}/tasks/{}", self.task))
    }
}
