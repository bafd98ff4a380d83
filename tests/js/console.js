// Drives the console in Chromium, against the example bundle with an empty store and no traffic yet.
// The steps build on each other. With SCREENSHOTS set, each page is also saved in that folder.
import assert from "node:assert/strict";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { chromium } from "playwright-core";

const setting = (name) => process.env[name] || assert.fail(`${name} is not set`);
const [ADMIN, PROXY] = ["ADMIN_URL", "PROXY_URL"].map(setting);
const [ROOT, ACME, GLOBEX, VIEWER, HOSTILE] = ["ROOT", "ACME_ADMIN", "GLOBEX_ADMIN", "VIEWER", "HOSTILE"].map((name) =>
  setting(`${name}_TOKEN`),
);
const { SCREENSHOTS } = process.env;
const MARKUP = "<img src=x onerror=alert(1)>";
const PAGES = ["Overview", "Decisions", "Try a request", "API keys", "Providers", "Routes", "Policies"];
// Only a bound on a failing run; a busy machine must not fail a good one.
const PATIENCE_MS = 60_000;

const browser = await chromium.launch({
  executablePath: setting("CHROMIUM"),
  args: ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"],
});
const faults = [];

/** A tab with its own storage, which reports anything that the console must never do. */
async function openTab(options = {}) {
  const context = await browser.newContext({
    viewport: { width: 1280, height: 800 },
    colorScheme: "light",
    ...options,
  });
  context.setDefaultTimeout(PATIENCE_MS);
  await context.exposeFunction("reportFault", (fault) => faults.push(fault));
  await context.addInitScript(() =>
    addEventListener("securitypolicyviolation", (event) =>
      globalThis.reportFault(`violated ${event.violatedDirective}`),
    ),
  );
  const page = await context.newPage();
  page.on("pageerror", (error) => faults.push(error.stack));
  page.on("dialog", (dialog) => {
    faults.push(`a script opened a dialog: ${dialog.message()}`);
    void dialog.dismiss();
  });
  page.on("request", (request) => {
    const url = request.url();
    if (new URL(url).origin !== new URL(ADMIN).origin) faults.push(`a request to ${url}`);
    if (/eyJ|apk_/.test(url)) faults.push(`a credential in ${url}`);
  });
  page.on("response", (response) => {
    if (response.url().includes("/ui/") && response.status() >= 400) faults.push(`${response.url()} is missing`);
  });
  const response = await page.goto(`${ADMIN}/ui/`);
  assert.match(response.headers()["content-security-policy"], /default-src 'none'.*trusted-types 'none'/);
  return page;
}

async function submitCredential(page, credential) {
  await page.getByLabel("Token or API key").fill(credential);
  await page.keyboard.press("Enter");
}

async function signIn(credential, options) {
  const page = await openTab(options);
  await submitCredential(page, credential);
  await heading(page, "Overview").waitFor();
  return page;
}

const heading = (page, name) => page.getByRole("heading", { level: 1, name });
const button = (within, name) => within.getByRole("button", { name, exact: true });
const region = (page, name) => page.getByRole("region", { name, exact: true });
const dialog = (page) => page.getByRole("dialog");
const rows = (within) => within.locator("tbody tr");
const see = (within, text) => within.getByText(text).filter({ visible: true }).first().waitFor();
const focused = (page) => page.evaluate(() => document.activeElement.ariaLabel ?? document.activeElement.textContent);

async function eventually(get, expected) {
  const deadline = Date.now() + PATIENCE_MS;
  while ((await get()) !== expected && Date.now() < deadline) await sleep(50);
  assert.equal(await get(), expected);
}

const hasRows = (within, count) => eventually(() => rows(within).count(), count);

async function go(page, name) {
  await page.getByRole("link", { name }).click();
  await heading(page, name).waitFor();
  await eventually(() => page.getByText("Loading…").count(), 0);
}

async function watch(page) {
  await go(page, "Decisions");
  await see(page.getByRole("status"), "Live");
}

async function pickTenant(page, tenant) {
  await page.getByLabel("Tenant", { exact: true }).fill(tenant);
  await page.keyboard.press("Enter");
}

/** Sends a request through Envoy, and returns its status. */
async function request(line, credential) {
  const [method, path] = line.split(" ");
  const isKey = credential?.startsWith("apk_");
  const headers = credential && (isKey ? { "x-api-key": credential } : { authorization: `Bearer ${credential}` });
  const response = await fetch(PROXY + path, { method, headers });
  await response.arrayBuffer();
  return response.status;
}

async function createKey(page, name, grants) {
  await button(page, "Create key").click();
  for (const [label, value] of Object.entries({ Name: name, ...grants }))
    await dialog(page).getByLabel(label).fill(value);
  await button(page, "Create").click();
  const secret = await page.getByRole("textbox", { name: "API key", exact: true }).inputValue();
  await shoot(page, "key-created");
  await button(page, "Done").click();
  await page.locator("dialog").waitFor({ state: "detached" });
  await see(rows(page), name);
  return secret;
}

async function shoot(page, name) {
  if (SCREENSHOTS) await page.screenshot({ path: join(SCREENSHOTS, `${name}.png`) });
}

async function step(name, run) {
  console.log(name);
  await run();
  assert.deepEqual(faults, []);
}

try {
  const root = await openTab();
  let acme, globex, secret;

  await step("a bad credential is refused and not kept", async () => {
    await submitCredential(root, "not-a-token");
    await see(root.getByRole("alert"), "not accepted");
    await shoot(root, "sign-in");
    await submitCredential(root, "cut short…");
    await see(root.getByRole("alert"), "printable ASCII");
    assert.equal(await root.evaluate(() => sessionStorage.length), 0);
  });

  await step("a credential lasts for the tab, and nowhere else", async () => {
    await submitCredential(root, `Bearer ${ROOT}`);
    await heading(root, "Overview").waitFor();
    await root.reload();
    await heading(root, "Overview").waitFor();
    assert.deepEqual(await root.context().storageState(), { cookies: [], origins: [] });
  });

  await step("empty pages say what to do", async () => {
    await see(root, "No requests in this period");
    await shoot(root, "overview-empty");
    await go(root, "API keys");
    await see(root, "No API keys yet");
    await go(root, "Try a request");
    await see(root, "Nothing tried yet");
    await watch(root);
    await see(root, "Waiting for decisions");
  });

  await step("decisions arrive live, and each admin sees only their own tenant's", async () => {
    [acme, globex] = [await signIn(ACME), await signIn(GLOBEX)];
    await watch(acme);
    await watch(globex);
    assert.equal(await request("GET /tasks/globex-plan", GLOBEX), 200);
    assert.equal(await request("GET /tasks"), 401);
    assert.equal(await request("GET /orgs/initech/tasks/7", VIEWER), 403);
    assert.equal(await request("POST /tasks", VIEWER), 403);
    assert.equal(await request("GET /tasks/42", VIEWER), 200);
    await hasRows(root, 5);
    await hasRows(acme, 3);
    await hasRows(globex, 1);
    assert.doesNotMatch(await acme.locator("body").innerText(), /globex|gail/);
    await shoot(root, "decisions");
  });

  await step("filters narrow the decisions", async () => {
    const filter = root.getByRole("searchbox");
    await root.getByLabel("Outcome").selectOption("Denied");
    await hasRows(root, 3);
    await filter.fill("VIC post");
    await hasRows(root, 1);
    await filter.fill("nobody");
    await see(root, "No decision matches");
    await filter.fill("");
    await root.getByLabel("Outcome").selectOption("All outcomes");
    await hasRows(root, 5);
  });

  await step("a decision opens into why, with the policy's text for those who may read it", async () => {
    await button(acme, "GET /orgs/initech/tasks/7").click();
    await see(dialog(acme), "tenant-isolation");
    await see(dialog(acme), "cedargate.bundle:read");
    await button(acme, "Close").click();

    await button(root, "GET /orgs/initech/tasks/7").click();
    for (const text of [
      "Denied with 403",
      "forbidden_by_policy",
      "tasks:read on 7",
      "principal.tenant == resource.tenant",
    ]) {
      await see(dialog(root), text);
    }
    await shoot(root, "decision");
  });

  await step("a request can be tried", async () => {
    const result = region(root, "Result");
    const decide = async (label, value) => {
      await root.getByLabel(label, { exact: true }).fill(value);
      await button(root, "Decide").click();
    };
    await button(root, "Try a request like this").click();
    await button(root, "Decide").click();
    await see(result, "Denied with 403");
    await see(result, "tenant-isolation");
    await shoot(root, "try-denied");
    await decide("Path or URL", "/tasks");
    await see(result, "x-tenant-id: acme");
    await see(result, /^Allowed$/);
    await shoot(root, "try-allowed");
    await decide("Method", "POST");
    await see(result, 'principal in Role::"member"');
    await root.getByText("More about the caller").click();
    await decide("Signed in at", "yesterday");
    await see(root.getByRole("alert"), "yesterday");
    await decide("Signed in at", "2026-01-31T09:00:00Z");
    await see(result, 'principal in Role::"member"');
    await decide("Roles", "veiwer");
    await see(root.getByRole("alert"), "veiwer");
    await root.getByLabel("Credential").selectOption("None (anonymous)");
    await button(root, "Decide").click();
    await see(result, "Denied with 401");
  });

  await step("the overview has the traffic and the live revision", async () => {
    const session = await fetch(`${ADMIN}/session`, { headers: { authorization: `Bearer ${ROOT}` } });
    await go(root, "Overview");
    await see(region(root, "In force"), (await session.json()).revision);
    await see(region(root, "Top denials"), "forbidden_by_policy");
    await root.getByLabel("Period").selectOption("7");
    await see(root, "in 7 days");
    await shoot(root, "overview");
    await button(region(root, "Busiest tenants"), "globex").click();
    await see(root.getByRole("group", { name: "Requests" }), /^1$/);
    await pickTenant(root, "");
    await see(region(root, "Busiest tenants"), "acme");
  });

  await step("routes and policies can be read and searched", async () => {
    await go(root, "Routes");
    await see(rows(root).filter({ hasText: "GET /health/**" }), "public");
    await shoot(root, "routes");
    await root.getByRole("searchbox").fill("tasks:delete");
    await hasRows(root, 1);
    await go(root, "Policies");
    await see(region(root, "Roles"), "cross-tenant");
    await shoot(root, "policies");
    await root.getByRole("searchbox").fill("owner-cancels");
    await eventually(() => root.getByRole("article").count(), 1);
    await see(root.getByRole("article"), "resource.owner == principal");
  });

  await step("a created key works through Envoy, and shows its usage", async () => {
    await go(acme, "API keys");
    await button(acme, "Create key").click();
    await dialog(acme).getByLabel("Name").fill("too much");
    await dialog(acme).getByLabel("Roles").fill("super_admin");
    await button(acme, "Create").click();
    await see(dialog(acme).getByRole("alert"), "super_admin");
    await shoot(acme, "key-refused");
    await button(acme, "Cancel").click();

    secret = await createKey(acme, "nightly import", { Permissions: "tasks:create", "Requests a minute": "6000" });
    assert.ok(!(await acme.content()).includes(secret));
    assert.equal(await request("POST /process/import", secret), 200);
    await button(acme, "nightly import").click();
    await see(dialog(acme), "6,000 a minute");
    await see(rows(dialog(acme)), "POST /process/**");
    await shoot(acme, "key");
    await button(acme, "Close").click();
  });

  await step("a revoked key stops working, in the console too", async () => {
    const machine = await openTab();
    await machine.clock.install();
    await machine.getByLabel("Send as").selectOption("key");
    const [sent] = await Promise.all([
      machine.waitForRequest("**/session"),
      submitCredential(machine, "an-opaque-key"),
    ]);
    assert.equal(sent.headers()["x-api-key"], "an-opaque-key");
    await see(machine.getByRole("alert"), "not accepted");
    await machine.getByLabel("Send as").selectOption("Detect");
    await submitCredential(machine, secret);
    await heading(machine, "Overview").waitFor();

    await button(acme, "Revoke nightly import").click();
    await button(acme, "Revoke key").click();
    await see(rows(acme), "revoked");
    assert.equal(await request("POST /process/import", secret), 401);
    await machine.clock.fastForward(60_000);
    await see(machine, "expired or was revoked");
    await machine.context().close();
  });

  await step("acme's admin sees nothing of globex, and root can pick either", async () => {
    await go(globex, "API keys");
    assert.equal(await request("GET /tasks", await createKey(globex, "globex billing", { Roles: "viewer" })), 200);
    await globex.context().close();
    for (const name of PAGES) {
      await go(acme, name);
      assert.doesNotMatch(await acme.content(), /globex|gail/);
      assert.equal(await acme.getByLabel("Tenant", { exact: true }).count(), 0);
    }
    await see(acme, "cedargate.bundle:read");

    await go(root, "API keys");
    await pickTenant(root, "globex");
    await see(rows(root), "globex billing");
    await pickTenant(root, "acme");
    await see(rows(root), "nightly import");
    await createKey(root, "made by root", { Roles: "viewer" });
    await go(acme, "API keys");
    await see(rows(acme), "made by root");
    await pickTenant(root, "");
    await see(root, "No API keys yet");
  });

  await step("an admin registers and deletes the tenant's provider", async () => {
    const [issuer, headers] = [setting("REALM_URL"), { authorization: `Bearer ${setting("REALM_TOKEN")}` }];
    const status = async () => (await fetch(`${PROXY}/tasks`, { headers })).status;
    await go(acme, "Providers");
    await see(acme, "No providers yet");
    await button(acme, "Register provider").click();
    await acme.getByLabel("Issuer").fill(`${issuer}-absent`);
    await acme.getByLabel("Audience").fill("tasks-api");
    await acme.getByLabel("Roles that it may give").fill("viewer");
    await button(acme, "Register").click();
    await see(dialog(acme), "keys cannot be fetched");
    await acme.getByLabel("Issuer").fill(issuer);
    await button(acme, "Register").click();
    await see(rows(acme), issuer);
    await shoot(acme, "providers");
    await eventually(status, 200);
    await button(acme, `Delete ${issuer}`).click();
    await button(acme, "Delete provider").click();
    await see(acme, "No providers yet");
    assert.equal(await status(), 401);
  });

  await step("a viewer is told what is missing", async () => {
    const viewer = await signIn(VIEWER);
    const needs = ["usage:read", "decisions:watch", "bundle:read", "keys:list", "providers:list"];
    for (const [index, name] of PAGES.entries()) {
      await go(viewer, name);
      await see(viewer, `cedargate.${needs[index] ?? "bundle:read"}`);
    }
    await shoot(viewer, "missing-permission");
    await button(viewer, "Sign out").click();
    await heading(viewer, "Sign in").waitFor();
    assert.equal(await viewer.evaluate(() => sessionStorage.length), 0);
    await viewer.context().close();
  });

  await step("hostile text stays text", async () => {
    const hasNoImage = async (page) => assert.equal(await page.locator("img:not([src='icon.svg'])").count(), 0);
    await watch(root);
    await request(`GET /tasks/${encodeURIComponent(MARKUP)}`, HOSTILE);
    await rows(root).filter({ hasText: MARKUP }).click();
    // The path stays encoded, but the id that is taken from it does not.
    await see(dialog(root), `tasks:read on ${MARKUP}`);
    await hasNoImage(root);
    await shoot(root, "hostile");
    await button(root, "Try a request like this").click();
    await root.getByLabel("Path or URL").fill(`/${MARKUP}`);
    await button(root, "Decide").click();
    await see(region(root, "Result"), MARKUP);
    await hasNoImage(root);

    await go(acme, "API keys");
    await createKey(acme, MARKUP, { Roles: "viewer" });
    await shoot(acme, "keys");
    for (const name of [MARKUP, `Revoke ${MARKUP}`]) {
      await button(acme, name).click();
      await see(dialog(acme), MARKUP);
      await hasNoImage(acme);
      await acme.keyboard.press("Escape");
    }
    const hostile = await signIn(HOSTILE);
    await see(hostile.getByRole("banner"), MARKUP);
    await hasNoImage(hostile);
    await hostile.context().close();
  });

  await step("the keyboard is enough", async () => {
    const press = async (...keys) => {
      for (const key of keys) await root.keyboard.press(key);
    };
    await go(root, "Overview");
    const chart = root.getByRole("slider", { name: "Requests by day" });
    await chart.press("Home");
    assert.match(await chart.getAttribute("aria-valuetext"), /: 0 allowed, 0 denied$/);

    await root.getByRole("link", { name: "Overview" }).focus();
    await press("Tab", "Enter");
    await see(root.getByRole("status"), "Live");
    assert.equal(await focused(root), "Decisions");
    await request("GET /tasks/first", VIEWER);
    await request("GET /tasks/second", VIEWER);
    await see(rows(root), "/tasks/second");
    await press("/", "v", "i", "c", "Tab", "Tab", "ArrowDown", "Enter");
    await see(dialog(root), "tasks:read on first");
    await press("Escape");
    await dialog(root).waitFor({ state: "detached" });
    assert.equal(await focused(root), "GET /tasks/first");
  });

  await step("the live list can be paused, and is bounded", async () => {
    await button(root, "Clear").click();
    await button(root, "Pause").click();
    await request("GET /tasks/held", VIEWER);
    await see(root, "1 new");
    await hasRows(root, 0);
    await button(root, "Resume").click();
    await hasRows(root, 1);

    // Made up, since a real stream may skip lines on a busy machine. It ends as a stopping sidecar's does.
    const line = (number) =>
      `data: ${JSON.stringify({ outcome: "allow", method: "GET", path: `/n/${number}`, subject: "a\u202eb" })}\n\n`;
    const lines = Array.from({ length: 700 }, (_, number) => line(number)).join("");
    const body = `${lines}event: skipped\ndata: 12\n\nevent: end\ndata: "stopping"\n\n`;
    await go(root, "Routes");
    await root.route("**/decisions", (route) => route.fulfill({ contentType: "text/event-stream", body }), {
      times: 1,
    });
    await go(root, "Decisions");
    await see(root, "Latest 500 decisions · 12 skipped");
    await hasRows(root, 500);
    assert.match(await rows(root).first().innerText(), /\/n\/699\s+a\\u\{202e\}b/);
    await see(root.getByRole("status"), "Live");
    await request("GET /tasks/reconnected", VIEWER);
    await see(rows(root), "/tasks/reconnected");
  });

  await step("a tool is named among the routes and the decisions", async () => {
    const page = await signIn(ROOT);
    await go(page, "Routes");
    await see(rows(page).filter({ hasText: "tool make_task" }), "tasks:create");
    await watch(page);
    const response = await fetch(`${PROXY}/mcp`, {
      method: "POST",
      headers: { authorization: `Bearer ${VIEWER}`, "content-type": "application/json" },
      body: JSON.stringify({ jsonrpc: "2.0", id: 1, method: "tools/call", params: { name: "make_task" } }),
    });
    assert.equal(response.status, 403);
    await see(rows(page), "tool make_task");
    await page.context().close();
  });

  await step("a failed call says so, and can be tried again", async () => {
    await root.route("**/bundle", (route) => route.abort(), { times: 1 });
    await go(root, "Routes");
    await see(root.getByRole("alert"), "did not answer");
    await shoot(root, "failure");
    await button(root, "Try again").click();
    await see(rows(root), "GET /health/**");
  });

  await step("the scheme follows the system or the viewer, and every page fits a phone", async () => {
    const isDark = () =>
      root.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)[0]) < 128);
    assert.equal(await isDark(), false);
    await root.emulateMedia({ colorScheme: "dark" });
    assert.equal(await isDark(), true);
    await root.getByLabel("Theme").selectOption("Light");
    assert.equal(await isDark(), false);
    await root.getByLabel("Theme").selectOption("Auto");
    await go(root, "API keys");
    await pickTenant(root, "acme");
    await see(rows(root), "made by root");
    for (const [look, colorScheme, width] of [
      ["dark", "dark", 1280],
      ["narrow", "light", 390],
    ]) {
      await root.emulateMedia({ colorScheme });
      await root.setViewportSize({ width, height: 800 });
      for (const name of PAGES) {
        await go(root, name);
        assert.ok(await root.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `${name} is too wide`);
        await shoot(root, `${look}-${name.toLowerCase().replaceAll(" ", "-")}`);
      }
    }
  });
} catch (error) {
  // What each tab showed is the best clue in a log.
  for (const page of browser.contexts().flatMap((context) => context.pages())) {
    console.error(`--- ${page.url()}\n${(await page.locator("body").innerText()).slice(0, 1500)}`);
  }
  console.error(...faults);
  throw error;
} finally {
  await browser.close();
}
