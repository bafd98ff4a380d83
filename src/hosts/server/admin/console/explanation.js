// The steps of a tried request, down to each policy's clauses.

import { cedarSource, effectBadge } from "./cedar.js";
import { h } from "./dom.js";
import { sentence } from "./format.js";
import { verdict } from "./verdict.js";
import { badge, code, facts, inParts, muted, notice, prose } from "./widgets.js";

/** @import { Access, Finding, Steps } from "./types.js" */

const FIRST_FINDINGS = 12;

/** @param {Steps} steps */
export function explanation(steps) {
  const { identity } = steps;
  const headers = Object.entries(steps.headers).map(([name, value]) => `${name}: ${value}`);
  return [
    verdict(steps),
    ...steps.notes.map((note) => notice("plain", prose(sentence(note)))),
    facts({
      Request: code(steps.request),
      Route: code(steps.route) || "None",
      Caller: identity ? `${identity.subject}, by ${identity.auth_method}` : "None",
      "Acts in": steps.tenant,
    }),
    ...steps.accesses.map(accessStep),
    ...(headers.length
      ? [h("h3", {}, "The application would get"), h("pre", { class: "source" }, headers.join("\n"))]
      : []),
  ];
}

/** @param {Access} access */
function accessStep({ permission, field, allowed, cedar }) {
  const outcome =
    allowed === null ? badge("not evaluated") : allowed ? badge("allowed", "good") : badge("denied", "bad");
  const title = h("h3", { class: "row" }, code(permission), field && muted(`for ${field}`), outcome);
  if (!cedar) return title;
  // A forbid outweighs every permit, so it comes first.
  const applying = cedar.policies.filter(({ applies }) => applies).sort((a, b) => a.effect.localeCompare(b.effect));
  const isPermitted = applying.some(({ effect }) => effect === "permit");
  const findings = [...applying, ...cedar.policies.filter(({ applies }) => !applies && !isPermitted)];
  const list = h("div", { class: "stack" });
  const question = facts({
    Principal: code(cedar.principal),
    Action: code(cedar.action),
    Resource: code(cedar.resource),
    Context: code(cedar.context),
  });
  return h(
    "div",
    { class: "stack" },
    title,
    findings.length ? list : h("p", { class: "muted" }, "No permit policy covers this action."),
    inParts(list, findings, findingBlock, FIRST_FINDINGS),
    h("details", {}, h("summary", {}, "What Cedar was asked"), question),
  );
}

/** @param {Finding} finding */
function findingBlock({ id, place, effect, applies, because }) {
  const title = [
    applies ? effectBadge(effect) : badge(effect),
    h("strong", {}, id),
    applies ? "applies" : "would need",
    muted(place),
  ];
  return h(
    "article",
    { class: "policy" },
    h("div", { class: "row" }, ...title.map((part) => h("span", {}, part))),
    because.length > 0 && cedarSource(because),
  );
}
