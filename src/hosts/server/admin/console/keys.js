// One tenant's stored API keys.

import { MAY, call } from "./api.js";
import { fill, h } from "./dom.js";
import { count, matches, moment } from "./format.js";
import { openCreate, openRevoke } from "./key-changes.js";
import { grantsOf, openKey, statusBadge } from "./key-detail.js";
import { button, code, empty, loader, muted, search, table } from "./widgets.js";

/** @import { Key, Usage, View } from "./types.js" */

/** @param {View} view */
export function keysPage(view) {
  // Keys are always of one tenant, so with none picked they are of the viewer's own.
  const [tenant, signal] = [view.tenant || view.session.tenant, view.signal];
  if (!tenant)
    return h(
      "div",
      { class: "card" },
      empty(
        "No tenant is in view",
        view.session.cross_tenant
          ? "Enter a tenant above to see its keys."
          : "Keys belong to a tenant, and your credential names none.",
      ),
    );
  let drawList = () => {};
  const query = search("Filter by name, id, role or status", () => drawList());

  const get = async () => {
    const options = { query: { tenant: view.session.cross_tenant ? tenant : undefined }, signal };
    // The keys can be managed even where usage is off or out of reach.
    const usage = view.may(MAY.readUsage) ? call("usage", options).catch(() => null) : null;
    return { keys: (await call("keys", options)).keys, usage: await usage };
  };
  const draw = (/** @type {{ keys: Key[], usage: Usage | null }} */ { keys, usage }) => {
    const list = h("div", { class: "card" });
    const newestFirst = [...keys].sort((a, b) => Date.parse(b.created_at ?? "") - Date.parse(a.created_at ?? "") || 0);
    drawList = () => {
      const found = newestFirst.filter((key) =>
        matches(query.value, [key.name, key.id, key.status, key.roles, key.permissions]),
      );
      if (found.length) fill(list, table(columns(usage), found));
      else if (keys.length) fill(list, empty("No key matches", "Change the filter to see more."));
      else
        fill(
          list,
          empty("No API keys yet", "A key lets a machine call your API. Keys from a key file are not listed here."),
        );
    };
    drawList();
    return [list];
  };
  const { element, load } = loader(get, draw);

  /** @param {Usage | null} usage @returns {import("./widgets.js").Column<Key>[]} */
  const columns = (usage) => {
    const requests = new Map(usage?.api_keys?.map((row) => [row.api_key_id, row.requests]));
    // A key without a row may be among "all others".
    const unlisted = usage?.api_keys?.some((row) => row.others) ? null : "0";
    const used = (/** @type {Key} */ { id }) => (requests.has(id) ? count(requests.get(id) ?? 0) : unlisted);
    const revoked = async () => {
      await load();
      // The button that had the focus is gone.
      query.focus();
    };
    const revoke = (/** @type {Key} */ key) =>
      key.status !== "revoked" &&
      view.may(MAY.revokeKeys) &&
      button("Revoke", () => openRevoke(view, key, revoked), {
        class: "quiet danger",
        "aria-label": `Revoke ${key.name ?? key.id}`,
      });
    return [
      {
        title: "Key",
        cell: (key) =>
          h(
            "div",
            { class: "lines" },
            button(key.name ?? "Unnamed", () => openKey(view, tenant, key), { class: "link" }),
            muted(code(key.id)),
          ),
      },
      { title: "Status", cell: statusBadge },
      { title: "Grants", class: "optional", cell: grantsOf },
      ...(usage ? [{ title: `Requests, ${usage.days} days`, class: "whole optional", cell: used }] : []),
      { title: "Last used", class: "whole optional", cell: (key) => key.last_used_at && moment(key.last_used_at) },
      {
        title: "Expires",
        class: "whole optional",
        cell: (key) => (key.expires_at ? moment(key.expires_at) : muted("Never")),
      },
      { title: "Actions", class: "number", cell: revoke },
    ];
  };

  if (view.may(MAY.createKeys))
    view.actions.append(button("Create key", () => openCreate(view, tenant, load), { class: "primary" }));
  const hint = view.session.cross_tenant && !view.tenant && ". Enter another tenant above to see its keys.";
  const scope = h("span", { class: "muted tally" }, "Keys of ", h("strong", {}, tenant), hint);
  return h("div", { class: "stack" }, h("div", { class: "row" }, query, scope), element);
}
