// Numbers, times and lists as people read and type them.

const WHOLE = new Intl.NumberFormat("en");
const SHORT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const SHARE = new Intl.NumberFormat("en", { style: "percent", maximumFractionDigits: 1 });
// Usage is counted in UTC days.
const DAY = new Intl.DateTimeFormat("en", { month: "short", day: "numeric", timeZone: "UTC" });
const MOMENT = new Intl.DateTimeFormat("en", { dateStyle: "medium", timeStyle: "short", hourCycle: "h23" });
const CLOCK = new Intl.DateTimeFormat("en", { timeStyle: "medium", hourCycle: "h23" });

export const NONE = "–";

/** @param {number} number */
export const count = (number) => WHOLE.format(number);

/** @param {number} number */
export const short = (number) => SHORT.format(number);

/** @param {number} number @param {string} noun */
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** @param {number} part @param {number} whole */
export const share = (part, whole) => (whole ? SHARE.format(part / whole) : NONE);

/** @param {number | null | undefined} microseconds */
export function duration(microseconds) {
  if (typeof microseconds !== "number") return NONE;
  if (microseconds < 1e3) return `${short(microseconds)} µs`;
  return microseconds < 1e6 ? `${short(microseconds / 1e3)} ms` : `${short(microseconds / 1e6)} s`;
}

/** @param {Intl.DateTimeFormat} format */
const timeIn = (format) => (/** @type {string | null | undefined} */ text) => {
  const time = Date.parse(text ?? "");
  return Number.isNaN(time) ? NONE : format.format(time);
};

export const day = timeIn(DAY);
export const moment = timeIn(MOMENT);
export const clock = timeIn(CLOCK);

/** A leading name, such as a GraphQL field's, keeps its case.
 * @param {string} text */
export const sentence = (text) =>
  text.replace(/^(?!cedargate)[a-z](?=[a-z]* )/, (first) => first.toUpperCase()).replace(/(?<![.?!])$/, ".");

/** @param {string} text Names between commas. */
export const names = (text) =>
  text
    .split(",")
    .map((name) => name.trim())
    .filter(Boolean);

/** Whether each word of the query is in one of the texts.
 * @param {string} query @param {unknown[]} texts */
export function matches(query, texts) {
  const all = texts.join("\n").toLowerCase();
  return query
    .toLowerCase()
    .split(/\s+/)
    .every((word) => all.includes(word));
}
