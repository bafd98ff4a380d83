//! A server's saved answers to `tools/list`, and to the listings of its resources and prompts.

use indexmap::IndexMap;
use serde::Deserialize;
use serde_json::Value;

use crate::check::mapping::tree::Step;
use crate::common::input::{Problem, SourceFile, did_you_mean};

const LISTINGS: [&str; 4] = ["tools", "prompts", "resources", "resourceTemplates"];
/// How far `$ref`, `anyOf` and the like are followed. A schema may refer to itself.
const MAX_SCHEMAS_PER_VALUE: usize = 256;

#[derive(Default)]
pub struct ToolList {
    pub tools: IndexMap<String, Tool>,
    /// The names of each prompt's arguments, and whether each is required.
    pub prompts: IndexMap<String, Vec<(String, bool)>>,
    /// URIs and URI templates, each with its name.
    pub resources: IndexMap<String, String>,
    /// Whether the last page that was read says that there is another.
    pub is_incomplete: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Tool {
    name: String,
    #[serde(default)]
    input_schema: Value,
    #[serde(default)]
    annotations: Value,
    #[serde(default)]
    execution: Value,
    /// Each `x-mcp-header` in lower case, with the path of the argument that it mirrors.
    #[serde(skip)]
    pub mirrored: Vec<(String, Vec<String>)>,
}

/// What a tool's schema says of one argument.
pub struct Argument<'t> {
    pub is_required: bool,
    schemas: Vec<&'t Value>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Page {
    #[serde(default)]
    tools: Vec<Tool>,
    #[serde(default)]
    prompts: Vec<Prompt>,
    #[serde(default)]
    resources: Vec<Resource>,
    #[serde(default)]
    resource_templates: Vec<Resource>,
    next_cursor: Option<String>,
}

#[derive(Deserialize)]
struct Prompt {
    name: String,
    arguments: Option<Vec<PromptArgument>>,
}

#[derive(Deserialize)]
struct PromptArgument {
    name: String,
    required: Option<bool>,
}

#[derive(Deserialize)]
struct Resource {
    #[serde(alias = "uriTemplate")]
    uri: String,
    #[serde(default)]
    name: String,
}

impl ToolList {
    pub fn parse(files: &[SourceFile]) -> Result<Self, Problem> {
        let mut list = Self::default();
        for file in files {
            let problem = |why: String| Problem::error(why).in_file(&file.name);
            let page = find_result(&file.text).map_err(|why| {
                problem(why).help("save the server's answer to `tools/list`, as JSON or as it came")
            })?;
            let page: Page = serde_json::from_value(page)
                .map_err(|error| problem(format!("the listing is malformed: {error}")))?;
            for mut tool in page.tools {
                tool.mirrored = mirrored_arguments(&tool.input_schema, &[]);
                if let Some(earlier) = list.tools.insert(tool.name.clone(), tool) {
                    return Err(problem(format!("the tool {:?} is listed twice", earlier.name)));
                }
            }
            for Prompt { name, arguments } in page.prompts {
                let arguments = arguments.into_iter().flatten();
                let arguments = arguments.map(|one| (one.name, one.required == Some(true)));
                list.prompts.insert(name, arguments.collect());
            }
            let resources = page.resources.into_iter().chain(page.resource_templates);
            list.resources.extend(resources.map(|resource| (resource.uri, resource.name)));
            list.is_incomplete = page.next_cursor.is_some();
        }
        Ok(list)
    }

    pub fn is_listing(text: &str) -> bool {
        find_result(text).is_ok()
    }
}

/// The listings of several files as one JSON document.
pub fn merge_listings(files: &[SourceFile]) -> Result<String, Problem> {
    let mut merged = IndexMap::<&str, Vec<Value>>::new();
    for file in files {
        let page =
            find_result(&file.text).map_err(|why| Problem::error(why).in_file(&file.name))?;
        for name in LISTINGS {
            let Some(items) = page.get(name).and_then(Value::as_array) else { continue };
            merged.entry(name).or_default().extend_from_slice(items);
        }
    }
    Ok(format!("{:#}\n", serde_json::json!(merged)))
}

/// Takes a JSON-RPC answer, its `result`, a bare list of tools, or an answer in an event stream.
fn find_result(text: &str) -> Result<Value, String> {
    let result_in = |mut json: Value| {
        if json.as_array().is_some_and(|tools| tools.iter().all(|tool| tool.get("name").is_some()))
        {
            return Some(serde_json::json!({"tools": json}));
        }
        let result = json.get_mut("result").map(Value::take).unwrap_or(json);
        let lists = |name: &&str| result.get(name).is_some_and(Value::is_array);
        LISTINGS.iter().any(lists).then_some(result)
    };
    let mut events = text.lines().filter_map(|line| line.strip_prefix("data:")).peekable();
    let found = match events.peek() {
        Some(_) => events.filter_map(|data| serde_json::from_str(data).ok()).find_map(result_in),
        None => result_in(text.parse().map_err(|error| format!("this is not JSON: {error}"))?),
    };
    found.ok_or_else(|| "this lists no tools, prompts or resources".to_owned())
}

fn mirrored_arguments(schema: &Value, path: &[String]) -> Vec<(String, Vec<String>)> {
    let header = schema.get("x-mcp-header").and_then(Value::as_str);
    let mut all = Vec::from_iter(header.map(|name| (name.to_ascii_lowercase(), path.to_vec())));
    for (name, property) in properties(schema) {
        all.extend(mirrored_arguments(property, &[path, std::slice::from_ref(name)].concat()));
    }
    all
}

fn properties(schema: &Value) -> impl Iterator<Item = (&String, &Value)> {
    schema.get("properties").and_then(Value::as_object).into_iter().flatten()
}

impl Tool {
    pub fn paths_mirrored_in(&self, header: &str) -> impl Iterator<Item = &[String]> {
        let mirrored = self.mirrored.iter().filter(move |(name, _)| name == header);
        mirrored.map(|(_, path)| path.as_slice())
    }

    /// An annotation such as `readOnlyHint`.
    pub fn hint(&self, name: &str) -> Option<bool> {
        self.annotations.get(name)?.as_bool()
    }

    /// Whether a call can start a task, whose result the client then fetches with other methods.
    pub fn may_start_task(&self) -> bool {
        self.execution.get("taskSupport").is_some_and(|support| support != "forbidden")
    }

    /// The names of the arguments, or of the fields of the one at `path`.
    pub fn names_under(&self, path: &[Step]) -> Vec<&str> {
        let schemas = self.argument(path).map(|parent| parent.schemas).unwrap_or_default();
        let names = schemas.into_iter().flat_map(properties).map(|(name, _)| name.as_str());
        indexmap::IndexSet::<_>::from_iter(names).into_iter().collect()
    }

    /// Fails if the schema lists the fields at some step, and the wanted one is not among them.
    pub fn argument(&self, path: &[Step]) -> Result<Argument<'_>, Problem> {
        let mut found =
            Argument { is_required: true, schemas: self.alternatives(vec![&self.input_schema]) };
        for (depth, Step { name, .. }) in path.iter().enumerate() {
            let declared = || found.schemas.iter().flat_map(|schema| properties(schema));
            let next = Vec::from_iter(declared().filter(|(key, _)| *key == name).map(|(_, s)| s));
            let is_free_form = depth > 0 && declared().next().is_none() && !found.is_scalar();
            if next.is_empty() && !is_free_form {
                let problem = Problem::error(format!("`{}` has no argument `{name}`", self.name));
                return Err(problem.maybe_help(did_you_mean(name, declared().map(|(key, _)| key))));
            }
            let mut required = found.schemas.iter().filter_map(|s| s.get("required")?.as_array());
            let is_required = required.any(|names| names.iter().any(|other| other == name));
            found = Argument {
                is_required: found.is_required && is_required,
                schemas: self.alternatives(next),
            };
        }
        Ok(found)
    }

    /// These schemas with all that they refer to, are combined from, or have as items.
    fn alternatives<'t>(&'t self, mut schemas: Vec<&'t Value>) -> Vec<&'t Value> {
        let mut next = 0;
        while let Some(schema) = schemas.get(next).filter(|_| next < MAX_SCHEMAS_PER_VALUE) {
            let schema: &Value = schema;
            let pointer =
                schema.get("$ref").and_then(Value::as_str).and_then(|r| r.strip_prefix('#'));
            schemas.extend(pointer.and_then(|pointer| self.input_schema.pointer(pointer)));
            schemas.extend(schema.get("items"));
            let lists = ["anyOf", "oneOf", "allOf"].map(|name| schema.get(name)?.as_array());
            schemas.extend(lists.into_iter().flatten().flatten());
            next += 1;
        }
        schemas
    }
}

impl Argument<'_> {
    /// Whether it is text or a whole number, or a list of those.
    pub fn can_be_id(&self) -> bool {
        ["string", "integer", "number"].iter().any(|name| self.has_type(name))
    }

    pub fn has_type(&self, name: &str) -> bool {
        let types = self.schemas.iter().filter_map(|schema| schema.get("type"));
        types
            .into_iter()
            .any(|t| t == name || t.as_array().is_some_and(|all| all.contains(&name.into())))
    }

    pub fn has_default(&self) -> bool {
        self.schemas
            .iter()
            .any(|schema| schema.get("default").is_some_and(|value| !value.is_null()))
    }

    fn is_scalar(&self) -> bool {
        !self.has_type("object") && (self.can_be_id() || self.has_type("boolean"))
    }
}
