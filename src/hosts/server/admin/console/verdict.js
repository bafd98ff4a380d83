// A decision's outcome and its cause, in words.

import { h } from "./dom.js";
import { sentence } from "./format.js";
import { code } from "./widgets.js";

// A denial brings its own detail; an allow has only a reason.
const ALLOWED_BECAUSE = new Map([
  ["permitted", "A permit policy applies, and no forbid policy does."],
  ["authenticated", "The route needs only a valid credential."],
  ["public", "The route is public, so no policy was asked."],
  ["cors_preflight", "This is a CORS preflight, so no policy was asked."],
]);

/** @param {{ allowed: boolean, status?: number, reason?: string, detail?: string | null }} decision */
export function verdict({ allowed, status, reason = "", detail }) {
  return h(
    "div",
    { class: `verdict ${allowed ? "good" : "bad"}` },
    h(
      "div",
      { class: "row" },
      h("strong", {}, allowed ? "Allowed" : `Denied${status ? ` with ${status}` : ""}`),
      code(reason),
    ),
    h("p", {}, detail ? sentence(detail) : ALLOWED_BECAUSE.get(reason)),
  );
}
