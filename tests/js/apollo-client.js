// Drives Apollo Client against URL as a viewer who may also upload. Arguments: URL TOKEN LABEL.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { ApolloClient, HttpLink, InMemoryCache, gql } from "@apollo/client";
import { BatchHttpLink } from "@apollo/client/link/batch-http";
import { PersistedQueryLink } from "@apollo/client/link/persisted-queries";
import { buildClientSchema, getIntrospectionQuery } from "graphql";

const [uri, token, label] = process.argv.slice(2);
const headers = { authorization: `Bearer ${token}` };

/** Each request as "METHOD" followed by "text" or "hash" for each of its operations. */
const sent = [];
function recordingFetch(url, options) {
  const body = options.body ? JSON.parse(options.body) : Object.fromEntries(new URL(url).searchParams);
  sent.push([options.method, ...[body].flat().map((call) => (call.query ? "text" : "hash"))].join(" "));
  return fetch(url, options);
}

const transport = { uri, headers, fetch: recordingFetch };
const sha256 = (query) => createHash("sha256").update(query).digest("hex");
const persisted = (options) => new PersistedQueryLink({ sha256, ...options });
const clientFor = (link) =>
  new ApolloClient({ link, cache: new InMemoryCache(), defaultOptions: { query: { fetchPolicy: "no-cache" } } });

async function read(client, name, id) {
  const query = gql(`query ${name}${label}($id: ID!) { task(id: $id) { ...Shown } } fragment Shown on Task { id title }`);
  const { data } = await client.query({ query, variables: { id } });
  assert.deepEqual([data.task.id, data.task.title], [id, "in acme"]);
}

function isDenialOf(field) {
  return (error) => {
    assert.equal(error.statusCode, 403);
    assert.deepEqual(JSON.parse(error.bodyText).errors[0].extensions, { code: "FORBIDDEN", field });
    return true;
  };
}

const overGet = clientFor(persisted({ useGETForHashedQueries: true }).concat(new HttpLink(transport)));
await read(overGet, "Get", "1");
await read(overGet, "Get", "2");
assert.deepEqual(sent.splice(0), ["GET hash", "POST text", "GET hash"]);

const batching = clientFor(persisted().concat(new BatchHttpLink({ ...transport, batchMax: 2, batchInterval: 30_000 })));
await Promise.all([read(batching, "A", "1"), read(batching, "B", "2")]);
await Promise.all([read(batching, "A", "3"), read(batching, "B", "4")]);
assert.deepEqual(sent.splice(0), ["POST hash hash", "POST text text", "POST hash hash"]);

const cancel = gql("mutation { cancelTask(id: 1) { id } }");
await Promise.all(
  [read(batching, "A", "5"), batching.mutate({ mutation: cancel })].map((attempt) =>
    assert.rejects(attempt, isDenialOf("Mutation.cancelTask")),
  ),
);
await assert.rejects(overGet.query({ query: gql("{ task(id: 1) { owner { apiKeys } } }") }), isDenialOf("User.apiKeys"));

const form = new FormData();
form.set("operations", JSON.stringify({ query: "mutation ($f: Upload!) { attach(file: $f) }", variables: { f: null } }));
form.set("map", JSON.stringify({ 1: ["variables.f"] }));
form.set("1", new Blob(["héllo"]), 'my "notes"; v2.txt');
assert.deepEqual(await (await fetch(uri, { method: "POST", headers, body: form })).json(), { data: { attach: "héllo" } });

// With these options, the query is the one that GraphiQL sends.
const everything = { specifiedByUrl: true, directiveIsRepeatable: true, schemaDescription: true, inputValueDeprecation: true };
const introspection = await fetch(uri, {
  method: "POST",
  headers: { ...headers, "content-type": "application/json" },
  body: JSON.stringify({ query: getIntrospectionQuery(everything), operationName: "IntrospectionQuery" }),
});
assert.ok(buildClientSchema((await introspection.json()).data).getType("Task"));

// The batching link leaves its timer running.
process.exit(0);
