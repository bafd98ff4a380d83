//! Questions that send no request on: AuthZEN, `/explain` and `cedargate test`.

use super::reference::Names;
use super::world::OPERATOR;
use super::*;

/// Whom an AuthZEN call is about. The operator asks, unless the subject does so itself.
struct Subject<'s> {
    sender: &'s Sender,
    about: Credential,
    asks_itself: bool,
    json: Value,
}

impl Run<'_> {
    /// A `false` counts as a 403.
    pub fn authzen(&self, random: &mut Rng, sender: &Sender) -> Covered {
        let (access, subject) = (Access::random(random), self.subject(random, sender));
        let (method, path) = access.request_line();
        let (entry_point, action, resource) = match (random.u8(..3), subject.asks_itself) {
            (0, _) => ("AuthZEN about a route", method, json!({"type": "route", "id": path})),
            (_, true) => ("AuthZEN about oneself", access.permission, access.resource()),
            (_, false) => ("AuthZEN about another", access.permission, access.resource()),
        };
        let body = json!({"action": {"name": action}, "resource": resource});
        let Some(answer) = self.ask("evaluation", &subject, &body) else {
            return (entry_point, 401);
        };
        let is_allowed = self.allows(&subject, access);
        self.compare(&answer["decision"], &json!(is_allowed), (&body, &subject.json, sender));
        (entry_point, if is_allowed { 200 } else { 403 })
    }

    /// A search that finds nothing counts as a 403.
    pub fn search(&self, random: &mut Rng, sender: &Sender) -> Covered {
        let (mut access, subject) = (Access::random(random), self.subject(random, sender));
        let for_actions = random.bool();
        let entry_point = if for_actions { "action search" } else { "resource search" };
        let (endpoint, body) = if for_actions {
            ("search/action", json!({"resource": access.resource()}))
        } else {
            access.named = access.named.filter(|_| !subject.asks_itself);
            let resource = changed(access.resource(), json!({"id": null}));
            (
                "search/resource",
                json!({"action": {"name": access.permission}, "resource": resource}),
            )
        };
        let Some(answer) = self.ask(endpoint, &subject, &body) else { return (entry_point, 401) };
        let is_found = |key: &str, name: Name| {
            answer["results"].as_array().unwrap().iter().any(|result| result[key] == name)
        };
        let (got, expected): (Names, Names) = if for_actions {
            let all = ["tasks:read", "tasks:delete"].into_iter();
            let allows = |permission| self.allows(&subject, Access { permission, ..access });
            (
                all.clone().filter(|name| is_found("name", &name["tasks:".len()..])).collect(),
                all.filter(|name| allows(name)).collect(),
            )
        } else {
            let got = Names::from_iter(TASKS.into_iter().filter(|task| is_found("id", task)));
            // Only a caller who may search for anyone finds the tasks that links merely mention.
            let is_candidate = |task: &Name| {
                *task == "listed"
                    || (self.world.links_task(task) && (!subject.asks_itself || got.contains(task)))
            };
            let allows = |task| self.allows(&subject, Access { task, ..access });
            let expected = TASKS.into_iter().filter(is_candidate).filter(|t| allows(t)).collect();
            (got, expected)
        };
        self.compare(&got, &expected, (&body, &subject.json, sender));
        (entry_point, if got.is_empty() { 403 } else { 200 })
    }

    fn subject<'s>(&self, random: &mut Rng, sender: &'s Sender) -> Subject<'s> {
        let caller = &sender.credential;
        let is_key = !caller.is_token;
        let about = if random.bool() { caller.clone() } else { caller.clone().described() };
        let id = about.id().replace("registered::", &self.registered.2);
        let mut json = json!({"type": if is_key { "api_key" } else { "user" }, "id": id});
        let asks_itself = if is_key { random.bool() } else { about.is_token };
        if !asks_itself && !is_key {
            json["properties"] = about.description();
        }
        Subject { sender, about, asks_itself, json }
    }

    /// None if the asker's credential is refused, as the model says that it must be.
    fn ask(&self, endpoint: &str, subject: &Subject, body: &Value) -> Option<Value> {
        let Subject { sender, asks_itself, .. } = *subject;
        let body = changed(body.clone(), json!({"subject": subject.json}));
        let call =
            post(&format!("/access/v1/{endpoint}")).body("application/json", body.to_string());
        let call = if asks_itself { sender.signs(call) } else { call.api_key(OPERATOR) };
        let reply = call.send(self.http);
        let is_refused = asks_itself && place(self.world, &sender.credential, None).is_none();
        self.compare(reply.status, if is_refused { 401 } else { 200 }, (&body, sender));
        (!is_refused).then(|| reply.json())
    }

    fn allows(&self, subject: &Subject, access: Access) -> bool {
        matches!(access.expected(self.world, &subject.about), Some((_, Answer::Allow)))
    }

    pub fn dry_run(&mut self, random: &mut Rng) -> Covered {
        let caller = Credential::random_token(random, self.world).described();
        let access = Access::random(random);
        let (method, url) = access.request_line();
        let expected = access.expected(self.world, &caller).unwrap().1.status();

        let described = changed(caller.description(), json!({"subject": caller.id()}));
        let body = json!({"method": method, "url": url, "caller": described});
        let call = post("/explain").api_key(OPERATOR).body("application/json", body.to_string());
        self.compare(&call.send(self.stack.gate.admin).json()["status"], &json!(expected), body);
        let case = json!({"request": format!("{method} {url}"), "expect": expected});
        self.test_cases.push((described, case));
        ("explain and test", expected)
    }
}

impl Access {
    fn resource(self) -> Value {
        let properties = changed(json!({}), json!({"tenant": self.named}));
        json!({"type": "tasks", "id": self.task, "properties": properties})
    }
}
