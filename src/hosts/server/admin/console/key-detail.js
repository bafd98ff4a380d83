// One key's terms and usage.

import { MAY, call } from "./api.js";
import { requestsChart } from "./chart.js";
import { h } from "./dom.js";
import { count, counted, moment } from "./format.js";
import { REQUESTS, breakdown, totals } from "./usage.js";
import { badge, chips, code, empty, facts, loader, missing, muted, openDialog } from "./widgets.js";

/** @import { Key, Usage, View } from "./types.js" */

/** @type {import("./usage.js").Column[]} */
const CALL = [
  { title: "Route", cell: (row) => code(row.route) || muted(`${row.method ?? ""} (no route)`) },
  { title: "Result", class: "whole", cell: (row) => [row.status, row.error].filter(Boolean).join(" ") || "allowed" },
  { title: "From", class: "whole", cell: (row) => row.client_address },
];

/** @param {Key} key */
export const statusBadge = ({ status }) =>
  badge(status, status === "active" ? "good" : status === "expired" ? "warn" : "plain");

/** @param {Key} key */
export const grantsOf = ({ roles = [], permissions = [] }) => chips([...roles, ...permissions]);

/** @param {View} view @param {string} tenant @param {Key} key */
export function openKey(view, tenant, key) {
  const { per_minute, per_hour } = key.rate_limit ?? {};
  const limits = [per_minute && `${count(per_minute)} a minute`, per_hour && `${count(per_hour)} an hour`];
  const query = { tenant: view.session.cross_tenant ? tenant : undefined };
  const get = () => call(`usage/keys/${encodeURIComponent(key.id)}`, { query, signal: view.signal });
  const draw = (/** @type {Usage} */ usage) =>
    usage.summary.requests
      ? [totals(usage), requestsChart(usage.daily), breakdown(CALL, [REQUESTS], usage.calls ?? [], 20)]
      : [empty("Not used lately", `This key has made no request in ${counted(usage.days, "day")}.`)];
  openDialog(
    key.name ?? key.id,
    "drawer",
    view.signal,
    facts({
      Id: code(key.id),
      Status: statusBadge(key),
      Tenant: tenant,
      Grants: grantsOf(key) || "None",
      "Rate limit": limits.filter(Boolean).join(", ") || "None of its own",
      Created: moment(key.created_at),
      Expires: key.expires_at ? moment(key.expires_at) : "Never",
    }),
    h("h3", {}, "Usage"),
    view.may(MAY.readUsage) ? loader(get, draw).element : missing(MAY.readUsage),
  );
}
