// Charts by day. They are laid out in percentages, so they fit any width without redrawing.

import { fill, h, svg } from "./dom.js";
import { count, day, duration, short } from "./format.js";

/** @import { Day } from "./types.js" */

/** @param {Day[]} days */
export function requestsChart(days) {
  const top = roundUp(Math.max(...days.map(({ requests }) => requests)));
  const marks = days.map(({ requests, denied }) => [
    mark("bar denied", "height", denied / top),
    mark("bar allowed", "height", (requests - denied) / top),
  ]);
  const describe = (/** @type {Day} */ { requests, denied }) =>
    `${count(requests - denied)} allowed, ${count(denied)} denied`;
  const legend = ["Allowed", "Denied"].map((name) => h("span", { class: `legend ${name.toLowerCase()}` }, name));
  return chart({ name: "Requests by day", days, marks, ticks: [top, top / 2, 0].map(short), describe, legend });
}

/** @param {Day[]} days */
export function checkTimeChart(days) {
  const values = days.map(({ mean_check_us }) => mean_check_us);
  const top = roundUp(Math.max(...values.map((value) => value ?? 0)));
  const marks = values.map((value) => (value === null ? [] : [mark("dot", "bottom", value / top)]));
  // A day without requests has no mean, so the line breaks there.
  const steps = values.map((value, index) =>
    value === null ? "" : `${(values[index - 1] ?? null) === null ? "M" : "L"}${index + 0.5} ${1 - value / top}`,
  );
  const box = { viewBox: `0 0 ${days.length} 1`, preserveAspectRatio: "none", "aria-hidden": "true" };
  return chart({
    name: "Mean check time by day",
    days,
    marks,
    ticks: [top, top / 2, 0].map(duration),
    describe: ({ mean_check_us }) => (mean_check_us === null ? "no requests" : duration(mean_check_us)),
    line: svg("svg", box, svg("path", { d: steps.join("") })),
  });
}

/** The top of an axis, such that its half is round too.
 * @param {number} value */
function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return unit * ([2, 3, 4, 6, 8].find((step) => step * unit >= value && (step * unit) % 2 === 0) ?? 10);
}

/** @param {string} kind @param {"height" | "bottom"} property @param {number} part */
function mark(kind, property, part) {
  const element = h("span", { class: kind, hidden: property === "height" && part <= 0 });
  // The content security policy forbids style attributes, but not this.
  element.style[property] = `${part * 100}%`;
  return element;
}

/** @param {{ name: string, days: Day[], marks: Node[][], ticks: string[], describe: (day: Day) => string, legend?: Node[], line?: Node }} parts */
function chart({ name, days, marks, ticks, describe, legend = [], line }) {
  const [last, readout] = [days.length - 1, h("span", { class: "readout" })];
  let current = last;
  const point = (/** @type {number} */ index) => {
    columns[current].classList.remove("current");
    current = Math.min(Math.max(index, 0), last);
    columns[current].classList.add("current");
    const text = `${day(days[current].day)}: ${describe(days[current])}`;
    fill(readout, text);
    Object.assign(plot, { ariaValueNow: String(current), ariaValueText: text });
  };
  const onkeydown = (/** @type {KeyboardEvent} */ event) => {
    const index = { ArrowLeft: current - 1, ArrowRight: current + 1, Home: 0, End: last }[event.key];
    if (index === undefined) return;
    event.preventDefault();
    point(index);
  };
  const columns = marks.map((each, index) => h("div", { class: "day", onpointerenter: () => point(index) }, ...each));
  // As a slider, each day's figures are read out when the arrow keys reach it.
  const slider = { role: "slider", tabindex: 0, "aria-label": name, "aria-valuemin": 0, "aria-valuemax": last };
  const plot = h("div", { class: "plot", ...slider, onkeydown, onpointerleave: () => point(last) }, ...columns, line);
  point(last);
  const dates = [...new Set([0, Math.round(last / 2), last])].map((index) => day(days[index].day));
  const axis = (/** @type {string} */ kind, /** @type {string[]} */ labels) =>
    h("div", { class: kind, "aria-hidden": "true" }, ...labels.map((label) => h("span", {}, label)));
  return h(
    "div",
    { class: "chart" },
    h("div", { class: "key" }, ...legend, readout),
    axis("y", ticks),
    plot,
    axis("x", dates),
  );
}
