// The OpenID providers that one tenant has registered.

import { MAY, call } from "./api.js";
import { h } from "./dom.js";
import { moment, names } from "./format.js";
import { button, chips, code, confirmFirst, empty, field, form, input, loader, muted, notice, openDialog, table } from "./widgets.js";

/** @import { Provider, View } from "./types.js" */

/** @param {View} view */
export function providersPage(view) {
  const tenant = view.tenant || view.session.tenant;
  if (!tenant) return h("div", { class: "card" }, empty("No tenant is in view", "A provider belongs to one tenant."));

  /** @type {import("./widgets.js").Column<Provider>[]} */
  const columns = [
    {
      title: "Issuer",
      cell: (provider) => h("div", { class: "lines" }, provider.issuer, muted(code(provider.subject_prefix))),
    },
    { title: "Audience", class: "optional", cell: (provider) => chips(provider.audience) },
    { title: "May give", cell: (provider) => chips([...provider.allowed_roles, ...provider.allowed_permissions]) },
    { title: "Changed", class: "whole optional", cell: (provider) => moment(provider.changed_at) },
    {
      title: "Actions",
      class: "number",
      cell: (provider) =>
        view.may(MAY.deleteProviders) &&
        button("Delete", () => openDelete(view, provider, load), {
          class: "quiet danger",
          "aria-label": `Delete ${provider.issuer}`,
        }),
    },
  ];
  const register = button("Register provider", () => openRegister(view, tenant, load), { class: "primary" });
  register.hidden = true;
  const draw = (/** @type {{ enabled: boolean, providers: Provider[] }} */ { enabled, providers }) => {
    register.hidden = !enabled;
    const none = empty("No providers yet", "Register one to let people sign in with their organisation's accounts.");
    return [
      !enabled && notice("warn", h("span", {}, "This is off until the operator sets ", code("tenant_providers"), ".")),
      h("div", { class: "card" }, providers.length ? table(columns, providers) : none),
    ];
  };
  const { element, load } = loader(() => call("providers", { query: { tenant: view.tenant }, signal: view.signal }), draw);
  if (view.may(MAY.createProviders)) view.actions.append(register);
  return h("div", { class: "stack" }, h("span", { class: "muted" }, "Providers of ", h("strong", {}, tenant)), element);
}

/** @param {View} view @param {string} tenant @param {() => void} done */
function openRegister(view, tenant, done) {
  const submit = async (/** @type {Record<string, string>} */ values) => {
    const body = {
      issuer: values.issuer.trim(),
      audience: names(values.audience),
      allowed_roles: names(values.roles),
      claims: { roles: values.claim.trim() || undefined },
    };
    await call("providers", { query: { tenant: view.tenant }, body });
    dialog.close();
    done();
  };
  const issuer = input({ name: "issuer", type: "url", required: true, autofocus: true });
  const dialog = openDialog(
    "Register a provider",
    "prompt",
    view.signal,
    h("p", { class: "muted" }, "Its users belong to ", h("strong", {}, tenant), ", and can hold no more than you do."),
    form(
      submit,
      field("Issuer", issuer, "Exactly as its tokens have it. Registering it again replaces all its settings."),
      field("Audience", input({ name: "audience", required: true }), "What its tokens for this API have in aud."),
      field("Roles that it may give", input({ name: "roles" }), "Separated by commas."),
      field("Claim with the roles", input({ name: "claim", placeholder: "roles" })),
      h(
        "div",
        { class: "row end" },
        button("Cancel", () => dialog.close()),
        h("button", { class: "primary" }, "Register"),
      ),
    ),
  );
}

/** @param {View} view @param {Provider} provider @param {() => void} done */
function openDelete(view, provider, done) {
  const destroy = async () => {
    await call(`providers/${encodeURIComponent(provider.id)}/delete`, { query: { tenant: view.tenant }, body: {} });
    done();
  };
  const prompt = { title: "Delete this provider?", label: "Delete provider", signal: view.signal };
  confirmFirst(prompt, destroy, "Every token from ", code(provider.issuer), " will be refused.");
}
