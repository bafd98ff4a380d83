// The policies and roles in force.

import { bundlePage } from "./bundle.js";
import { policyBlock } from "./cedar.js";
import { h } from "./dom.js";
import { matches } from "./format.js";
import { badge, card, chips, empty, inParts, table } from "./widgets.js";

const FIRST_POLICIES = 50;

/** @type {import("./widgets.js").Column<import("./types.js").Role>[]} */
const ROLE = [
  {
    title: "Role",
    cell: (role) => h("div", { class: "lines" }, role.name, role.cross_tenant && badge("cross-tenant", "warn")),
  },
  { title: "Inherits", cell: (role) => chips(role.inherits.filter((name) => name !== role.name)) },
];

/** @param {import("./types.js").View} view */
export const policiesPage = (view) =>
  bundlePage(view, "Filter by id, file or text", ({ policies, roles }, query) => {
    const found = policies.filter(({ id, file, text }) => matches(query, [id, file, text]));
    const list = h("div", { class: "stack" });
    const more = inParts(list, found, policyBlock, FIRST_POLICIES);
    return [
      h(
        "div",
        { class: "pair policies" },
        card(
          "Cedar policies",
          found.length ? list : empty("No policy matches", "What no policy permits is denied."),
          more,
        ),
        card("Roles", roles.length ? table(ROLE, roles) : h("p", { class: "muted" }, "The bundle declares no roles.")),
      ),
    ];
  });
