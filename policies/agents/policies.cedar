@id("viewer")
permit (principal in Role::"viewer", action == Action::"tasks:read", resource);

@id("admin")
permit (principal in Role::"admin", action in Action::"*", resource);

// `act` is in a token that an agent has obtained in a person's name.
@id("agents-never-delete")
forbid (principal, action == Action::"tasks:delete", resource)
when { context has act };

// An MCP client that lacks this scope is told to ask the user for it.
@id("refunds-need-consent")
forbid (principal, action == Action::"payments:refund", resource)
unless { principal.scopes.contains("payments") };

@id("refund-limit")
forbid (principal, action == Action::"payments:refund", resource)
unless { context has amount && context.amount > 0 && context.amount <= 100 };

@id("tenant-isolation")
forbid (principal, action, resource)
unless { principal has tenant && resource has tenant && principal.tenant == resource.tenant };
