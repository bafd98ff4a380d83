# A gRPC feature-flag service. Each project is a tenant, so the service gets it as x-tenant-id.
# docs/examples.md has the configuration that goes with it.
version: 1

resources:
  project: {actions: [read, delete]}
  flags: {actions: [list, create, update, delete, evaluate]}
  members: {actions: [list, add, remove]}

roles:
  member: {}
  admin: {inherits: [member]}

principal:
  attributes: {environment: String}

# People name the project in the x-project-id metadata, and have the roles of that project.
x-people: &people {credentials: [session], tenant: header.x-project-id}

routes:
  - {grpc: grpc.health.v1.Health/*, public: true}
  - {grpc: flags.v1.Account/Get, authenticated: true, credentials: [session], allow_unverified_email: true}
  - {grpc: flags.v1.Projects/Create, authenticated: true, credentials: [session]}

  - {<<: *people, grpc: flags.v1.Projects/Get, permission: "project:read"}
  - {<<: *people, grpc: flags.v1.Projects/Delete, permission: "project:delete"}
  - {<<: *people, grpc: flags.v1.Flags/List, permission: "flags:list"}
  - {<<: *people, grpc: flags.v1.Flags/Create, permission: "flags:create"}
  - {<<: *people, grpc: flags.v1.Flags/Update, permission: "flags:update"}
  - {<<: *people, grpc: flags.v1.Flags/Delete, permission: "flags:delete"}
  - {<<: *people, grpc: flags.v1.Members/List, permission: "members:list"}
  - {<<: *people, grpc: flags.v1.Members/Add, permission: "members:add"}
  - {<<: *people, grpc: flags.v1.Members/Remove, permission: "members:remove"}

  # Machines name nothing: the project and the environment are the key's.
  - {grpc: flags.v1.Evaluation/Evaluate, permission: "flags:evaluate", credentials: [api_key]}
  - {grpc: flags.v1.Evaluation/Watch, permission: "flags:evaluate", credentials: [api_key], streaming: true}
