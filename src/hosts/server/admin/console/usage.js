// The parts of a usage report, for a tenant or for one key.

import { h } from "./dom.js";
import { count, duration, share } from "./format.js";
import { muted, table } from "./widgets.js";

/** @import { Usage, UsageRow } from "./types.js" */
/** @typedef {import("./widgets.js").Column<UsageRow>} Column */

/** @type {Column} */
export const REQUESTS = { title: "Requests", class: "number", cell: (row) => count(row.requests) };
/** @type {Column} */
export const DENIED = { title: "Denied", class: "number", cell: (row) => share(row.denied, row.requests) };

/** @param {Usage} usage */
export function totals({ summary, days }) {
  const tile = (/** @type {string[]} */ ...[name, value, note]) =>
    h(
      "div",
      { class: "card tile", role: "group", "aria-label": name },
      muted(name),
      h("strong", {}, value),
      muted(note),
    );
  const { requests, denied, responses } = summary;
  const answers = Object.entries(responses);
  const sum = (/** @type {typeof answers} */ some) => some.reduce((total, [, number]) => total + number, 0);
  const failed = share(sum(answers.filter(([status]) => Number(status) >= 500)), sum(answers));
  return h(
    "div",
    { class: "tiles" },
    tile("Requests", count(requests), days === 1 ? "today (UTC)" : `in ${days} days`),
    tile("Allowed", count(requests - denied), `${share(requests - denied, requests)} of requests`),
    tile("Denied", count(denied), `${share(denied, requests)} of requests`),
    tile("Check time", duration(summary.mean_check_us), "mean"),
    // Only Envoy's access log tells of the application's answers.
    answers.length > 0 && tile("Application time", duration(summary.mean_response_us), `mean; ${failed} were 5xx`),
  );
}

/** @param {Column[]} names @param {Column[]} figures @param {UsageRow[]} rows @param {number} [first] */
export function breakdown(names, figures, rows, first) {
  const named = names.map((column, index) => ({
    ...column,
    cell: (/** @type {UsageRow} */ row) => (row.others ? index === 0 && muted("All others") : column.cell(row)),
  }));
  return table([...named, ...figures], rows, first);
}
