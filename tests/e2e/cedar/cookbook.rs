//! The pages in which each file follows its name are bundles that pass their own tests.

use crate::docs::page;
use crate::proofs::solve;
use crate::support::*;

fn bundle_in(section: &str) -> Workspace {
    let workspace = Workspace::empty();
    for pair in Vec::from_iter(section.split("```")).chunks_exact(2) {
        let name = pair[0].trim_end().strip_suffix("`:").unwrap().rsplit('`').next().unwrap();
        workspace.write(&format!("policies/{name}"), pair[1].split_once('\n').unwrap().1);
    }
    workspace
}

#[test]
fn each_recipe_is_valid_passes_its_tests_and_cannot_fail() {
    let (cookbook, types) = (page("docs/cookbook.md"), page("docs/types.md"));
    let sections =
        Vec::from_iter(cookbook.split("\n## ").skip(1).chain(types.split("\n## ").take(1)));
    assert_eq!(sections.len(), 7);
    for section in sections {
        println!("{}", section.lines().next().unwrap());
        let workspace = bundle_in(section);
        workspace.run("validate policies --strict").expect(0);
        workspace.run("test policies --min-coverage 100").expect(0);
        let proved = solve(&workspace, "prove policies").expect(0);
        assert_contains(&proved.stdout, "no policy can fail");
    }
}
