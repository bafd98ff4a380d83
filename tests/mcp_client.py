"""MCP's Python client, which knows only the endpoint's URL. Prints the protocol that it spoke.

Arguments: URL, and `auto` or `legacy`.
"""

import asyncio
import sys
from urllib.parse import parse_qs

import httpx2
from mcp import Client, MCPError
from mcp.client.oauth import BrowserAuth
from mcp.client.streamable_http import streamable_http_client

consents = []
visits = []


async def visit(url):
    async with httpx2.AsyncClient(follow_redirects=True, trust_env=False) as browser:
        response = await browser.get(url)
    queries = [parse_qs(step.url.query.decode()) for step in response.history]
    consents.append(next(query["scope"][0] for query in queries if "scope" in query))


async def open_url(url):
    visits.append(asyncio.create_task(visit(url)))


async def require_denial(call, what):
    try:
        await call
    except MCPError as error:
        assert f"Not permitted: {what}." in str(error), error
    else:
        raise AssertionError(f"{what} was allowed")


async def main(url, mode):
    auth = BrowserAuth("agent", open_url=open_url)
    async with (
        httpx2.AsyncClient(auth=auth, trust_env=False, timeout=60) as http,
        Client(streamable_http_client(url, http_client=http), mode=mode) as client,
    ):
        task = {"org": "acme", "id": "42"}
        assert len((await client.list_tools()).tools) == 4
        assert (await client.call_tool("get_task", task)).content[0].text == "ran tool get_task"
        await require_denial(
            client.call_tool("get_task", task | {"org": "glöbex"}), "tool get_task"
        )
        await require_denial(client.call_tool("delete_task", task), "tool delete_task")
        await require_denial(client.call_tool("drop_database", {}), "tool drop_database")
        refund = await client.call_tool("refund", {"amount": 100})
        assert refund.content[0].text == "ran tool refund"
        await asyncio.gather(*visits)
        assert ["payments" in scope for scope in consents] == [False, True], consents
        await client.read_resource("tasks://acme/42")
        await require_denial(
            client.read_resource("tasks://globex/42"), "resource tasks://{org}/{id}"
        )
        await client.get_prompt("summarize", {})
        print(client.protocol_version)


asyncio.run(main(*sys.argv[1:]))
