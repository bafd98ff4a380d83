"""Walks through real requests to an application behind Envoy and cedargate.

Usage: demo.py CEDARGATE_BINARY LIBRARY. In a terminal it keeps running until Ctrl-C.
"""

from __future__ import annotations

import json
import signal
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from demo_module import ModuleStack
from demo_stack import Stack, send

FREEZE = """\
@id("freeze")
forbid (principal, action == Action::"tasks:create", resource);
"""


def bearer(token: str) -> dict[str, str]:
    return {"authorization": f"Bearer {token}"}


def show(
    stack: Stack,
    title: str,
    expected: int,
    line: str,
    headers: dict[str, str],
    content: tuple[str, object] | None = None,
) -> None:
    """`content` is what to print for the body, and the body itself."""
    method, path = line.split()
    if content:
        headers, line = {**headers, "content-type": "application/json"}, f"{line} {content[0]}"
    sent = json.dumps(content[1]) if content else None
    status, body = send(stack.port, method, path, headers, sent)
    print(f"\n{title}\n  {line} -> {status}\n  {body}")
    if status != expected:
        sys.exit(f"expected {expected}")


def walk_through(stack: Stack, tokens: dict[str, str]) -> None:
    step = partial(show, stack)
    viewer, member, root = (bearer(tokens[name]) for name in ("VIEWER", "MEMBER", "ROOT"))
    key = {"x-api-key": stack.api_key}
    step("A viewer of acme reads a task", 200, "GET /orgs/acme/tasks/42", viewer)
    step("No token", 401, "GET /tasks", {})
    step("Wrong role: a viewer may not create", 403, "POST /tasks", viewer)
    step("Wrong tenant: acme's viewer at globex", 403, "GET /orgs/globex/tasks/42", viewer)
    step("A super admin may cross tenants", 200, "GET /orgs/globex/tasks/42", root)
    step("An API key, which the application never sees", 200, "POST /process/import", key)
    step("A forged identity is stripped", 200, "GET /health", {"x-user-id": "root"})
    step("A path with two readings is refused", 400, "GET /health/../tasks", {})

    for title, expected, query in [
        ("GraphQL has the same permissions", 200, "{ task(id: 42) { title } }"),
        ("An alias hides nothing", 403, "mutation { task: cancelTask(id: 42) { id } }"),
        ("Nor does nesting", 403, "{ task(id: 42) { owner { apiKeys } } }"),
    ]:
        step(title, expected, "POST /graphql", viewer, (query, {"query": query}))

    for title, expected, tool in [
        ("MCP has them too: an admin's agent reads a task", 200, "get_task"),
        ("But agents never delete", 403, "delete_task"),
    ]:
        params = {"name": tool, "arguments": {"org": "acme", "id": "42"}}
        call = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params}
        step(title, expected, "POST /mcp", bearer(tokens["AGENT"]), (f"tools/call {tool}", call))

    step("A member creates a task", 200, "POST /tasks", member)
    freeze = stack.folder / "policies" / "freeze.cedar"
    freeze.write_text(FREEZE)
    started = time.monotonic()
    stack.wait_until(lambda: send(stack.port, "POST", "/tasks", member)[0] == 403)
    print(
        f"\nAdded {freeze.name}; it was live after {time.monotonic() - started:.1f} s:\n\n{FREEZE}",
        end="",
    )
    step("The same member, with no restart", 403, "POST /tasks", member)
    freeze.unlink()
    stack.wait_until(lambda: send(stack.port, "POST", "/tasks", member)[0] == 200)
    print(f"\nRemoved {freeze.name} again.")


def show_module(binary: Path, library: Path) -> None:
    print(f"\nNow a second Envoy, with no sidecar. It loads {library.name} and decides by itself.")
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="cedargate-demo-")))
        stack = ModuleStack(binary, library, folder, cleanup)
        stack.start()
        viewer = bearer(stack.token("alice", "acme", "viewer"))
        step = partial(show, stack)
        step("Inside Envoy: a viewer of acme reads a task", 200, "GET /orgs/acme/tasks/42", viewer)
        step("Inside Envoy: acme's viewer at globex", 403, "GET /orgs/globex/tasks/42", viewer)
    print("\nStopped the second Envoy. The one with the sidecar is still running.")


def print_invitation(stack: Stack, tokens: dict[str, str]) -> None:
    variables = {**tokens, "API_KEY": stack.api_key}
    script = stack.folder / "env.sh"
    script.write_text("".join(f"{name}={value}\n" for name, value in variables.items()))
    url = f"http://127.0.0.1:{stack.port}"
    print(f"""
Try it from another terminal:

  . {script}    # sets {", ".join(variables)}
  curl -i {url}/orgs/acme/tasks/42 -H "Authorization: Bearer $VIEWER"
  curl -i {url}/orgs/globex/tasks/42 -H "Authorization: Bearer $VIEWER"
  curl -i {url}/graphql -H "Authorization: Bearer $VIEWER" \\
    -H "Content-Type: application/graphql" -d '{{ tasks(orgId: "globex") {{ title }} }}'
  curl -i {url}/process/import -X POST -H "x-api-key: $API_KEY"

Edit the policies in  {stack.folder / "policies"}
Decisions are in      {stack.folder / "cedargate.out"}
Reloads are in        {stack.folder / "cedargate.log"}

The console is at     http://127.0.0.1:{stack.admin_port}/ui/
Sign in with the ROOT token:

{tokens["ROOT"]}""")


def main() -> None:
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, lambda number, _: sys.exit(128 + number))
    with suppress(KeyboardInterrupt), ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="cedargate-demo-")))
        stack = Stack(Path(sys.argv[1]).resolve(), folder, cleanup)
        stack.start()
        tokens = {
            "VIEWER": stack.token("alice", "acme", "viewer"),
            "MEMBER": stack.token("bob", "acme", "member"),
            "AGENT": stack.token("ada", "acme", "admin", agent="helper"),
            "ROOT": stack.token("root", "platform", "super_admin"),
        }
        walk_through(stack, tokens)
        show_module(stack.binary, Path(sys.argv[2]).resolve())
        print_invitation(stack, tokens)
        if not (sys.stdin.isatty() and sys.stdout.isatty()):
            print("\nThis is not a terminal, so the demo stops here and removes these files.")
            return
        print("\nCtrl-C stops everything and removes these files.")
        while True:
            time.sleep(1)
            stack.check_running()


if __name__ == "__main__":
    main()
