// Checks a JSON list of Envoy Gateway and Gateway API resources against their schemas.
import { readFileSync } from "node:fs";
import { SecurityPolicy } from "@kubernetes-models/envoy-gateway/gateway.envoyproxy.io/v1alpha1/SecurityPolicy";
import { ReferenceGrant } from "@kubernetes-models/gateway-api/gateway.networking.k8s.io/v1beta1/ReferenceGrant";

const models = { SecurityPolicy, ReferenceGrant };

// The schemas let unknown fields pass, but only a field that they know can have the wrong type.
function requireKnown(object, validate) {
  for (const [name, value] of Object.entries(object)) {
    object[name] = typeof value === "boolean" ? [] : true;
    let isKnown = false;
    try {
      validate();
    } catch {
      isKnown = true;
    }
    object[name] = value;
    if (!isKnown) throw new Error(`unknown field: ${name}`);
    if (typeof value === "object") requireKnown(value, validate);
  }
}

for (const resource of JSON.parse(readFileSync(process.argv[2], "utf8"))) {
  const validate = () => new models[resource.kind](resource).validate();
  validate();
  requireKnown(resource.spec, validate);
}
