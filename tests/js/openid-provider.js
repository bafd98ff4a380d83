// A real OpenID provider over https. Prints its port, then each request's path.
// Argument: a folder with server.pem, server.key and NAME/private.pem for each signing key. In it,
// `keys` names the published keys (the first signs), and `outage` makes every answer a 503.
import { createPrivateKey } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";
import Provider from "oidc-provider";

const folder = process.argv[2];
const read = (name) => readFileSync(join(folder, name), "utf8");
const client = (id, secret) => ({
  client_id: id,
  client_secret: secret,
  grant_types: ["client_credentials"],
  redirect_uris: [],
  response_types: [],
});

function provider(issuer, keyNames) {
  const jwk = (name) => ({ ...createPrivateKey(read(`${name}/private.pem`)).export({ format: "jwk" }), kid: name });
  return new Provider(issuer, {
    clients: [client("worker", "worker-secret"), client("cedargate", "a secret: with+odd&characters")],
    jwks: { keys: keyNames.split(" ").map(jwk) },
    extraTokenClaims: () => ({ tenant: "acme" }),
    ttl: { ClientCredentials: 600 },
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      introspection: { enabled: true, allowedPolicy: () => true },
      revocation: { enabled: true },
      resourceIndicators: {
        enabled: true,
        // The resource urn:AUDIENCE:FORMAT chooses what kind of token is issued.
        getResourceServerInfo: (_, resource) => {
          const [, audience, accessTokenFormat] = resource.split(":");
          return { audience, accessTokenFormat, scope: "tasks:list tasks:create" };
        },
      },
    },
  }).callback();
}

const byKeys = new Map();
const server = createServer({ cert: read("server.pem"), key: read("server.key") }, (request, response) => {
  console.log(request.url);
  if (existsSync(join(folder, "outage"))) return response.writeHead(503).end();
  const keys = read("keys");
  if (!byKeys.has(keys)) byKeys.set(keys, provider(`https://127.0.0.1:${server.address().port}`, keys));
  return byKeys.get(keys)(request, response);
});
server.listen(0, "127.0.0.1", () => console.log(server.address().port));
