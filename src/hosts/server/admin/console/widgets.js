// The parts that pages share.

import { fill, h } from "./dom.js";
import { NONE, count, sentence } from "./format.js";

/** @import { Attributes, Child } from "./dom.js" */

/**
 * @template R
 * @typedef {{ title: string, cell: (row: R) => Child, class?: string }} Column
 */

let lastId = 0;
const newId = () => `part-${++lastId}`;

/** @param {Child} text */
export const code = (text) => text && h("code", {}, text);

/** The server's messages put names between backticks.
 * @param {string} text */
export const prose = (text) =>
  h("span", {}, ...text.split(/`([^`]+)`/).map((part, index) => (index % 2 ? code(part) : part)));

/** @param {Child} text */
export const muted = (text) => h("span", { class: "muted" }, text);

/** @param {string} text @param {"good" | "bad" | "warn" | "plain"} tone */
export const badge = (text, tone = "plain") => h("span", { class: `badge ${tone}` }, text);

/** @param {string[] | null | undefined} names */
export const chips = (names) => !!names?.length && h("span", { class: "chips" }, ...names.map(code));

/** @param {string} label @param {() => unknown} onclick @param {Attributes} more */
export const button = (label, onclick, more = {}) => h("button", { type: "button", onclick, ...more }, label);

/** @param {string} title @param {Child[]} children */
export function card(title, ...children) {
  const id = newId();
  return h("section", { class: "card", "aria-labelledby": id }, h("h2", { id }, title), ...children);
}

/** @param {string} title @param {Child[]} advice */
export const empty = (title, ...advice) => h("div", { class: "empty" }, h("strong", {}, title), h("p", {}, ...advice));

/** @param {"good" | "bad" | "warn" | "plain"} tone @param {Child[]} children */
export const notice = (tone, ...children) =>
  h("div", { class: `notice ${tone}`, role: tone === "bad" && "alert" }, ...children);

/** @param {unknown} error */
export const messageOf = (error) => sentence(error instanceof Error ? error.message : String(error));

/** @param {unknown} error @param {() => unknown} [retry] */
export const failure = (error, retry) => notice("bad", prose(messageOf(error)), retry && button("Try again", retry));

/** @param {string} permission */
export const missing = (permission) =>
  empty(
    "You do not have access to this",
    "It needs the permission ",
    code(permission),
    ". Ask for a policy that permits it, or sign in with another credential.",
  );

/** Leaves out the facts that have no value.
 * @param {Record<string, Child>} pairs */
export function facts(pairs) {
  const known = Object.entries(pairs).filter(([, value]) => value);
  return h("dl", { class: "facts" }, ...known.flatMap(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]));
}

/** @template R @param {Column<R>[]} columns @param {R} row */
export const tableRow = (columns, row) =>
  h("tr", {}, ...columns.map((column) => h("td", { class: column.class }, column.cell(row) || muted(NONE))));

/** @template R @param {Column<R>[]} columns @param {HTMLElement} body */
export function tableAround(columns, body) {
  const titles = columns.map((column) => h("th", { scope: "col", class: column.class }, column.title));
  return h("div", { class: "scroller" }, h("table", {}, h("thead", {}, h("tr", {}, ...titles)), body));
}

/**
 * Draws a long list a part at a time: a bundle or a tenant's keys can run to thousands.
 * @template R @param {HTMLElement} list @param {R[]} rows @param {(row: R) => HTMLElement} draw @param {number} first
 * @returns The button that draws more.
 */
export function inParts(list, rows, draw, first) {
  const add = (/** @type {number} */ most) => {
    const added = rows.slice(list.children.length, list.children.length + most).map(draw);
    list.append(...added);
    more.hidden = list.children.length === rows.length;
    fill(more, `Show more (${count(rows.length - list.children.length)} left)`);
    return added[0];
  };
  const more = button("", () => Object.assign(add(200), { tabIndex: -1 }).focus(), { class: "more" });
  add(first);
  return more;
}

/** @template R @param {Column<R>[]} columns @param {R[]} rows */
export function table(columns, rows, first = 200) {
  const body = h("tbody");
  const more = inParts(body, rows, (row) => tableRow(columns, row), first);
  return h("div", {}, tableAround(columns, body), more);
}

/** @param {string} label @param {HTMLElement} control @param {string} [hint] */
export function field(label, control, hint) {
  const [id, hintId] = [newId(), newId()];
  control.id = id;
  if (hint) control.setAttribute("aria-describedby", hintId);
  return h(
    "div",
    { class: "field" },
    h("label", { for: id }, label),
    control,
    hint && h("small", { id: hintId }, hint),
  );
}

/** @param {Attributes} attributes */
export const input = (attributes) =>
  h("input", { autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...attributes });

/** @param {[value: string, label: string][]} options @param {Attributes} attributes */
export const select = (options, attributes = {}) =>
  h("select", attributes, ...options.map(([value, label]) => h("option", { value }, label)));

/** The shell puts the cursor here on "/".
 * @param {string} label @param {() => void} oninput */
export const search = (label, oninput) =>
  input({ type: "search", "aria-label": label, "aria-keyshortcuts": "/", placeholder: label, oninput });

/** @param {HTMLFormElement} element */
export const valuesOf = (element) =>
  Object.fromEntries([...new FormData(element)].map(([name, value]) => [name, String(value)]));

/**
 * A form that submits once at a time, and shows what went wrong above its last child, the buttons.
 * @param {(values: Record<string, string>) => Promise<void>} submit @param {Child[]} children
 */
export function form(submit, ...children) {
  const problem = h("div", { class: "slot" });
  const onsubmit = async (/** @type {Event} */ event) => {
    event.preventDefault();
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    fill(problem);
    await submit(valuesOf(element)).catch((error) => fill(problem, failure(error)));
    element.ariaBusy = null;
  };
  const element = h("form", { onsubmit }, ...children.slice(0, -1), problem, children.at(-1));
  return element;
}

/**
 * Opens a modal dialog, which goes when its page does.
 * @param {string} title @param {"drawer" | "prompt"} kind @param {AbortSignal} signal @param {Child[]} children
 */
export function openDialog(title, kind, signal, ...children) {
  const id = newId();
  /** @type {() => void} */
  const close = () => dialog.close();
  const onclose = () => {
    signal.removeEventListener("abort", close);
    dialog.remove();
  };
  // A stray click must not dismiss a prompt, which may hold a secret that is shown once.
  const dialog = h(
    "dialog",
    { class: kind, "aria-labelledby": id, closedby: kind === "drawer" && "any", onclose },
    h("header", {}, h("h2", { id }, title), button("Close", close, { class: "quiet" })),
    h("div", { class: "stack" }, ...children),
  );
  if (signal.aborted) return dialog;
  signal.addEventListener("abort", close);
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/**
 * Asks before something is destroyed. The dialog stays open if `destroy` fails.
 * @param {{ title: string, label: string, signal: AbortSignal }} prompt
 * @param {() => Promise<void>} destroy @param {Child[]} consequence
 */
export function confirmFirst({ title, label, signal }, destroy, ...consequence) {
  const submit = async () => {
    await destroy();
    dialog.close();
  };
  const cancel = button("Cancel", () => dialog.close(), { autofocus: true });
  const buttons = h("div", { class: "row end" }, cancel, h("button", { class: "primary danger" }, label));
  const dialog = openDialog(title, "prompt", signal, h("p", {}, ...consequence), form(submit, buttons));
}

/**
 * A place that shows "Loading", then what was fetched or why that failed.
 * @template T @param {() => Promise<T>} get @param {(value: T) => Child[]} draw
 */
export function loader(get, draw) {
  const element = h("div", { class: "stack" }, h("p", { class: "loading" }, "Loading…"));
  let [latest, drawn] = [0, ""];
  const load = async () => {
    const turn = ++latest;
    try {
      const value = await get();
      // Drawing the same again would only lose the reader's place.
      if (turn !== latest || drawn === JSON.stringify(value)) return;
      fill(element, ...draw(value));
      drawn = JSON.stringify(value);
    } catch (error) {
      if (turn !== latest) return;
      drawn = "";
      fill(element, failure(error, load));
    }
  };
  // Not under the reader's hands.
  const refresh = () => void (element.matches(":focus-within") || load());
  void load();
  return { element, load, refresh };
}
