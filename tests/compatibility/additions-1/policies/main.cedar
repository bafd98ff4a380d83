@id("share")
permit (principal in ?principal, action in Action::"using", resource == ?resource);

@id("open")
permit (principal, action == Action::"docs:read", resource) when { resource.level == Level::"open" };

@id("export")
forbid (principal, action == Action::"docs:ship", resource)
when { resource.hasTag("only-to") }
unless { context has to && context.to.country == resource.getTag("only-to") };

@id("agents")
forbid (principal, action, resource is Doc) when { context has act && resource.level == Level::"secret" };

@id("providers")
permit (principal in Role::"admin", action in Action::"cedargate.providers:*", resource);
