"""Starts the demo's application, cedargate and Envoy in a throwaway folder."""

from __future__ import annotations

import hashlib
import json
import secrets
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from tools import ROOT, find

ISSUER = "https://demo.invalid/"
AUDIENCE = "tasks-api"
ENVOY_OPTIONS = ["-c", "envoy.yaml", "--concurrency", "1", "--disable-hot-restart"]

CONFIG = """\
version: 1
listen: {{grpc: "127.0.0.1:{grpc}", admin: "127.0.0.1:{admin}"}}
policies: {{path: policies}}
jwt:
  - {{name: demo, issuer: "{issuer}", audience: {audience}, jwks_file: jwks.json,
     mcp_audience: "{mcp_url}"}}
api_keys: {{file: keys.yaml}}
"""

MCP = """
mcp:
  - path: /mcp
    tools:
      get_task: {permission: "tasks:read", id: args.id, tenant: args.org}
      delete_task: {permission: "tasks:delete", id: args.id, tenant: args.org}
"""

AGENTS = """\
@id("agents-never-delete")
forbid (principal, action == Action::"tasks:delete", resource)
when { context has act };
"""

KEYS = """\
version: 1
keys:
  - {{id: ci7, hash: "sha256:{digest}", tenant: acme, permissions: ["tasks:create"]}}
"""


class Application(BaseHTTPRequestHandler):
    """Answers every request with the identity headers that it received."""

    def answer(self) -> None:
        self.rfile.read(int(self.headers.get("content-length", 0)))
        prefixes = ("x-user", "x-tenant", "x-auth", "x-api", "x_")
        shown = {k.lower(): v for k, v in self.headers.items() if k.lower().startswith(prefixes)}
        body = json.dumps({"application_saw": shown}).encode() + b"\n"
        self.send_response(200)
        self.send_header("content-type", "application/json")
        self.send_header("content-length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = answer

    def log_message(self, format: str, *args: object) -> None:
        pass


class Stack:
    preferred_ports = (8080, 9191, 9190)

    def __init__(self, binary: Path, folder: Path, cleanup: ExitStack) -> None:
        self.binary, self.folder, self.cleanup = binary, folder, cleanup
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.port, self.grpc_port, self.admin_port = free_ports(*self.preferred_ports)
        secret = secrets.token_urlsafe(32)
        self.api_key = f"apk_ci7_{secret}"

        shutil.copytree(ROOT / "policies" / "tasks", folder / "policies")
        with (folder / "policies" / "api.yaml").open("a") as api:
            api.write(MCP)
        (folder / "policies" / "agents.cedar").write_text(AGENTS)
        self.mcp_url = f"http://127.0.0.1:{self.port}/mcp"
        self.cedargate("keygen", str(folder))
        ports = {"grpc": self.grpc_port, "admin": self.admin_port}
        config = CONFIG.format(issuer=ISSUER, audience=AUDIENCE, mcp_url=self.mcp_url, **ports)
        (folder / "cedargate.yaml").write_text(config)
        digest = hashlib.sha256(secret.encode()).hexdigest()
        (folder / "keys.yaml").write_text(KEYS.format(digest=digest))

    def start(self) -> None:
        (self.folder / "envoy.yaml").write_text(self.start_application("envoy/envoy.yaml"))
        self.spawn("cedargate", self.serve_command())
        self.wait_until(lambda: send(self.admin_port, "GET", "/readyz")[0] == 200)
        self.spawn("envoy", [find("envoy"), *ENVOY_OPTIONS])
        self.wait_until(lambda: send(self.port, "GET", "/health")[0] == 200)

    def start_application(self, recipe: str) -> str:
        """Returns the Envoy configuration under deploy/, changed to this stack's addresses."""
        application = ThreadingHTTPServer(("127.0.0.1", 0), Application)
        threading.Thread(target=application.serve_forever, daemon=True).start()
        self.cleanup.callback(application.server_close)
        self.cleanup.callback(application.shutdown)

        envoy_config = (ROOT / "deploy" / recipe).read_text()
        envoy_config = envoy_config.replace("0.0.0.0", "127.0.0.1")
        for usual, port in [
            (8080, self.port),
            (9191, self.grpc_port),
            (8000, application.server_port),
        ]:
            envoy_config = envoy_config.replace(f"port_value: {usual}}}", f"port_value: {port}}}")
        return envoy_config

    def serve_command(self) -> list[str]:
        return [str(self.binary), "serve", "--config", "cedargate.yaml"]

    def cedargate(self, *arguments: str) -> str:
        command = [str(self.binary), *arguments]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()

    def token(self, subject: str, tenant: str, role: str, agent: str = "") -> str:
        """With `agent`, it is for the MCP endpoint, and that agent acts in the subject's name."""
        acting = ("--claim", f"act:={json.dumps({'sub': agent})}") if agent else ()
        return self.cedargate(
            *("token", "--key", str(self.folder / "private.pem"), "--expires-in", "12h"),
            *("--issuer", ISSUER, "--audience", self.mcp_url if agent else AUDIENCE, *acting),
            *("--subject", subject, "--tenant", tenant, "--role", role),
        )

    def spawn(self, name: str, command: list[str]) -> None:
        output = self.cleanup.enter_context((self.folder / f"{name}.out").open("w"))
        errors = self.cleanup.enter_context((self.folder / f"{name}.log").open("w"))
        process = subprocess.Popen(command, cwd=self.folder, stdout=output, stderr=errors)
        self.processes[name] = process
        self.cleanup.callback(process.wait)
        self.cleanup.callback(process.kill)

    def check_running(self) -> None:
        for name, process in self.processes.items():
            if process.poll() is not None:
                sys.exit(f"{name} stopped:\n{(self.folder / f'{name}.log').read_text()}")

    def wait_until(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + 30
        while time.monotonic() < deadline:
            self.check_running()
            with suppress(OSError):
                if condition():
                    return
            time.sleep(0.02)
        logs = "".join((self.folder / f"{name}.log").read_text() for name in self.processes)
        sys.exit(f"gave up waiting:\n{logs}")


def free_ports(*preferred: int) -> list[int]:
    with ExitStack() as held:
        ports = []
        for port in preferred:
            probe = held.enter_context(socket.socket())
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                probe.bind(("127.0.0.1", 0))
            ports.append(probe.getsockname()[1])
        return ports


def send(
    port: int,
    method: str,
    path: str,
    headers: dict[str, str] | None = None,
    body: str | None = None,
) -> tuple[int, str]:
    connection = HTTPConnection("127.0.0.1", port, timeout=5)
    try:
        connection.request(method, path, body, headers or {})
        response = connection.getresponse()
        return response.status, response.read().decode().strip()
    finally:
        connection.close()
