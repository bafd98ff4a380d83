// Traffic over time, and what is in force.

import { MAY, call } from "./api.js";
import { checkTimeChart, requestsChart } from "./chart.js";
import { h } from "./dom.js";
import { counted } from "./format.js";
import { statusPanel } from "./status.js";
import { DENIED, REQUESTS, breakdown, totals } from "./usage.js";
import { button, card, code, empty, loader, missing, muted, select } from "./widgets.js";

/** @import { Usage, UsageRow, View } from "./types.js" */
/** @import { Column } from "./usage.js" */

const FIRST_ROWS = 6;

/** @param {View} view */
export function overviewPage(view) {
  const traffic = view.may(MAY.readUsage) ? trafficPanel(view) : h("div", { class: "card" }, missing(MAY.readUsage));
  return h("div", { class: "stack" }, statusPanel(view), traffic);
}

/** @param {View} view */
function trafficPanel(view) {
  const { tenant, signal, kept } = view;
  const onchange = () => {
    kept.days = period.value;
    void load();
  };
  const period = select(
    [
      ["7", "Last 7 days"],
      ["30", "Last 30 days"],
      ["90", "Last 90 days"],
    ],
    { "aria-label": "Period", onchange },
  );
  period.value = kept.days ?? "30";
  view.actions.append(period);
  const { element, load, refresh } = loader(
    () => call("usage", { query: { tenant, days: kept.days }, signal }),
    (/** @type {Usage} */ usage) => {
      // The server's own default is shorter where fewer days are kept.
      const days = String(usage.days);
      if (![...period.options].some(({ value }) => value === days))
        period.add(new Option(`Last ${counted(usage.days, "day")}`, days));
      period.value = days;
      return report(view, usage);
    },
  );
  view.onRefresh(refresh);
  return element;
}

/** @param {View} view @param {Usage} usage */
function report(view, usage) {
  if (usage.summary.requests === 0) {
    const advice =
      "Send a request through your proxy, and it is counted here. Other sidecars' counts arrive as they write to the store.";
    return [h("div", { class: "card" }, empty("No requests in this period", advice))];
  }
  /** @param {string} title @param {UsageRow[] | undefined} rows @param {Column[]} names @param {Column[]} figures @param {string} none */
  const top = (title, rows, names, figures, none) =>
    rows && card(title, rows.length ? breakdown(names, figures, rows, FIRST_ROWS) : h("p", { class: "muted" }, none));
  /** @type {Record<string, Column>} */
  const { route, reason, key, tenant } = {
    route: { title: "Route", cell: (row) => code(row.route) || muted("No route") },
    reason: { title: "Reason", class: "whole", cell: (row) => row.reason },
    key: { title: "Key", cell: (row) => code(row.api_key_id) },
    tenant: {
      title: "Tenant",
      cell: ({ tenant: name }) =>
        name ? button(name, () => view.pickTenant(name), { class: "link" }) : muted("No tenant"),
    },
  };
  const figures = [REQUESTS, DENIED];
  return [
    totals(usage),
    h(
      "div",
      { class: "pair" },
      card("Requests by day", requestsChart(usage.daily)),
      card("Mean check time", checkTimeChart(usage.daily)),
    ),
    h(
      "div",
      { class: "pair" },
      top("Top denials", usage.top_denials, [reason, route], [REQUESTS], "Nothing was denied."),
      top("Busiest routes", usage.routes, [route], figures, "No route was used."),
      top("Busiest tenants", usage.tenants, [tenant], figures, "No tenant made a request."),
      top("Busiest API keys", usage.api_keys, usage.tenants ? [key, tenant] : [key], figures, "No API key was used."),
    ),
  ];
}
