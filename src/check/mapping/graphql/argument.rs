//! Reads a tenant or ids out of a field's arguments, as the server will coerce them.

use std::collections::HashMap;

use apollo_compiler::Name;
use apollo_compiler::ast::{FieldDefinition, InputValueDefinition};

use super::sdl::Sdl;
use super::value::{Object, Value};
use crate::check::mapping::source::{bad_parameter, check_value};
use crate::check::request::body::json::look_alike;
use crate::common::input::{Problem, did_you_mean};
use crate::common::refusal::Refusal;

/// Each value costs one unit of a [`Reader`]'s budget, and one more for this many bytes of text.
const BYTES_PER_BUDGET_UNIT: usize = 8;

/// A path such as `args.input.taskId`. A list at any step yields each of its items.
#[derive(PartialEq)]
pub struct Argument {
    pub written: String,
    /// Each name in the path, with the default that the SDL gives it.
    steps: Vec<(String, Option<Value>)>,
    pub optional: bool,
}

pub struct Variables<'a> {
    /// Each variable that the operation declares, with its default.
    pub declared: &'a HashMap<Name, Option<Value>>,
    pub supplied: &'a Object,
    /// Whether a `!` in a value may stand for another byte.
    pub is_lossy: bool,
}

/// Gathers values, and stops a request that makes us look at too many.
pub struct Reader<'a> {
    pub variables: Variables<'a>,
    pub budget: &'a mut usize,
}

impl Argument {
    /// A key for comparing arguments. It differs if the same field could give another value.
    pub fn identity(&self) -> String {
        format!("{:?} {}", self.steps, self.optional)
    }

    pub fn compile(
        written: &str,
        optional: bool,
        field: Option<(&Sdl, &FieldDefinition)>,
    ) -> Result<Self, Problem> {
        let names =
            written.strip_prefix("args.").filter(|path| path.split('.').all(Name::is_valid_syntax));
        let names = names.ok_or_else(|| {
            Problem::error(format!("`{written}` is not an argument"))
                .help("write args.NAME or args.NAME.FIELD")
        })?;
        // None if there is no SDL to check the next name against.
        let mut known_inputs: Option<Vec<&InputValueDefinition>> =
            field.map(|(_, field)| Vec::from_iter(field.arguments.iter().map(AsRef::as_ref)));
        let (mut steps, mut ends_in_object) = (Vec::new(), false);
        for name in names.split('.') {
            let mut default = None;
            if let (Some(inputs), Some((sdl, _))) = (known_inputs.take(), field) {
                let Some(input) = inputs.iter().find(|input| input.name == name) else {
                    let names = inputs.iter().map(|input| input.name.as_str());
                    let problem =
                        Problem::error(format!("the SDL has no `{name}` for `{written}`"));
                    return Err(problem.maybe_help(did_you_mean(name, names)));
                };
                default = input
                    .default_value
                    .as_ref()
                    .map(|v| Value::from_literal(v, "").unwrap_or(Value::Unclear));
                known_inputs = sdl.input_fields(input.ty.inner_named_type());
                ends_in_object = sdl.is_input_object(input.ty.inner_named_type());
            }
            steps.push((name.to_owned(), default));
        }
        if ends_in_object {
            return Err(Problem::error(format!(
                "`{written}` is an input object; name one of its fields"
            )));
        }
        Ok(Self { written: written.to_owned(), steps, optional })
    }
}

impl<'a> Reader<'a> {
    /// Every value at the argument's path. The list is never empty: it has None for an optional
    /// value that is absent.
    pub fn read(
        &mut self,
        argument: &'a Argument,
        arguments: &'a Value,
    ) -> Result<Vec<Option<String>>, Refusal> {
        let mut values = Vec::new();
        self.descend(argument, &argument.steps, Some(arguments), &mut values)?;
        // To many resolvers, an empty list of ids means all of them.
        if values.is_empty() {
            check_value(&argument.written, None, argument.optional)?;
            values.push(None);
        }
        Ok(values)
    }

    fn descend(
        &mut self,
        argument: &'a Argument,
        steps: &'a [(String, Option<Value>)],
        value: Option<&'a Value>,
        values: &mut Vec<Option<String>>,
    ) -> Result<(), Refusal> {
        let refuse = |why: &str| bad_parameter(&argument.written, why);
        let cost = 1 + match value {
            Some(Value::Object(fields)) => {
                fields.keys().map(|key| 1 + key.len() / BYTES_PER_BUDGET_UNIT).sum()
            }
            Some(Value::Text(text)) => text.len() / BYTES_PER_BUDGET_UNIT,
            _ => 0,
        };
        *self.budget =
            self.budget.checked_sub(cost).ok_or_else(|| refuse("has too many values"))?;
        let text = match (value, steps.split_first()) {
            (None | Some(Value::Null), _) => None,
            (Some(Value::List(items)), _) => {
                return items.iter().try_for_each(|item| {
                    let item = self.resolve(Some(item), None).map_err(refuse)?;
                    self.descend(argument, steps, item, values)
                });
            }
            (Some(Value::Object(fields)), Some(((name, default), rest))) => {
                if fields.keys().any(|other| other != name && look_alike(other, name)) {
                    return Err(refuse("has a look-alike"));
                }
                let field = self.resolve(fields.get(name), default.as_ref()).map_err(refuse)?;
                return self.descend(argument, rest, field, values);
            }
            (Some(Value::Text(text)), None) if !(self.variables.is_lossy && text.contains('!')) => {
                Some(text.clone())
            }
            (Some(Value::Integer(number)), None) => Some(number.to_string()),
            _ => return Err(refuse("is not a plain string or whole number")),
        };
        check_value(&argument.written, text.as_deref(), argument.optional)?;
        values.push(text);
        Ok(())
    }

    /// Replaces a variable with its value, and an absent value with its default.
    fn resolve(
        &self,
        value: Option<&'a Value>,
        default: Option<&'a Value>,
    ) -> Result<Option<&'a Value>, &'static str> {
        let Some(Value::Variable(name)) = value else { return or_default(value, default) };
        let variable_default =
            self.variables.declared.get(name).ok_or("uses a variable that is not declared")?;
        let supplied = self.variables.supplied.get(name.as_str());
        let variable = or_default(supplied, variable_default.as_ref())?;
        or_default(variable, default)
    }
}

fn or_default<'v>(
    value: Option<&'v Value>,
    default: Option<&'v Value>,
) -> Result<Option<&'v Value>, &'static str> {
    match (value, default) {
        (Some(Value::Null), Some(default)) if *default != Value::Null => {
            Err("is null, which only some servers replace with its default")
        }
        _ => Ok(value.or(default)),
    }
}
