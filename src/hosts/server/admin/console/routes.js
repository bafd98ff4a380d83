// The routes in force, and what each asks for.

import { bundlePage } from "./bundle.js";
import { h } from "./dom.js";
import { matches } from "./format.js";
import { badge, chips, code, empty, muted, table } from "./widgets.js";

/** @type {import("./widgets.js").Column<import("./types.js").Route>[]} */
const COLUMNS = [
  { title: "Route", class: "route", cell: ({ route }) => code(route) },
  {
    title: "Needs",
    cell: (route) => (route.public ? badge("public", "warn") : chips(route.permissions) || muted("A valid credential")),
  },
  {
    title: "Acts in",
    class: "whole optional",
    cell: (route) => !route.public && (route.names_tenant ? "The tenant it names" : muted("The caller's tenant")),
  },
];

/** An MCP endpoint has a row for each of its tools and other operations.
 * @param {import("./types.js").Route} route */
const rowsOf = (route) =>
  route.operations.length
    ? route.operations.map(({ name, ...needs }) => ({ ...route, ...needs, route: `${route.route} ${name}` }))
    : [route];

/** @param {import("./types.js").View} view */
export const routesPage = (view) =>
  bundlePage(view, "Filter by route or permission", ({ routes }, query) => {
    const found = routes.flatMap(rowsOf).filter((route) =>
      matches(query, [route.route, route.permissions, route.public ? "public" : ""]),
    );
    return [
      h(
        "div",
        { class: "card" },
        found.length ? table(COLUMNS, found) : empty("No route matches", "A request that matches no route is denied."),
      ),
    ];
  });
