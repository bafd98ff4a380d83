use schemars::generate::SchemaSettings;
use schemars::transform::{Transform, transform_subschemas};
use schemars::{JsonSchema, Schema};
use serde_json::{Value, json};

use super::{Answer, Outcome, print};
use crate::check::bundle::ApiFile;
use crate::check::dry_run::suite::TestFile;
use crate::check::identity::api_key::KeyFile;
use crate::runtime::config::ConfigFile;

/// Print the JSON Schema of a YAML file, for completion in editors.
#[derive(clap::Args)]
pub struct JsonSchemaCommand {
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    /// cedargate.yaml
    Config,
    /// A bundle's api.yaml
    Api,
    /// The API key file
    Keys,
    /// A file in a bundle's tests folder
    Tests,
}

impl JsonSchemaCommand {
    pub fn run(self) -> Outcome {
        print(self.format.schema().trim_end())?;
        Ok(Answer::Yes)
    }
}

impl Format {
    pub fn schema(self) -> String {
        match self {
            Self::Config => generate::<ConfigFile>(),
            Self::Api => generate::<ApiFile>(),
            Self::Keys => generate::<KeyFile>(),
            Self::Tests => generate::<TestFile>(),
        }
    }
}

fn generate<T: JsonSchema>() -> String {
    let mut schema = SchemaSettings::draft07()
        .with_transform(MatchYamlReader)
        .into_generator()
        .into_root_schema_for::<T>();
    schema.insert("patternProperties".to_owned(), json!({"^x-": true}));
    format!("{:#}\n", schema.as_value())
}

/// Makes a derived schema accept what our YAML reader accepts, and no unknown key.
#[derive(Clone)]
struct MatchYamlReader;

impl Transform for MatchYamlReader {
    fn transform(&mut self, schema: &mut Schema) {
        transform_subschemas(self, schema);
        let Some(object) = schema.as_object_mut() else { return };
        let types = match object.get("type") {
            Some(Value::Array(types)) => types.first(),
            single => single,
        };
        match types.and_then(Value::as_str) {
            Some("object") if object.contains_key("properties") => {
                object.insert("additionalProperties".to_owned(), false.into());
                // `viewer:` with nothing after it is an empty entry.
                if !object.contains_key("required") {
                    object.insert("type".to_owned(), json!(["object", "null"]));
                }
            }
            Some("string") if !object.contains_key("enum") && !object.contains_key("const") => {
                object.insert("type".to_owned(), json!(["string", "number", "boolean"]));
            }
            Some("array") => {
                object.remove("type");
                let item = object.remove("items").unwrap_or(true.into());
                object.insert(
                    "anyOf".to_owned(),
                    json!([{"type": ["array", "null"], "items": item}, item]),
                );
            }
            _ => {}
        }
    }
}
