// Moves between the sign-in form and the console.

import { ApiError, call, storedCredential, useCredential } from "./api.js";
import { showShell } from "./shell.js";
import { showSignIn } from "./sign-in.js";
import { restoreTheme } from "./theme.js";
import { messageOf } from "./widgets.js";

/** @param {import("./api.js").Credential} credential */
async function signIn(credential) {
  useCredential(credential);
  const session = await call("session").catch((error) => {
    useCredential(null);
    if (!(error instanceof ApiError && error.status === 401)) throw error;
    throw new Error("This credential was not accepted. It may be incomplete, expired or for another audience.");
  });
  const signedIn = new AbortController();
  const signOut = (why = "") => {
    signedIn.abort();
    useCredential(null);
    showSignIn(signIn, why);
  };
  useCredential(credential, () => signOut("Your credential has expired or was revoked. Sign in again."));
  showShell(session, signedIn.signal, signOut);
}

restoreTheme();
const stored = storedCredential();
if (stored) signIn(stored).catch((error) => showSignIn(signIn, messageOf(error)));
else showSignIn(signIn, "");
