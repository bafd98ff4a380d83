@id("granted-permission")
permit (principal, action, resource)
when { action in principal.permissions };

@id("super-admin")
permit (principal in Role::"super_admin", action in Action::"*", resource);

// USER_* includes USER_READ_ALL, and * includes everything, so the wide actions are taken back here.
@id("super-admins-only")
forbid (
  principal,
  action in [
    Action::"admin:*",
    Action::"workflow:read_all",
    Action::"execution:read_all",
    Action::"user:read_all",
    Action::"org:read_all"
  ],
  resource
)
unless { principal in Role::"super_admin" };

// By path, so that a route added later is closed to keys without anyone thinking of it.
@id("keys-on-machine-paths-only")
forbid (principal is ApiKey, action, resource)
unless { context.path == "/process" || context.path like "/process/*" }
unless { context.path == "/api/taskserver" || context.path like "/api/taskserver/*" };

@id("tenant-isolation")
forbid (principal, action, resource)
unless { principal has tenant && resource has tenant && principal.tenant == resource.tenant }
unless { principal in Role::"super_admin" };
