// The dialogs that create and revoke a key.

import { call } from "./api.js";
import { fill, h } from "./dom.js";
import { names } from "./format.js";
import { button, code, confirmFirst, field, form, input, notice, openDialog, select } from "./widgets.js";

/** @import { Key, View } from "./types.js" */

const DAY_MS = 86_400_000;

/** @param {View} view @param {string} tenant @param {() => void} done */
export function openCreate(view, tenant, done) {
  const submit = async (/** @type {Record<string, string>} */ values) => {
    const body = {
      name: values.name.trim(),
      roles: names(values.roles),
      permissions: names(values.permissions),
      expires_at: values.days ? new Date(Date.now() + Number(values.days) * DAY_MS) : undefined,
      rate_limit: values.limit ? { per_minute: Number(values.limit) } : undefined,
    };
    const created = await call("keys", { query: { tenant: view.tenant }, body });
    dialog.close();
    showSecret(view, created.key);
    done();
  };
  const name = input({ name: "name", required: true, autofocus: true, placeholder: "nightly import" });
  const lifetime = select(
    [
      ["7", "In 7 days"],
      ["30", "In 30 days"],
      ["90", "In 90 days"],
      ["365", "In a year"],
      ["", "Never"],
    ],
    { name: "days" },
  );
  lifetime.value = "90";
  const dialog = openDialog(
    "Create an API key",
    "prompt",
    view.signal,
    h("p", { class: "muted" }, "It belongs to ", h("strong", {}, tenant), ", and can hold no more than you do."),
    form(
      submit,
      field("Name", name),
      field("Roles", input({ name: "roles" }), "Separated by commas."),
      field("Permissions", input({ name: "permissions" }), "Each as resource:action, separated by commas."),
      h(
        "div",
        { class: "fields" },
        field("Expires", lifetime),
        field("Requests a minute", input({ name: "limit", type: "number", min: 1, placeholder: "No limit" })),
      ),
      h(
        "div",
        { class: "row end" },
        button("Cancel", () => dialog.close()),
        h("button", { class: "primary" }, "Create"),
      ),
    ),
  );
}

/** @param {View} view @param {string} secret */
function showSecret(view, secret) {
  const box = h("textarea", { readonly: true, autofocus: true, rows: 2, spellcheck: "false" }, secret);
  box.addEventListener("focus", () => box.select());
  const copied = h("span", { class: "muted", role: "status" });
  const copy = async () => {
    try {
      await navigator.clipboard.writeText(secret);
      fill(copied, "Copied.");
    } catch {
      // A page served over plain HTTP has no clipboard.
      box.focus();
      fill(copied, "Selected; copy it with the keyboard.");
    }
  };
  const dialog = openDialog(
    "Key created",
    "prompt",
    view.signal,
    notice("warn", "Copy the key now. Only its hash is stored, so it cannot be shown again."),
    field("API key", box, "Send it in the x-api-key header."),
    h(
      "div",
      { class: "row end" },
      copied,
      button("Copy", copy),
      button("Done", () => dialog.close(), { class: "primary" }),
    ),
  );
}

/** @param {View} view @param {Key} key @param {() => void} done */
export function openRevoke(view, key, done) {
  const destroy = async () => {
    await call(`keys/${encodeURIComponent(key.id)}/revoke`, { query: { tenant: view.tenant }, body: {} });
    done();
  };
  const prompt = { title: "Revoke this key?", label: "Revoke key", signal: view.signal };
  const named = [h("strong", {}, key.name ?? "the key"), " (", code(key.id), ")"];
  confirmFirst(prompt, destroy, "Requests with ", ...named, " will be refused. This cannot be undone.");
}
