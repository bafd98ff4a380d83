"""MCP's Python server. Prints its port, and then a line of JSON for each tool or resource that it runs."""

from __future__ import annotations

import json
import socket

import uvicorn
from mcp.server.mcpserver import Context, MCPServer
from mcp.server.transport_security import TransportSecuritySettings

server = MCPServer("tasks", log_level="CRITICAL")


def ran(name, context, **values):
    headers = context.request_context.request.headers
    line = {"request": headers["x-request-id"], "tenant": headers["x-tenant-id"]}
    print(json.dumps({"name": name, "values": values, **line}), flush=True)
    return f"ran {name}"


@server.tool()
def get_task(org: str, id: str | list[str], context: Context) -> str:
    return ran("tool get_task", context, org=org, id=id)


@server.tool()
def delete_task(org: str, id: list[str], context: Context) -> str:
    return ran("tool delete_task", context, org=org, id=id)


@server.tool()
def refund(amount: int, context: Context) -> str:
    return ran("tool refund", context, amount=amount)


@server.tool()
def drop_database(context: Context) -> str:
    return ran("tool drop_database", context)


@server.resource("tasks://{org}/{id}")
def task(org: str, id: str, context: Context) -> str:
    return ran("resource tasks://{org}/{id}", context, org=org, id=id)


listener = socket.create_server(("127.0.0.1", 0))
print(listener.getsockname()[1], flush=True)
any_host = TransportSecuritySettings(enable_dns_rebinding_protection=False)
app = server.streamable_http_app(
    stateless_http=True, json_response=True, transport_security=any_host
)
uvicorn.Server(uvicorn.Config(app, log_level="critical")).run([listener])
