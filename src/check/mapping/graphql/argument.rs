//! Compiles a path such as `args.input.taskId`, and checks it against the SDL if there is one.

use apollo_compiler::Name;
use apollo_compiler::ast::{FieldDefinition, InputValueDefinition};

use super::literal::{NOT_PLAIN, from_literal};
use super::sdl::Sdl;
use crate::check::mapping::source::Source;
use crate::check::mapping::tree::{FieldPath, Step};
use crate::common::input::{Problem, did_you_mean};

/// A field as the SDL declares it. None without an SDL.
pub type Declared<'s> = Option<(&'s Sdl, &'s FieldDefinition)>;

pub fn compile(written: &str, optional: bool, field: Declared) -> Result<Source, Problem> {
    let source = locate(written, optional, field)?;
    if is_input_object(&source, field) {
        return Err(Problem::error(format!(
            "`{written}` is an input object; name one of its fields"
        )));
    }
    Ok(source)
}

pub fn is_input_object(source: &Source, field: Declared) -> bool {
    field
        .zip(source.field())
        .is_some_and(|((sdl, _), path)| sdl.is_input_object(&path.declared_type))
}

/// As [`compile`], but the argument may be an input object, which no request can supply as a value.
pub fn locate(written: &str, optional: bool, field: Declared) -> Result<Source, Problem> {
    let names =
        written.strip_prefix("args.").filter(|path| path.split('.').all(Name::is_valid_syntax));
    let names = names.ok_or_else(|| {
        Problem::error(format!("`{written}` is not an argument"))
            .help("write args.NAME or args.NAME.FIELD")
    })?;
    // None if there is no SDL to check the next name against.
    let mut known_inputs: Option<Vec<&InputValueDefinition>> =
        field.map(|(_, field)| Vec::from_iter(field.arguments.iter().map(AsRef::as_ref)));
    let mut path = FieldPath::default();
    for name in names.split('.') {
        let mut step = Step::named(name);
        path.declared_type.clear();
        if let (Some(inputs), Some((sdl, _))) = (known_inputs.take(), field) {
            let Some(input) = inputs.iter().find(|input| input.name == name) else {
                let names = inputs.iter().map(|input| input.name.as_str());
                let problem = Problem::error(format!("the SDL has no `{name}` for `{written}`"));
                return Err(problem.maybe_help(did_you_mean(name, names)));
            };
            step.default = input
                .default_value
                .as_ref()
                .map(|value| from_literal(value, "").unwrap_or(NOT_PLAIN));
            path.declared_type = input.ty.inner_named_type().to_string();
            known_inputs = sdl.input_fields(&path.declared_type);
        }
        path.steps.push(step);
    }
    Ok(Source::of_field(written, optional, path))
}
