// What the two read-only pages share: the bundle in force, behind a filter.

import { call } from "./api.js";
import { fill, h } from "./dom.js";
import { code, loader, search } from "./widgets.js";

/** @import { Bundle, View } from "./types.js" */

/**
 * @param {View} view @param {string} label
 * @param {(bundle: Bundle, query: string) => import("./dom.js").Child[]} draw
 */
export function bundlePage(view, label, draw) {
  let [redraw, revision] = [() => {}, ""];
  const [query, note] = [search(label, () => redraw()), h("span", { class: "muted tally" })];
  const { element, refresh } = loader(
    () => call("bundle", { signal: view.signal }),
    (/** @type {Bundle} */ bundle) => {
      const list = h("div", { class: "stack" });
      [redraw, revision] = [() => fill(list, ...draw(bundle, query.value)), bundle.revision];
      fill(note, "Read-only, at revision ", code(revision.slice(0, 12)));
      redraw();
      return [list];
    },
  );
  view.onRefresh(() => view.session.revision === revision || refresh());
  return h("div", { class: "stack" }, h("div", { class: "row" }, query, note), element);
}
