//! Cedar's own tools work on a bundle.

use cedar_policy::{Entities, PolicySet, Schema, ValidationMode, Validator};

use super::*;

#[test]
fn each_example_passes_cedars_own_validation() {
    let mut with_entities = 0;
    for example in std::fs::read_dir(repository("policies")).unwrap() {
        let name = example.unwrap().file_name().into_string().unwrap();
        let workspace = Workspace::with_example(&name);
        let printed = workspace.run("schema policies").expect(0).stdout;
        let (schema, _) = Schema::from_cedarschema_str(&printed).unwrap();
        for file in std::fs::read_dir(workspace.path("policies")).unwrap() {
            let path = file.unwrap().path();
            let text = || std::fs::read_to_string(&path).unwrap();
            if path.ends_with("entities.json") {
                Entities::from_json_str(&text(), Some(&schema)).unwrap();
                with_entities += 1;
            } else if path.extension().is_some_and(|ending| ending == "cedar") {
                let policies: PolicySet = text().parse().unwrap();
                let result =
                    Validator::new(schema.clone()).validate(&policies, ValidationMode::Strict);
                assert!(result.validation_passed(), "{name}: {result}");
            }
        }
    }
    assert_eq!(with_entities, 2);
}

#[test]
fn init_points_the_editor_at_a_copy_of_the_schema_which_validate_keeps_fresh() {
    let workspace = Workspace::empty();
    workspace.run("init .").expect(0);
    let settings: Value = serde_json::from_str(&workspace.read(".vscode/settings.json")).unwrap();
    let copy = settings["cedar.schemaFile"].as_str().unwrap();
    assert_eq!(workspace.read(copy), workspace.run("schema policies").stdout);
    workspace.write(copy, workspace.read(copy).replace('\n', "\r\n"));
    workspace.run("validate policies --strict").expect(0);

    workspace.edit("policies/api.yaml", "owner: User", "owner: User, size: Long");
    assert_contains(&workspace.run("validate policies").expect(0).stderr, "out of date");
    workspace.run("schema policies --write").expect(0);
    assert_contains(&workspace.read(copy), "size");
    workspace.run("validate policies --strict").expect(0);

    workspace.write(copy, "entity Mine;");
    workspace.run("schema policies --write").expect(2);
    assert_eq!(workspace.read(copy), "entity Mine;");
}

#[test]
fn init_keeps_the_editors_settings_that_it_finds() {
    let workspace = Workspace::empty();
    workspace.write(".vscode/settings.json", "{}");
    assert_contains(&workspace.run("init .").expect(0).stderr, "cedar.schemaFile");
    assert_eq!(workspace.read(".vscode/settings.json"), "{}");
}

#[test]
fn fmt_lays_out_policies_and_loses_nothing() {
    let untidy =
        "// Why.\n@id(\"a\")permit(principal==?principal,action,resource)when{true};\n// End.\n";
    let workspace = bundle(untidy);
    workspace.write("policies/off.cedar", format!("// @formatter:off\n{untidy}"));
    workspace.write("policies/empty.cedar", "// Nothing yet.\n");
    workspace.write("policies/invariants/windows.cedar", untidy.replace('\n', "\r\n"));
    let checked = workspace.run("fmt policies --check").expect(1).stdout;
    assert_eq!(checked.lines().count(), 2, "{checked}");
    assert_eq!(workspace.read("policies/main.cedar"), untidy);

    workspace.write("policies/broken.cedar", "permit (");
    assert_contains(&workspace.run("fmt policies").expect(1).stderr, "broken.cedar:1");
    assert_eq!(workspace.read("policies/broken.cedar"), "permit (");
    let tidy = workspace.read("policies/main.cedar");
    for part in ["// Why.\n", "  principal == ?principal,\n", "// End.\n"] {
        assert_contains(&tidy, part);
    }
    assert_eq!(workspace.read("policies/invariants/windows.cedar"), tidy.replace('\n', "\r\n"));
    workspace.run("fmt policies/main.cedar policies/invariants --check").expect(0);
    workspace.run("fmt policies/api.yaml").expect(2);
}
