//! The operations of an OpenAPI 3.0 or 3.1 document.

use serde_json::Value;

use crate::common::input::yaml::Report;
use crate::common::input::{Problem, Problems, SourceFile};

const METHODS: [&str; 8] = ["get", "head", "post", "put", "patch", "delete", "options", "trace"];

pub struct Spec(Value);

pub struct Operation<'s> {
    pub method: String,
    /// As the document lists it, without its server's base path.
    pub path: &'s str,
    pub body: &'s Value,
    /// The nearest `security`, if any.
    pub security: Option<&'s Value>,
    servers: Option<&'s Value>,
}

impl Spec {
    pub fn parse(source: &SourceFile) -> Result<Self, Problems> {
        // Not all JSON is YAML: tabs and escaped emoji are not.
        let document = serde_json::from_str(&source.text).or_else(|_| {
            let mut report = Report::new(source.clone());
            let document: Option<Value> = report.read()?;
            report.finish(document)
        })?;
        let version = document.get("openapi").map(|version| version.to_string().replace('"', ""));
        if !version.is_some_and(|version| version.starts_with("3.0") || version.starts_with("3.1"))
        {
            let problem =
                Problem::error("this is not an OpenAPI 3.0 or 3.1 document").in_file(&source.name);
            let help =
                document.get("swagger").map(|_| "convert it from Swagger 2 first".to_owned());
            return Err(problem.maybe_help(help).into());
        }
        Ok(Self(document))
    }

    /// Each path with its operations, which are None if its `$ref` cannot be resolved.
    pub fn paths(&self) -> impl Iterator<Item = (&str, Option<Vec<Operation<'_>>>)> {
        let paths = self.0.get("paths").and_then(Value::as_object).into_iter().flatten();
        paths.filter(|(path, _)| !path.starts_with("x-")).map(|(path, item)| {
            let found = self.resolve(item).map(|item| {
                let each = METHODS.into_iter().filter_map(|method| {
                    let body = item.get(method)?;
                    let nearest = |key: &str| body.get(key).or(item.get(key)).or(self.0.get(key));
                    let security = body.get("security").or(self.0.get("security"));
                    Some(Operation {
                        method: method.to_uppercase(),
                        path,
                        body,
                        security,
                        servers: nearest("servers"),
                    })
                });
                each.collect()
            });
            (path.as_str(), found)
        })
    }

    pub fn base_path(&self) -> String {
        base_path(self.0.get("servers"))
    }

    pub fn security_scheme(&self, name: &str) -> Option<&Value> {
        self.resolve(self.0.pointer("/components/securitySchemes")?.get(name)?)
    }

    /// Follows references within the document only.
    fn resolve<'s>(&'s self, mut value: &'s Value) -> Option<&'s Value> {
        for _ in 0..16 {
            let Some(reference) = value.get("$ref") else { return Some(value) };
            let pointer = reference.as_str()?.strip_prefix('#')?;
            value = self
                .0
                .pointer(&percent_encoding::percent_decode_str(pointer).decode_utf8_lossy())?;
        }
        None
    }
}

impl Operation<'_> {
    pub fn base_path(&self) -> String {
        base_path(self.servers)
    }
}

/// The path of the first server's URL, with its variables at their defaults.
fn base_path(servers: Option<&Value>) -> String {
    let Some(server) = servers.and_then(|servers| servers.get(0)) else { return String::new() };
    let mut url = server.get("url").and_then(Value::as_str).unwrap_or_default().to_owned();
    for (name, variable) in server.get("variables").and_then(Value::as_object).into_iter().flatten()
    {
        let default = variable.get("default").map(|value| value.to_string().replace('"', ""));
        url = url.replace(&format!("{{{name}}}"), &default.unwrap_or_default());
    }
    match url.split_once("//") {
        Some((_, rest)) => {
            rest.split_once('/').map(|(_, path)| path.to_owned()).unwrap_or_default()
        }
        None => url.trim_start_matches('.').to_owned(),
    }
}
