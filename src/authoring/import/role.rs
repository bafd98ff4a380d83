//! Which starter role an operation is for. In doubt, it is for admins.

use super::text::snake_case;

const READING_VERBS: &str = "read list get view describe search fetch find lookup query count \
    watch stream show readonly";
const DESTROYING_VERBS: &str = "delete remove destroy purge erase wipe drop clear revoke reset \
    terminate kill del flush";
const CHANGING_VERBS: &str = "create add insert new update edit modify change set put post patch \
    write save replace rename move copy merge import upload send submit publish unpublish cancel \
    start stop restart reboot shutdown pause resume run exec execute trigger enable disable \
    activate deactivate approve reject accept confirm assign unassign attach detach lock unlock \
    subscribe unsubscribe register unregister login logout signout rotate renew refresh generate \
    regenerate invite transfer pay refund archive restore sync toggle mark close uninstall install \
    proxy portforward connect";
/// Even reading these, or adding to them, can give a caller more rights.
const SENSITIVE_NOUNS: &str = "admin admins secret secrets key keys token tokens password \
    passwords credential credentials role roles permission permissions iam acl grants";

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Viewer,
    Member,
    #[default]
    Admin,
}

impl Role {
    pub const ALL: [Self; 3] = [Self::Viewer, Self::Member, Self::Admin];

    pub fn name(self) -> &'static str {
        match self {
            Self::Viewer => "viewer",
            Self::Member => "member",
            Self::Admin => "admin",
        }
    }

    /// The role for an action by its first word, as in `list` or `create_draft`.
    pub fn for_action(action: &str) -> Self {
        let action = snake_case(action);
        match action.trim_start_matches("batch_").split('_').next().unwrap_or_default() {
            verb if is_among(verb, READING_VERBS) => Self::Viewer,
            "create" | "update" | "replace" | "write" | "edit" | "modify" => Self::Member,
            _ => Self::Admin,
        }
    }

    /// The role for a scope of any form, as in `files:write:user`.
    pub fn for_scope(scope: &str) -> Self {
        let role = if has_word(scope, "write") { Self::Member } else { Self::Viewer };
        role.given_nouns_in(scope)
    }

    /// Raises the role if the name of an operation says more than its kind does, as
    /// `GET /tasks/{id}/delete` does.
    pub fn given_verbs_in(self, name: &str) -> Self {
        let changes = self == Self::Viewer && has_word(name, CHANGING_VERBS);
        if changes || has_word(name, DESTROYING_VERBS) { Self::Admin } else { self }
    }

    pub fn given_nouns_in(self, name: &str) -> Self {
        if has_word(name, SENSITIVE_NOUNS) { Self::Admin } else { self }
    }
}

pub fn is_verb(word: &str) -> bool {
    [READING_VERBS, DESTROYING_VERBS, CHANGING_VERBS].iter().any(|verbs| is_among(word, verbs))
}

fn has_word(name: &str, words: &str) -> bool {
    snake_case(name).split('_').any(|word| is_among(word, words))
}

fn is_among(word: &str, words: &str) -> bool {
    words.split(' ').any(|known| known == word)
}
