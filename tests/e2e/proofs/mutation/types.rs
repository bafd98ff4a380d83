//! The `types` file, and links to templates.

use super::entities::RESOURCE_IDS;
use super::*;

pub const TEMPLATES: &str = r#"
@id("share") permit (principal in ?principal, action in Action::"some", resource in ?resource);
@id("ban") forbid (principal in ?principal, action, resource in ?resource);
"#;

const HOLDERS: [Name; 4] =
    [r#"User::"ada""#, r#"Team::"red""#, r#"Group::"temps""#, r#"Role::"viewer""#];

#[derive(Clone, PartialEq)]
pub struct Types {
    /// The permissions in the action group `some`.
    grouped: Vec<Name>,
    is_rank_required: bool,
    /// Each is a template, a principal and a resource.
    links: Vec<(Name, Name, String)>,
}

impl Types {
    pub fn random(random: &mut Rng) -> Self {
        let mut types =
            Self { grouped: vec!["docs:read"], is_rank_required: false, links: Vec::new() };
        (0..4).for_each(|_| types.mutate(random));
        types
    }

    pub fn mutate(&mut self, random: &mut Rng) {
        let (id, tenant) = (one_of(random, &RESOURCE_IDS), one_of(random, &TENANTS));
        let resources =
            [format!("Doc::{id:?}"), format!("Folder::{id:?}"), format!("Tenant::{tenant:?}")];
        match random.u8(..8) {
            0..2 => toggle(&mut self.grouped, one_of(random, &PERMISSIONS)),
            2 => self.is_rank_required ^= true,
            3..5 => drop(self.links.pop()),
            _ => {
                let template = one_of(random, &["share", "share", "ban"]);
                self.links.push((template, one_of(random, &HOLDERS), one_of(random, &resources)));
            }
        }
    }

    pub fn schema(&self) -> String {
        let members = self.grouped.iter().map(|name| format!("action {name:?} in [some];\n"));
        format!(
            "entity Team in [Team] {{rank{}: Long}};
entity Doc in [Folder] {{
  owner?: User, team?: Group, readers?: Set<User>, locked?: Bool, acl?: {{crew: Team}}, crew?: Team
}} tags String;
action some;\n{}",
            if self.is_rank_required { "" } else { "?" },
            String::from_iter(members)
        )
    }

    pub fn links(&self) -> Value {
        let link = |(number, (template, principal, resource)): (usize, &(Name, Name, String))| {
            let args = json!({"?principal": principal, "?resource": resource});
            json!({"template_id": template, "link_id": format!("link-{number}"), "args": args})
        };
        self.links.iter().enumerate().map(link).collect()
    }
}
