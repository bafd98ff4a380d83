@id("members-edit-flags")
permit (principal in Role::"member", action in [Action::"project:read", Action::"flags:*"], resource);

@id("admins-run-the-project")
permit (principal in Role::"admin", action in [Action::"project:delete", Action::"members:*"], resource);

@id("keys-evaluate")
permit (principal is ApiKey, action == Action::"flags:evaluate", resource);

@id("keys-need-an-environment")
forbid (principal is ApiKey, action, resource)
unless { principal has environment };

@id("project-isolation")
forbid (principal, action, resource)
unless { principal has tenant && resource has tenant && principal.tenant == resource.tenant };
