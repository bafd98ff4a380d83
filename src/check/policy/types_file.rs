//! Parses the `.cedarschema` file that extends a bundle's vocabulary.

use std::ops::Range;

use cedar_policy_core::extensions::Extensions;
use cedar_policy_core::parser::Loc;
use cedar_policy_core::validator::RawName;
use cedar_policy_core::validator::json_schema::{
    ActionType, EntityType, EntityTypeKind, Fragment, NamespaceDefinition, Type, TypeVariant,
};

use super::diagnostics::to_problem;
use super::nesting;
use crate::check::vocabulary::{Spanned, TypesFile, Written, WrittenEntity};
use crate::common::input::{Problem, Problems, SourceFile};

pub fn parse_types(source: SourceFile) -> Result<TypesFile, Problems> {
    nesting::check_schema(&source)?;
    let (Fragment(namespaces), _) =
        Fragment::<RawName>::from_cedarschema_str(&source.text, Extensions::all_available())
            .map_err(|error| to_problem(Problem::error, &error, &source, 0..0))?;
    let mut file = TypesFile {
        source,
        aliases: Default::default(),
        entities: Default::default(),
        actions: Default::default(),
    };
    let mut problems = Problems::default();
    for (name, declarations) in &namespaces {
        if let Some(name) = name {
            let problem = Problem::error("a bundle's types have no namespace")
                .help(format!("remove `namespace {name}`, and `{name}::` from policies and data"));
            problems.push(problem.at(&file.source, span(name.loc())));
        } else {
            add(declarations, &mut file, &mut problems);
        }
    }
    problems.finish(Some(file))
}

fn add(declarations: &NamespaceDefinition<RawName>, file: &mut TypesFile, problems: &mut Problems) {
    for (name, alias) in &declarations.common_types {
        let alias = Spanned { value: written(&alias.ty), span: span(alias.loc.as_ref()) };
        file.aliases.insert(name.to_string(), alias);
    }
    for (name, declared) in &declarations.entity_types {
        let span = span(declared.loc.as_ref());
        match entity(declared) {
            Ok(value) => drop(file.entities.insert(name.to_string(), Spanned { value, span })),
            Err(problem) => problems.push(problem.at(&file.source, span)),
        }
    }
    for (name, declared) in &declarations.actions {
        let span = span(declared.loc.as_ref());
        match groups(declared) {
            Ok(value) => drop(file.actions.insert(name.to_string(), Spanned { value, span })),
            Err(problem) => problems.push(problem.at(&file.source, span)),
        }
    }
}

fn entity(declared: &EntityType<RawName>) -> Result<WrittenEntity, Problem> {
    let standard = match &declared.kind {
        _ if declared.external => return Err(Problem::error("an entity type cannot be external")),
        EntityTypeKind::Standard(standard) => standard,
        EntityTypeKind::Enum { choices } => {
            let ids = choices.iter().map(|id| AsRef::<str>::as_ref(id).to_owned());
            return Ok(WrittenEntity { choices: Some(ids.collect()), ..WrittenEntity::default() });
        }
    };
    let Type::Type { ty: TypeVariant::Record(record), .. } = &standard.shape.0 else {
        return Err(Problem::error("write the entity type's attributes between `{` and `}`"));
    };
    let attributes = record.attributes.iter().map(|(name, attribute)| {
        let value = (written(&attribute.ty), attribute.required);
        (name.to_string(), Spanned { value, span: span(attribute.ty.loc()) })
    });
    Ok(WrittenEntity {
        attributes: attributes.collect(),
        parents: standard.member_of_types.iter().map(ToString::to_string).collect(),
        tags: standard.tags.as_ref().map(written),
        choices: None,
    })
}

fn groups(action: &ActionType<RawName>) -> Result<Vec<String>, Problem> {
    let applies = action.applies_to.as_ref();
    if action.external
        || applies.is_some_and(|to| !to.resource_types.is_empty() || !to.principal_types.is_empty())
    {
        return Err(Problem::error("an action here can only be a group, or join one")
            .help("remove `appliesTo`, and list the action under its resource in api.yaml"));
    }
    let groups = action.member_of.iter().flatten().map(|group| match &group.ty {
        Some(kind) if kind.to_string() != "Action" => {
            Err(Problem::error(format!("`{kind}` is not the type of an action")))
        }
        _ => Ok(group.id.to_string()),
    });
    groups.collect()
}

fn written(kind: &Type<RawName>) -> Written {
    let named = |name: &dyn ToString| Written::Name(name.to_string());
    match kind {
        Type::CommonTypeRef { type_name, .. } => named(type_name),
        Type::Type { ty, .. } => match ty {
            TypeVariant::String => named(&"String"),
            TypeVariant::Long => named(&"Long"),
            TypeVariant::Boolean => named(&"Bool"),
            TypeVariant::Extension { name } => named(name),
            TypeVariant::Entity { name } | TypeVariant::EntityOrCommon { type_name: name } => {
                named(name)
            }
            TypeVariant::Set { element } => Written::Set(written(element).into()),
            TypeVariant::Record(record) => {
                let fields = record.attributes.iter();
                let fields =
                    fields.map(|(name, f)| (name.to_string(), (written(&f.ty), f.required)));
                Written::Record(fields.collect())
            }
        },
    }
}

fn span(location: Option<&Loc>) -> Range<usize> {
    location.map_or(0..0, |location| location.start()..location.end())
}
