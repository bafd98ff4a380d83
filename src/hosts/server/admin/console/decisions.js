// Decisions as they are made, with filters.

import { ApiError, MAY, call, eventBatches, send } from "./api.js";
import { callerOf, openDecision, outcomeBadge } from "./decision-detail.js";
import { fill, h } from "./dom.js";
import { NONE, clock, count, counted, duration, matches } from "./format.js";
import {
  badge,
  button,
  empty,
  failure,
  messageOf,
  missing,
  notice,
  search,
  select,
  tableAround,
  tableRow,
} from "./widgets.js";

/** @import { Decision, View } from "./types.js" */

const MAX_ROWS = 500;
const RETRY_MS = 3000;

/** @type {import("./widgets.js").Column<Decision>[]} */
const COLUMNS = [
  { title: "Time", class: "time optional", cell: (line) => clock(line.time) },
  { title: "Outcome", class: "outcome", cell: outcomeBadge },
  {
    title: "Request",
    cell: (line) => h("button", { type: "button", class: "link request" }, requestOf(line)),
  },
  { title: "Caller", class: "caller", cell: callerOf },
  { title: "Tenant", class: "acts-in optional", cell: (line) => line.tenant },
  { title: "Reason", class: "reason optional", cell: (line) => line.reason },
  { title: "Took", class: "number time optional", cell: (line) => duration(line.duration_us) },
];

/** @param {View} view */
export function decisionsPage(view) {
  // Matches are kept apart from the latest of all, so that other traffic cannot push a rare one out.
  const latest = (view.kept.decisions ??= []);
  /** @type {Decision[]} */
  let matching = [];
  /** @type {WeakMap<Element, Decision>} */
  const lineOf = new WeakMap();
  let [undrawn, skipped, isPaused, isReading] = [0, 0, false, false];

  const query = search("Filter by path, caller, reason or policy", refilter);
  const outcome = select(
    [
      ["", "All outcomes"],
      ["allow", "Allowed"],
      ["deny", "Denied"],
    ],
    { "aria-label": "Outcome", onchange: refilter },
  );
  const [state, problem] = [h("span", { role: "status" }), h("div", { class: "slot" })];
  const [tally, nothing] = [h("span", { class: "muted tally" }), h("div")];
  const body = h("tbody", { onclick: open, onkeydown: moveFocus });
  const list = tableAround(COLUMNS, body);

  /** @param {Decision} line */
  function isWanted(line) {
    const { method, path, route, status, reason, subject, api_key_id, tenant, request_id, client_address, policies } =
      line;
    const texts = [
      method,
      path,
      route,
      line.operations,
      line.field,
      status,
      reason,
      subject,
      api_key_id,
      tenant,
      policies,
      line.accesses?.map((access) => access.permission),
    ];
    // An id or address counts only when whole, or "403" would match random ids.
    const isNamed = [request_id, line.trace_id, client_address].includes(query.value.trim());
    return (!outcome.value || line.outcome === outcome.value) && (isNamed || matches(query.value, texts));
  }

  function refilter() {
    const recent = new Set(latest);
    matching = [...matching.filter((line) => !recent.has(line)), ...latest].filter(isWanted).slice(-MAX_ROWS);
    undrawn = matching.length;
    fill(body);
    draw(true);
  }

  /** @param {Decision[]} lines @param {number} lost */
  function receive(lines, lost) {
    const wanted = lines.filter(isWanted);
    latest.push(...lines.slice(-MAX_ROWS));
    latest.splice(0, latest.length - MAX_ROWS);
    matching = [...matching, ...wanted].slice(-MAX_ROWS);
    [undrawn, skipped] = [undrawn + wanted.length, skipped + lost];
    draw();
  }

  function draw(isForced = false) {
    if (undrawn && (isForced || !(isPaused || isReading))) {
      for (const line of matching.slice(-undrawn)) {
        const row = tableRow(COLUMNS, line);
        lineOf.set(row, line);
        body.prepend(row);
      }
      while (body.children.length > MAX_ROWS) body.lastElementChild?.remove();
      undrawn = 0;
    }
    const shown = body.children.length;
    const parts = [
      shown === MAX_ROWS ? `Latest ${shown} decisions` : counted(shown, "decision"),
      undrawn && `${count(undrawn)} new`,
      skipped && `${count(skipped)} skipped under load`,
    ];
    fill(tally, parts.filter(Boolean).join(" · "));
    [list.hidden, nothing.hidden] = [!shown, !!shown];
    if (shown) return;
    const isFiltered = latest.length > 0 && (query.value || outcome.value);
    fill(
      nothing,
      isFiltered
        ? empty("No decision matches", "Change the filters, or wait: new matches appear as they are made.")
        : empty(
            "Waiting for decisions",
            "Send a request through your proxy. This page shows what this sidecar decides while it is open.",
          ),
    );
  }

  /** @param {MouseEvent} event */
  function open({ target }) {
    const row = target instanceof Element ? target.closest("tr") : null;
    const line = row && lineOf.get(row);
    if (!line) return;
    // The list holds still meanwhile, so that focus can return to the row.
    row.querySelector("button")?.focus();
    isReading = true;
    openDecision(view, line).addEventListener("close", () => {
      isReading = false;
      draw();
    });
  }

  const pause = button("Pause", () => {
    isPaused = !isPaused;
    fill(pause, isPaused ? "Resume" : "Pause");
    draw();
  });
  const clear = button("Clear", () => {
    [latest.length, matching, skipped] = [0, [], 0];
    refilter();
  });
  view.actions.append(state, pause, clear);
  refilter();
  void follow(view, receive, (label, why) => {
    fill(state, label);
    fill(problem, why);
  });
  return h(
    "div",
    { class: "stack" },
    problem,
    h("div", { class: "row" }, query, outcome, tally),
    h("div", { class: "card live" }, list, nothing),
  );
}

/** @param {KeyboardEvent} event */
function moveFocus(event) {
  const row = event.target instanceof Element ? event.target.closest("tr") : null;
  const next = { ArrowDown: row?.nextElementSibling, ArrowUp: row?.previousElementSibling }[event.key];
  if (!next) return;
  event.preventDefault();
  next.querySelector("button")?.focus();
}

/**
 * Reads the stream until the page is left, and reconnects where that can help.
 * @param {View} view
 * @param {(lines: Decision[], skipped: number) => void} receive
 * @param {(label: Node, why?: Node) => void} show
 */
async function follow({ tenant, signal }, receive, show) {
  show(badge("Connecting"));
  while (!signal.aborted) {
    let why = "The connection was lost.";
    try {
      const response = await send("decisions", { query: { tenant }, signal });
      show(badge("Live", "good"));
      for await (const events of eventBatches(response)) {
        const dataOf = (/** @type {string | undefined} */ name) =>
          events.filter((event) => event.name === name).map(({ data }) => data);
        receive(
          dataOf(undefined),
          dataOf("skipped").reduce((sum, number) => sum + number, 0),
        );
        const [end] = dataOf("end");
        if (end === "stopping") why = "The sidecar is stopping.";
        else if (end) {
          show(
            badge("Stopped", "bad"),
            end === "expired" ? failure("Your credential has expired. Sign in again.") : missing(MAY.watch),
          );
          // If the credential itself is at fault, this leads back to the sign-in form.
          return void call("session", { signal }).catch(() => {});
        }
      }
    } catch (error) {
      if (error instanceof ApiError) {
        if (error.status >= 400 && error.status < 500 && error.status !== 429)
          return show(badge("Stopped", "bad"), failure(error));
        why = messageOf(error);
      }
    }
    show(badge("Reconnecting", "warn"), notice("warn", `${why} Decisions made meanwhile will not appear here.`));
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

/** Every MCP call has the same method and path, so its tool is named too.
 * @param {Decision} line */
function requestOf({ method, path, route, operations, field }) {
  const called = operations?.join(", ") ?? (route?.startsWith("MCP ") ? field : undefined);
  return [method, path ?? NONE, called].filter(Boolean).join(" ");
}
