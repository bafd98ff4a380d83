// An official client that knows only the endpoint's URL, as an agent. Prints the protocol that it spoke.
// Arguments: URL, and `first`, `second` or `second-auto` for the SDK and its mode.
import assert from "node:assert/strict";
import * as second from "@modelcontextprotocol/client";
import { UnauthorizedError } from "@modelcontextprotocol/sdk/client/auth.js";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";

const [url, kind] = process.argv.slice(2);
const sdk = kind === "first" ? { Client, StreamableHTTPClientTransport, UnauthorizedError } : second;
const CALLBACK = "http://127.0.0.1/callback";

const saved = {};
const consents = [];
const authProvider = {
  redirectUrl: CALLBACK,
  clientMetadata: { client_name: "agent", redirect_uris: [CALLBACK], token_endpoint_auth_method: "none" },
  clientInformation: () => saved.client,
  saveClientInformation: (client) => (saved.client = client),
  tokens: () => saved.tokens,
  saveTokens: (tokens) => (saved.tokens = tokens),
  codeVerifier: () => saved.verifier,
  saveCodeVerifier: (verifier) => (saved.verifier = verifier),
  discoveryState: () => saved.discovery,
  saveDiscoveryState: (state) => (saved.discovery = state),
  redirectToAuthorization: (page) => (saved.page = page),
};

/** Plays the browser, and returns the parameters that the provider sends it back with. */
async function visit(page) {
  consents.push(page.searchParams.get("scope"));
  const cookies = new Map();
  while (!page.href.startsWith(CALLBACK)) {
    const response = await fetch(page, { redirect: "manual", headers: { cookie: [...cookies.values()].join("; ") } });
    for (const line of response.headers.getSetCookie()) cookies.set(line.split("=")[0], line.split(";")[0]);
    page = new URL(response.headers.get("location") ?? assert.fail(await response.text()), page);
  }
  return page.searchParams;
}

let [client, transport] = [];
/** The SDK has sent the user to the provider when it throws. The host finishes that, and tries again. */
async function signingIn(attempt) {
  try {
    return await attempt();
  } catch (error) {
    if (!(error instanceof sdk.UnauthorizedError)) throw error;
    const answer = await visit(saved.page);
    await transport.finishAuth(kind === "first" ? (answer.get("code") ?? assert.fail(`${answer}`)) : answer);
    return attempt();
  }
}

await signingIn(() => {
  transport = new sdk.StreamableHTTPClientTransport(new URL(url), { authProvider });
  client = new sdk.Client({ name: "test", version: "1" }, kind === "second-auto" ? { versionNegotiation: { mode: "auto" } } : {});
  return client.connect(transport);
});
const call = async (name, values) => (await client.callTool({ name, arguments: values })).content[0].text;
const denied = (what) => (error) => error.message.includes(`Not permitted: ${what}.`) || assert.fail(error);
const task = { org: "acme", id: "42" };

assert.equal((await client.listTools()).tools.length, 4);
assert.equal(await call("get_task", task), "ran tool get_task");
await assert.rejects(call("get_task", { org: "glöbex", id: "42" }), denied("tool get_task"));
await assert.rejects(call("delete_task", task), denied("tool delete_task"));
await assert.rejects(call("drop_database", {}), denied("tool drop_database"));
await assert.rejects(call("refund", { amount: 101 }), denied("tool refund"));
assert.deepEqual(consents, ["tasks"]);
assert.equal(await signingIn(() => call("refund", { amount: 100 })), "ran tool refund");
assert.deepEqual(consents, ["tasks", "tasks payments"]);

await client.readResource({ uri: "tasks://acme/42" });
await assert.rejects(client.readResource({ uri: "tasks://globex/42" }), denied("resource tasks://{org}/{id}"));
await client.getPrompt({ name: "summarize", arguments: {} });
await assert.rejects(client.getPrompt({ name: "leak", arguments: {} }), denied("prompt leak"));
const complete = (org) =>
  client.complete({
    ref: { type: "ref/resource", uri: "tasks://{org}/{id}" },
    argument: { name: "id", value: "4" },
    context: { arguments: { org } },
  });
assert.deepEqual((await complete("acme")).completion.values, ["42"]);
await assert.rejects(complete("globex"), denied("resource tasks://{org}/{id}"));
if (transport.protocolVersion === "2026-07-28") {
  await (await client.listen({ toolsListChanged: true, resourceSubscriptions: ["tasks://acme/42"] })).close();
  await assert.rejects(client.listen({ resourceSubscriptions: ["tasks://globex/42"] }), denied("resource tasks://{org}/{id}"));
} else {
  await client.ping();
  await transport.terminateSession();
}
console.log(transport.protocolVersion);
await client.close();
