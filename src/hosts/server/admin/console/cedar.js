// Shows a Cedar policy, coloured.

import { h } from "./dom.js";
import { badge, muted } from "./widgets.js";

const TOKEN = /("(?:[^"\\]|\\.)*"|\/\/.*|@\w+|\b(?:permit|forbid|when|unless|in|is|has|like|if|then|else)\b)/;
const KINDS = new Map([
  ['"', "string"],
  ["/", "comment"],
  ["@", "comment"],
]);

/** @param {string} effect */
export const effectBadge = (effect) => badge(effect, effect === "forbid" ? "bad" : "good");

/** Each line is a block, so that a long one wraps with an indent.
 * @param {string[]} lines */
export function cedarSource(lines) {
  // Splitting on a group leaves the tokens at the odd places.
  const colour = (/** @type {string} */ part, /** @type {number} */ index) =>
    index % 2 ? h("span", { class: KINDS.get(part[0]) ?? "keyword" }, part) : part;
  return h(
    "pre",
    { class: "source" },
    ...lines.map((line) => h("span", { class: "line" }, ...`${line}\n`.split(TOKEN).map(colour))),
  );
}

/** @param {import("./types.js").Policy} policy */
export function policyBlock({ id, effect, file, text }) {
  return h(
    "article",
    { class: "policy" },
    h("div", { class: "row" }, effectBadge(effect), h("strong", {}, id), muted(file)),
    cedarSource((text ?? "").split("\n")),
  );
}
