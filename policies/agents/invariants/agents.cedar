@id("no-agent-deletes")
forbid (principal, action == Action::"tasks:delete", resource)
when { context has act };
