// Asks for a token or an API key.

import { fill, h } from "./dom.js";
import { field, form, input, notice, select } from "./widgets.js";

/** @param {(credential: import("./api.js").Credential) => Promise<void>} signIn @param {string} why */
export function showSignIn(signIn, why) {
  const earlier = why ? notice("warn", why) : null;
  const secretInput = input({ name: "secret", type: "password", required: true });
  const kinds = select(
    [
      ["", "Detect"],
      ["bearer", "Bearer token (authorization)"],
      ["key", "API key (x-api-key)"],
    ],
    { name: "kind" },
  );
  const submit = async (/** @type {Record<string, string>} */ values) => {
    earlier?.remove();
    const secret = values.secret.trim().replace(/^bearer\s+/i, "");
    if (!/^[ -~]+$/.test(secret)) throw new Error("A credential has only printable ASCII characters. Copy it again.");
    const isKey = values.kind ? values.kind === "key" : secret.startsWith("apk_");
    await signIn({ kind: isKey ? "key" : "bearer", secret });
  };
  document.title = "Sign in · cedargate";
  fill(
    document.body,
    h(
      "main",
      { class: "sign-in card stack" },
      h("div", { class: "brand" }, h("img", { src: "icon.svg", alt: "" }), "cedargate"),
      h("h1", {}, "Sign in to the console"),
      earlier,
      form(
        submit,
        field("Token or API key", secretInput, "It stays in this tab. The policies decide what it may see."),
        field("Send as", kinds, "Choose API key for one that does not start with apk_."),
        h("button", { class: "primary" }, "Sign in"),
      ),
    ),
  );
  secretInput.focus();
}
