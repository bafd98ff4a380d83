// oidc-provider as an MCP client meets it, with dynamic registration and resource indicators. Prints its port.
// The user `ada` is an admin of acme who agrees to everything. A client named `agent` acts in her name.
import { once } from "node:events";
import { createServer } from "node:http";
import Provider from "oidc-provider";

const SCOPES = ["tasks", "payments"];
const server = createServer();
await once(server.listen(0, "127.0.0.1"), "listening");

const provider = new Provider(`http://127.0.0.1:${server.address().port}`, {
  scopes: ["offline_access", ...SCOPES],
  // Clients register with the scopes of their first challenge, which must not be all that they can ever get.
  extraClientMetadata: { properties: ["scope"], validator: (_, _name, _value, metadata) => delete metadata.scope },
  findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
  extraTokenClaims: ({ oidc }) => ({
    tenant: "acme",
    roles: ["admin"],
    act: oidc.client.clientName === "agent" ? { sub: "helper" } : undefined,
  }),
  features: {
    devInteractions: { enabled: false },
    registration: { enabled: true },
    resourceIndicators: {
      enabled: true,
      getResourceServerInfo: (_, audience) => ({ audience, accessTokenFormat: "jwt", scope: SCOPES.join(" ") }),
    },
  },
});

async function interact(request, response) {
  const { params } = await provider.interactionDetails(request, response);
  const grant = new provider.Grant({ accountId: "ada", clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  grant.addResourceScope(params.resource, params.scope);
  const result = { login: { accountId: "ada" }, consent: { grantId: await grant.save() } };
  await provider.interactionFinished(request, response, result);
}

const serve = provider.callback();
server.on("request", (request, response) => (request.url.startsWith("/interaction/") ? interact : serve)(request, response));
console.log(server.address().port);
