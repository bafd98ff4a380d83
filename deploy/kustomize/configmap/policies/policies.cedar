@id("viewer")
permit (principal in Role::"viewer", action == Action::"tasks:list", resource)
when { principal has tenant };
