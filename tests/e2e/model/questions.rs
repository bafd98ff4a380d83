//! Questions that send no request on: AuthZEN, `/explain` and `cedargate test`.

use super::world::OPERATOR;
use super::*;

impl Run<'_> {
    /// A `false` counts as a 403.
    pub fn authzen(&self, random: &mut Rng, sender: &Sender) -> Covered {
        let (access, caller) = (Access::random(random), &sender.credential);
        let is_key = !caller.is_token;
        let about = if random.bool() { caller.clone() } else { caller.clone().described() };
        let id = about.id().replace("registered::", &self.registered.2);
        let mut subject = json!({"type": if is_key { "api_key" } else { "user" }, "id": id});
        let asks_itself = if is_key { random.bool() } else { about.is_token };
        if !asks_itself && !is_key {
            subject["properties"] = about.description();
        }
        let properties = changed(json!({}), json!({"tenant": access.named}));
        let body = json!({
            "subject": subject,
            "action": {"name": access.permission},
            "resource": {"type": "tasks", "id": access.task, "properties": properties},
        });
        let call = post("/access/v1/evaluation").body("application/json", body.to_string());
        let call = if asks_itself { sender.signs(call) } else { call.api_key(OPERATOR) };
        let reply = call.send(self.http);
        let got = match reply.status {
            200 if reply.json()["decision"] == false => 403,
            status => status,
        };
        let expected = match access.expected(self.world, &about) {
            _ if asks_itself && place(self.world, caller, None).is_none() => 401,
            Some((_, Answer::Allow)) => 200,
            _ => 403,
        };
        self.compare(got, expected, (&body, sender));
        (if asks_itself { "AuthZEN about oneself" } else { "AuthZEN about another" }, got)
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
