// Why one logged decision came out as it did.

import { MAY, call } from "./api.js";
import { policyBlock } from "./cedar.js";
import { h } from "./dom.js";
import { duration } from "./format.js";
import { verdict } from "./verdict.js";
import { badge, button, chips, code, facts, loader, notice, openDialog } from "./widgets.js";

/** @import { Bundle, Decision, View } from "./types.js" */

/** @param {Decision} line */
export function outcomeBadge({ outcome, enforced, status = 0 }) {
  if (outcome === "allow") return badge("allow", "good");
  return enforced === false ? badge("would deny", "warn") : badge(`deny ${status || ""}`, "bad");
}

/** @param {Decision} line */
export const callerOf = (line) => line.subject ?? (line.api_key_id && `key ${line.api_key_id}`);

/** @param {View} view @param {Decision} line */
export function openDecision(view, line) {
  const accesses = line.accesses?.map(({ permission, id, field }) =>
    [permission, id && `on ${id}`, field && `for ${field}`].filter(Boolean).join(" "),
  );
  const retry = () => {
    view.kept.trial = trialOf(line);
    location.hash = "#try";
  };
  return openDialog(
    "Decision",
    "drawer",
    view.signal,
    verdict({ ...line, allowed: line.outcome === "allow" }),
    line.enforced === false && notice("warn", "Audit mode let this request through."),
    line.cross_tenant && notice("plain", "The caller acted in a tenant that is not its own."),
    ...(line.policies?.length
      ? [h("h3", {}, "Deciding policies"), decidingPolicies(view, line.policies, line.revision)]
      : []),
    h("h3", {}, "Request"),
    facts({
      Request: code(`${line.method ?? ""} ${line.path ?? ""}`),
      Host: line.host,
      Route: code(line.route),
      Runs: chips(line.operations),
      "Asks for": chips(accesses),
      "Denied for": code(line.field),
      "Acts in": line.tenant,
      Time: line.time,
      Took: duration(line.duration_us),
      Revision: code(line.revision),
      "Request id": code(line.request_id),
      "Trace id": code(line.trace_id),
    }),
    h("h3", {}, "Caller"),
    facts({
      Identity: callerOf(line) ?? (line.auth_method ? "Not shown" : "None"),
      Credential: line.auth_method,
      Issuer: line.issuer,
      Tenant: line.caller_tenant,
      Roles: chips(line.roles),
      Permissions: chips(line.permissions),
      Groups: chips(line.groups),
      Scopes: chips(line.scopes),
      "Login strength": line.acr,
      "Login methods": chips(line.amr),
      "Signed in at": line.auth_time,
      Client: line.azp,
      "Acting party": line.act,
      Address: line.client_address,
    }),
    h("details", {}, h("summary", {}, "Log line"), h("pre", { class: "source" }, JSON.stringify(line, null, 2))),
    view.may(MAY.readBundle) && h("div", { class: "row" }, button("Try a request like this", retry)),
  );
}

/** @param {View} view @param {string[]} ids @param {string | undefined} revision */
function decidingPolicies(view, ids, revision) {
  if (!view.may(MAY.readBundle)) {
    return h(
      "div",
      { class: "stack" },
      chips(ids),
      h("p", { class: "muted" }, "Reading their text needs ", code(MAY.readBundle), "."),
    );
  }
  const draw = (/** @type {Bundle} */ bundle) => [
    revision &&
      bundle.revision !== revision &&
      notice("warn", "The bundle has changed since this decision. This is the text in force now."),
    ...ids.map((id) => {
      const policy = bundle.policies.find((each) => each.id === id);
      return policy ? policyBlock(policy) : h("p", {}, code(id), " is not in the bundle in force.");
    }),
  ];
  return loader(() => call("bundle", { signal: view.signal }), draw).element;
}

/** The form's values, as far as a log line has them.
 * @param {Decision} line */
function trialOf(line) {
  const listed = (/** @type {string[]} */ names = []) => names.join(", ");
  return {
    method: line.method ?? "GET",
    url: (line.host ? `http://${line.host}` : "") + (line.path ?? "/"),
    client_address: line.client_address ?? "",
    auth_method: line.auth_method ?? "",
    subject: line.subject ?? line.api_key_id ?? "",
    tenant: line.caller_tenant ?? "",
    issuer: line.issuer ?? "",
    roles: listed(line.roles),
    permissions: listed(line.permissions),
    groups: listed(line.groups),
    scopes: listed(line.scopes),
    acr: line.acr ?? "",
    amr: listed(line.amr),
    auth_time: line.auth_time ?? "",
    azp: line.azp ?? "",
    act: line.act ?? "",
  };
}
