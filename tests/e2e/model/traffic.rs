//! Requests for the application: through Envoy, forward auth and Envoy's HTTP mode.

use super::reference::{Position, is_revoked_somewhere};
use super::world::MCP_URL;
use super::*;
use crate::mapping::messages;

/// The status, and for an allow `x-tenant-id` and `x-user-roles`.
#[derive(Debug, PartialEq)]
struct Outcome(u16, String, Vec<String>);

/// What the engine makes of a request, before audit mode has its say.
enum Verdict<'w> {
    Allow(Option<Placed<'w>>),
    Unauthenticated,
    Denied(Placed<'w>, Answer),
    /// A 403 before the tenant was known, on a path that has a route or on one that has none.
    Unmapped {
        has_route: bool,
    },
}

impl Outcome {
    fn denial(status: u16) -> Self {
        Self(status, String::new(), Vec::new())
    }

    fn allow(identity: Option<Placed>) -> Self {
        let tenant = identity.as_ref().and_then(|placed| placed.tenant).unwrap_or_default();
        let roles = identity.iter().flat_map(|placed| &placed.announced);
        Self(200, tenant.to_owned(), roles.map(|role| (*role).to_owned()).collect())
    }

    fn read(reply: &Reply, header: impl Fn(&str) -> String) -> Self {
        if reply.status != 200 {
            return Self::denial(reply.status);
        }
        let mut roles =
            Vec::from_iter(header("x-user-roles").split_terminator(',').map(str::to_owned));
        roles.sort();
        Self(200, header("x-tenant-id"), roles)
    }
}

impl<'w> Verdict<'w> {
    fn of(expected: Option<(Placed<'w>, Answer)>) -> Self {
        match expected {
            None => Self::Unauthenticated,
            Some((placed, Answer::Allow)) => Self::Allow(Some(placed)),
            Some((placed, answer)) => Self::Denied(placed, answer),
        }
    }

    /// docs/roll-out.md.
    fn in_mode(self, world: &World, caller: &Credential) -> Outcome {
        let at_home = || place(world, caller, None);
        let let_through = |identity: Option<Placed>, needs_credential: bool| match identity {
            None if needs_credential && world.mode == "audit" => Outcome::denial(401),
            identity => Outcome::allow(identity),
        };
        match (self, world.mode) {
            (Self::Allow(identity), _) => Outcome::allow(identity),
            (Self::Unauthenticated, "audit_all") => Outcome::allow(None),
            (Self::Unauthenticated, _) => Outcome::denial(401),
            (Self::Denied(_, answer), "enforce") => Outcome::denial(answer.status()),
            (_, "enforce") => Outcome::denial(403),
            (Self::Denied(placed, _), _) if placed.position == Position::Outside => {
                let_through(at_home(), true)
            }
            (Self::Denied(placed, _), _) => Outcome::allow(Some(placed)),
            (Self::Unmapped { has_route }, _) => {
                let_through(at_home().filter(|_| !is_revoked_somewhere(world, caller)), has_route)
            }
        }
    }
}

impl Run<'_> {
    pub fn rest(&self, random: &mut Rng, sender: &Sender) -> Covered {
        let (world, caller, access) = (self.world, &sender.credential, Access::random(random));
        let at_home = place(world, caller, None);
        let ((method, path), verdict) = match random.u8(..12) {
            0 => (
                ("GET", "/me".to_owned()),
                Verdict::of(at_home.map(|placed| (placed, Answer::Allow))),
            ),
            1 => (("GET", "/welcome".to_owned()), Verdict::Allow(at_home)),
            2 => (("GET", "/unmapped".to_owned()), Verdict::Unmapped { has_route: false }),
            _ => (access.request_line(), Verdict::of(access.expected(world, caller))),
        };
        let from_http = |call: Call| {
            let reply = sender.signs(call).send(self.http);
            Outcome::read(&reply, |name| reply.header(name).unwrap_or_default().to_owned())
        };
        let (entry_point, got) = match random.u8(..6) {
            0 => ("HTTP mode", from_http(call(method, &format!("/ext-authz{path}")))),
            1 => {
                let forwarded = get("/forward-auth")
                    .header("x-forwarded-method", method)
                    .header("x-forwarded-host", "api.test")
                    .header("x-forwarded-uri", &path);
                ("forward auth", from_http(forwarded))
            }
            _ => ("Envoy", self.through_envoy(sender.signs(call(method, &path)))),
        };
        let case = (entry_point, method, &path, sender);
        self.compare(&got, &verdict.in_mode(world, caller), case);
        (entry_point, got.0)
    }

    /// The same access as in [`Self::rest`], asked for in one of the other ways.
    pub fn other_style(&self, random: &mut Rng, sender: &Sender) -> Covered {
        let (world, caller, access) = (self.world, &sender.credential, Access::random(random));
        let (task, action) = (access.task, access.permission.replace("tasks:", ""));
        let org = access.named.map(|tenant| format!("org={tenant}")).unwrap_or_default();
        let (by_query, by_body) =
            (format!("/v2/{task}.json?do={action}&{org}"), format!("/v3/{action}"));
        let node = json!({"query": format!("{{ node(id: {task:?}) {{ title }} }}")}).to_string();
        let json = json!({"task": {"id": task}, "org": access.named}).to_string();
        let form = format!("task[id]={task}&{org}");
        let mut expected = access.expected(world, caller);
        let call = match random.u8(..9) {
            6 if action == "read" => get(&format!("/at/{}/{task}", access.named.unwrap_or("any"))),
            7 if action == "read" => {
                let org = access.named.map(|org| messages::field(1, org)).unwrap_or_default();
                let message = [org, messages::field(2, messages::field(1, task))].concat();
                messages::web(messages::framed(&message))
            }
            8 if action == "read" => {
                let has_login = caller.session().has_gold_login;
                expected = expected
                    .map(|(placed, answer)| (placed, answer.and(has_login, Answer::StepUp)));
                get(&format!("/v4/{task}?{org}"))
            }
            0 => post(&format!("/v1/{task}:{action}?{org}")),
            1 => post(&by_query),
            2 => post(&by_query).header("x-http-method-override", "PUT"),
            3 if action == "read" => post(&format!("/relay?{org}")).body("application/json", node),
            4 => {
                let call = post(&by_body).header("content-length", form.len().to_string());
                call.body("application/x-www-form-urlencoded", form)
            }
            _ => post(&by_body).body("application/json", json),
        };
        let got = self.through_envoy(sender.signs(call.clone()));
        self.compare(&got, &Verdict::of(expected).in_mode(world, caller), (call, sender));
        ("other styles", got.0)
    }

    /// A tool or a resource. Only a key, or a token for this endpoint, is taken.
    pub fn mcp(&self, random: &mut Rng, sender: &Sender) -> Covered {
        let (world, caller, access) = (self.world, &sender.credential, Access::random(random));
        let (method, params) = match (access.permission.replace("tasks:", ""), access.named) {
            (action, Some(org)) if action == "read" && random.bool() => {
                ("resources/read", json!({"uri": format!("tasks://all/{org}/{}", access.task)}))
            }
            (action, org) => (
                "tools/call",
                json!({"name": action, "arguments": {"id": access.task, "org": org}}),
            ),
        };
        let body = json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
        let call = post("/mcp").body("application/json", body.to_string());
        let (call, is_taken) = match caller.is_token && random.u8(..8) > 0 {
            true => {
                let token = self.token(caller, json!({"aud": MCP_URL}));
                (call.bearer(&token), caller.issuer != Issuer::Registered)
            }
            false => (sender.signs(call), sender.header.1.contains("apk_")),
        };
        let got = self.through_envoy(call);
        let verdict = Verdict::of(access.expected(world, caller).filter(|_| is_taken));
        self.compare(&got, &verdict.in_mode(world, caller), (body, is_taken, sender));
        ("MCP", got.0)
    }

    /// A DPoP token with its proof, with a proof for another request, or as a bearer token.
    pub fn bound_token(&self, random: &mut Rng) -> Covered {
        let (world, caller) = (self.world, &Credential::random_token(random, self.world));
        let access = Access::random(random);
        let (method, path) = access.request_line();
        let token = self.token(caller, json!({"cnf": {"jkt": self.client.jwk["kid"]}}));
        let with_proof_for = |proved: &str| {
            let proof =
                self.client.dpop_proof(&token, method, &format!("https://api.test{proved}"));
            call(method, &path)
                .header("authorization", format!("DPoP {token}"))
                .header("dpop", proof)
        };
        let (call, is_taken) = match random.u8(..6) {
            0 => (call(method, &path).bearer(&token), false),
            1 => (with_proof_for("/me"), false),
            _ => (with_proof_for(&path), caller.issuer != Issuer::Registered),
        };
        let got = self.through_envoy(call.clone());
        let verdict = Verdict::of(access.expected(world, caller).filter(|_| is_taken));
        self.compare(&got, &verdict.in_mode(world, caller), (method, &path, is_taken, caller));
        ("DPoP", got.0)
    }

    /// A field with a permission, batched with one that has none.
    pub fn graphql(&self, random: &mut Rng, sender: &Sender) -> Covered {
        let (world, caller, access) = (self.world, &sender.credential, Access::random(random));
        let field = match access.permission {
            "tasks:read" => "query { task",
            _ => "mutation { deleteTask",
        };
        let checked = format!("{field}(id: {:?}, org: {}) }}", access.task, json!(access.named));
        let other = one_of(
            random,
            &[
                "{ version }",
                "{ me }",
                "mutation { rename }",
                "mutation { signUp }",
                "{ unmapped }",
            ],
        );
        let expected = access.expected(world, caller).map(|(placed, answer)| {
            let may_read = placed.position == Position::Member || placed.own_roles_hold;
            let may_run =
                other == "{ version }" || placed.is_at_home() || (other == "{ me }" && may_read);
            (placed, answer.and(may_run, Answer::Deny))
        });
        let verdict = match other {
            "{ unmapped }" => Verdict::Unmapped { has_route: true },
            _ => Verdict::of(expected),
        };
        let mut batch = [json!({"query": checked}), json!({"query": other})];
        random.shuffle(&mut batch);
        let body = json!(batch).to_string();
        let got =
            self.through_envoy(sender.signs(post("/graphql").body("application/json", &*body)));
        self.compare(&got, &verdict.in_mode(world, caller), (body, sender));
        ("GraphQL", got.0)
    }

    fn through_envoy(&self, call: Call) -> Outcome {
        let reply = RUNTIME.block_on(self.envoy.send(&call));
        Outcome::read(&reply, |name| reply.upstream(name).concat())
    }
}
