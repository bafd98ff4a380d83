// A real GraphQL server for the SDL in the given file. Prints its port, then each resolver that runs.
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { json, text } from "node:stream/consumers";
import { ApolloServer, HeaderMap } from "@apollo/server";
import processRequest from "graphql-upload/processRequest.mjs";
import GraphQLUpload from "graphql-upload/GraphQLUpload.mjs";

const task = (id, title) => ({ id, title, owner: { name: "bob", apiKeys: ["secret"] }, steps: [] });
const logged = (resolve) => (_, args, context, info) => {
  console.log(`${info.parentType}.${info.fieldName}`);
  return resolve(args, context);
};

const apollo = new ApolloServer({
  typeDefs: readFileSync(process.argv[2], "utf8"),
  allowBatchedHttpRequests: true,
  csrfPrevention: false,
  resolvers: {
    Upload: GraphQLUpload,
    Root: { task: logged(({ id }, { tenant }) => task(id, `in ${tenant}`)) },
    Mutation: {
      cancelTask: logged(({ id }) => task(id, "cancelled")),
      attach: logged(async ({ file }) => text((await file).createReadStream())),
    },
  },
});
await apollo.start();

async function readBody(request, response) {
  if (request.method !== "POST") return undefined;
  const isUpload = request.headers["content-type"].startsWith("multipart/");
  return isUpload ? processRequest(request, response) : json(request);
}

const server = createServer(async (request, response) => {
  const answer = await apollo.executeHTTPGraphQLRequest({
    httpGraphQLRequest: {
      method: request.method,
      headers: new HeaderMap(Object.entries(request.headers)),
      search: new URL(request.url, "http://localhost").search,
      body: await readBody(request, response),
    },
    context: () => ({ tenant: request.headers["x-tenant-id"] }),
  });
  response.writeHead(answer.status ?? 200, Object.fromEntries(answer.headers));
  response.end(answer.body.string);
});
server.listen(0, "127.0.0.1", () => console.log(server.address().port));
