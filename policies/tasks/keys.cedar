// cedargate's own API on the admin port, which Action::"*" does not include.
@id("admin-manages-credentials")
permit (
  principal is User in Role::"admin",
  action in [Action::"cedargate.keys:*", Action::"cedargate.revocations:create"],
  resource
);
