// A form that asks how a request would be decided.

import { call } from "./api.js";
import { fill, h } from "./dom.js";
import { explanation } from "./explanation.js";
import { names } from "./format.js";
import { card, empty, field, form, input, select, valuesOf } from "./widgets.js";

/** @type {[string, string][]} */
const CREDENTIALS = [
  ["jwt", "JWT"],
  ["api_key", "API key"],
  ["opaque_token", "Opaque token"],
  ["session", "Session"],
  ["mtls", "Client certificate"],
  ["", "None (anonymous)"],
];

const CALLER_TEXTS = ["auth_method", "subject", "tenant", "issuer", "email", "acr", "auth_time", "azp", "act"];

/** @param {import("./types.js").View} view */
export function tryPage({ kept, signal }) {
  const values = kept.trial ?? { method: "GET", auth_method: "jwt" };
  const text = (/** @type {string} */ name, more = {}) => input({ name, value: values[name], ...more });
  const area = (/** @type {string} */ name, placeholder = "") =>
    Object.assign(h("textarea", { name, placeholder, rows: 2, spellcheck: "false" }), { value: values[name] ?? "" });
  const more = (/** @type {string} */ title, /** @type {Node[]} */ ...fields) =>
    h("details", {}, h("summary", {}, title), h("div", { class: "stack" }, ...fields));
  const side = (/** @type {Node[]} */ ...fields) => h("div", { class: "fields" }, ...fields);

  const credential = select(CREDENTIALS, { name: "auth_method", onchange: () => (caller.hidden = !credential.value) });
  credential.value = values.auth_method;
  const caller = h(
    "div",
    { class: "stack", hidden: !credential.value },
    side(field("Subject", text("subject", { placeholder: "someone" })), field("Caller's tenant", text("tenant"))),
    side(
      field("Roles", text("roles"), "Separated by commas."),
      field("Permissions", text("permissions"), "In the credential itself."),
    ),
    more(
      "More about the caller",
      side(field("Groups", text("groups")), field("Scopes", text("scopes"))),
      side(field("Issuer", text("issuer")), field("E-mail address", text("email"))),
      side(field("Login strength", text("acr"), "acr"), field("Login methods", text("amr"), "amr")),
      side(field("Client", text("azp"), "azp"), field("Acting party", text("act"), "act")),
      field("Signed in at", text("auth_time", { placeholder: "2026-01-31T09:00:00Z" })),
      field("Attributes", area("attributes", '{"environment": "production"}')),
    ),
  );
  const result = h("div", { class: "stack", "aria-live": "polite" });
  const showNothing = () =>
    fill(
      result,
      empty(
        "Nothing tried yet",
        "Describe a request and its caller. The bundle in force decides it, and nothing reaches the application.",
      ),
    );
  showNothing();

  const submit = async (/** @type {Record<string, string>} */ entered) => {
    try {
      fill(result, ...explanation(await call("explain", { body: trialOf(entered), signal })));
      result.scrollIntoView({ block: "nearest" });
    } catch (error) {
      // An earlier answer would pass for this request's.
      showNothing();
      throw error;
    }
  };
  const element = form(
    submit,
    h(
      "div",
      { class: "fields target" },
      field("Method", text("method", { required: true })),
      field("Path or URL", text("url", { required: true, placeholder: "/tasks/42" })),
    ),
    more(
      "Headers, body and address",
      field("Headers", area("headers", "content-type: application/json"), "One on each line."),
      field("Body", area("body")),
      field("Client address", text("client_address")),
    ),
    field("Credential", credential),
    caller,
    h("div", { class: "row" }, h("button", { class: "primary" }, "Decide")),
  );
  element.addEventListener("input", () => (kept.trial = valuesOf(element)));
  return h("div", { class: "pair try" }, card("Request", element), card("Result", result));
}

/** @param {Record<string, string>} values */
function trialOf(values) {
  const optional = (/** @type {string} */ name) => values[name].trim() || undefined;
  const caller = () => ({
    ...Object.fromEntries(CALLER_TEXTS.map((name) => [name, optional(name)])),
    ...Object.fromEntries(
      ["roles", "permissions", "groups", "scopes", "amr"].map((name) => [name, names(values[name])]),
    ),
    attributes: parseAttributes(optional("attributes")),
  });
  return {
    method: optional("method"),
    url: optional("url"),
    headers: parseHeaders(values.headers),
    body: values.body || undefined,
    client_address: optional("client_address"),
    caller: values.auth_method ? caller() : undefined,
  };
}

/** @param {string} text */
function parseHeaders(text) {
  const headers = new Map();
  for (const line of text.split("\n").filter((each) => each.trim())) {
    const [, name, value] = /^\s*([^\s:]+)\s*:(.*)$/s.exec(line) ?? [];
    if (!name) throw new Error(`Write the header "${line}" as name: value.`);
    if (headers.has(name.toLowerCase())) throw new Error(`The header "${name}" can be given only once.`);
    headers.set(name.toLowerCase(), value.trim());
  }
  return Object.fromEntries(headers);
}

/** @param {string | undefined} text */
function parseAttributes(text) {
  try {
    return text && JSON.parse(text);
  } catch {
    throw new Error("The attributes must be a JSON object.");
  }
}
