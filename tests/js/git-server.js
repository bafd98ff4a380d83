// Serves the repositories in ROOT with real git, and prints its port and then each request.
// Arguments: ROOT and http, https or ssh. Files in ROOT steer it:
//   token (the password wanted), outage ("down", "stall" or "redirect"), server.pem and server.key,
//   host-key and client-key.pub.
import { spawn } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import ssh2 from "ssh2";

const [root, protocol] = process.argv.slice(2);
const setting = (name) => (existsSync(join(root, name)) ? readFileSync(join(root, name), "utf8") : undefined);

async function serveHttp(request, response) {
  const url = new URL(request.url, "http://localhost");
  console.log(`${request.method} ${url.pathname}`);
  const [outage, token] = [setting("outage"), setting("token")];
  if (outage === "stall") return request.socket.on("close", () => console.log("hung up"));
  if (outage === "down") return response.writeHead(503).end();
  if (outage === "redirect") return response.writeHead(302, { location: `/elsewhere${request.url}` }).end();
  if (token && request.headers.authorization !== `Basic ${btoa(`x-access-token:${token}`)}`) {
    response.writeHead(401, { "www-authenticate": 'Basic realm="git"', "content-type": "text/plain" });
    return response.end(`refused ${request.headers.authorization}`);
  }
  const backend = spawn("git", ["http-backend"], {
    env: {
      PATH: process.env.PATH,
      GIT_PROJECT_ROOT: root,
      GIT_HTTP_EXPORT_ALL: "1",
      GIT_PROTOCOL: request.headers["git-protocol"] ?? "",
      REQUEST_METHOD: request.method,
      PATH_INFO: url.pathname,
      QUERY_STRING: url.search.slice(1),
      CONTENT_TYPE: request.headers["content-type"] ?? "",
      HTTP_CONTENT_ENCODING: request.headers["content-encoding"] ?? "",
    },
  });
  request.pipe(backend.stdin).on("error", () => {});
  const output = await buffer(backend.stdout);
  const end = output.indexOf("\r\n\r\n");
  const headers = Object.fromEntries(String(output.subarray(0, end)).split("\r\n").map((line) => line.split(": ")));
  return response.writeHead(Number.parseInt(headers.Status ?? "200"), headers).end(output.subarray(end + 4));
}

function serveSsh(client) {
  const allowed = ssh2.utils.parseKey(setting("client-key.pub"));
  client.on("error", () => {});
  client.on("authentication", (attempt) => {
    const isKnown = attempt.method === "publickey" && attempt.key.data.equals(allowed.getPublicSSH());
    const isProven = isKnown && (!attempt.signature || allowed.verify(attempt.blob, attempt.signature) === true);
    return isProven ? attempt.accept() : attempt.reject(["publickey"]);
  });
  client.on("session", (open) =>
    open().on("exec", (accept, _, { command }) => {
      const channel = accept();
      const upload = spawn("git", ["upload-pack", join(root, command.split("'")[1])]);
      channel.pipe(upload.stdin).on("error", () => {});
      upload.stdout.pipe(channel, { end: false });
      upload.on("close", (code) => {
        channel.exit(code);
        channel.end();
      });
    }),
  );
}

const server = {
  http: () => http.createServer(serveHttp),
  https: () => https.createServer({ cert: setting("server.pem"), key: setting("server.key") }, serveHttp),
  ssh: () => new ssh2.Server({ hostKeys: [setting("host-key")] }, serveSsh),
}[protocol]();
server.listen(0, "127.0.0.1", () => console.log(server.address().port));
