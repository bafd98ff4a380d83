// A real MCP server. Prints its port, and then a line of JSON for each tool, resource or prompt that it runs.
// Argument: `sessions` for the first SDK, which keeps sessions, or `stateless` for the second, which speaks both protocols.
import { randomUUID } from "node:crypto";
import { createServer } from "node:http";
import { toNodeHandler } from "@modelcontextprotocol/node";
import * as first from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import * as second from "@modelcontextprotocol/server";
import { z } from "zod";

function define({ McpServer, ResourceTemplate }, requestOf) {
  const server = new McpServer({ name: "tasks", version: "1" });
  const ran = (name, values, context) => {
    const header = requestOf(context);
    const line = { name, values, request: header("x-request-id"), tenant: header("x-tenant-id") };
    console.log(JSON.stringify(line));
    return `ran ${name}`;
  };
  const task = { org: z.string().meta({ "x-mcp-header": "Org" }), id: z.string() };
  const tools = { get_task: task, delete_task: task, refund: { amount: z.int() }, drop_database: {} };
  for (const [name, shape] of Object.entries(tools)) {
    server.registerTool(name, { inputSchema: z.object(shape) }, (values, context) => ({
      content: [{ type: "text", text: ran(`tool ${name}`, values, context) }],
    }));
  }
  const template = new ResourceTemplate("tasks://{org}/{id}", { list: undefined, complete: { id: () => ["42"] } });
  server.registerResource("task", template, {}, (uri, values, context) => ({
    contents: [{ uri: uri.href, text: ran("resource tasks://{org}/{id}", values, context) }],
  }));
  for (const name of ["summarize", "leak"]) {
    server.registerPrompt(name, { argsSchema: {} }, (values, context) => ({
      messages: [{ role: "user", content: { type: "text", text: ran(`prompt ${name}`, values, context) } }],
    }));
  }
  return server;
}

const sessions = new Map();
async function withSessions(request, response) {
  let transport = sessions.get(request.headers["mcp-session-id"]);
  if (!transport) {
    transport = new StreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      onsessioninitialized: (id) => sessions.set(id, transport),
    });
    await define(first, (extra) => (name) => extra.requestInfo.headers[name]).connect(transport);
  }
  await transport.handleRequest(request, response);
}

const stateless = second.createMcpHandler(() => define(second, (context) => (name) => context.http.req.headers.get(name)));
const server = createServer(process.argv[2] === "sessions" ? withSessions : toNodeHandler(stateless));
server.listen(0, "127.0.0.1", () => console.log(server.address().port));
