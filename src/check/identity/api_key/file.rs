//! Reads and validates the key file, which lists API keys by the hashes of their secrets.

use std::collections::HashSet;

use schemars::JsonSchema;
use serde::Deserialize;

use super::record::{KeyRecord, KeyTerms, RateLimit, Status, check_attributes};
use super::secret::Hash;
use crate::check::vocabulary::Vocabulary;
use crate::common::input::yaml::{At, Report};
use crate::common::input::{FormatVersion, Moment, Problem, Problems, SourceFile};
use crate::common::text::is_name;

/// API keys, by the hashes of their secrets.
#[derive(Deserialize, JsonSchema)]
pub struct KeyFile {
    #[serde(rename = "version")]
    _version: FormatVersion,
    #[serde(default)]
    keys: Vec<KeySpec>,
}

#[derive(Deserialize, JsonSchema)]
struct KeySpec {
    /// The middle of `apk_ID_SECRET`: letters, digits, `-` and `.`.
    id: At<String>,
    /// `sha256:` and the secret's SHA-256 in hex, or a bcrypt string.
    hash: At<String>,
    /// The key has no `apk_` form, and the hash is of all of it.
    #[serde(default)]
    opaque: bool,
    /// How an opaque key starts. A bcrypt hash cannot be found without it.
    prefix: Option<At<String>>,
    name: Option<String>,
    tenant: Option<At<String>>,
    #[serde(default)]
    roles: Vec<At<String>>,
    #[serde(default)]
    permissions: Vec<At<String>>,
    /// For policies and headers, such as a project or an environment.
    #[serde(default)]
    attributes: serde_json::Map<String, serde_json::Value>,
    #[serde(default)]
    status: Status,
    expires_at: Option<Moment>,
    rate_limit: Option<RateLimit>,
}

impl KeyFile {
    pub fn read(source: SourceFile) -> Result<Vec<KeyRecord>, Problems> {
        let mut report = Report::new(source);
        let mut ids = HashSet::new();
        let mut opaque_lookups = HashSet::new();
        let records = report.read::<Self>()?.map(|file| {
            let mut records = Vec::with_capacity(file.keys.len());
            for spec in file.keys {
                spec.check(&mut report);
                // An opaque key is looked up by its SHA-256 hash, or by its prefix if it uses bcrypt.
                let is_bcrypt = spec.hash.starts_with('$');
                let lookup = if is_bcrypt { spec.prefix.as_ref() } else { Some(&spec.hash) };
                if !ids.insert(spec.id.value.clone()) {
                    report.error(spec.id.node, "another key has this id");
                } else if let Some(lookup) = lookup
                    && spec.opaque
                    && !opaque_lookups.insert(lookup.to_lowercase())
                {
                    report.error(spec.id.node, "another opaque key has this hash or prefix");
                }
                records.push(spec.into_record());
            }
            records
        });
        report.finish(records)
    }

    /// Warns of roles and permissions in a valid key file that the bundle does not declare.
    pub fn lint(source: SourceFile, vocabulary: &Vocabulary) -> Problems {
        let mut report = Report::new(source);
        for spec in report.read::<Self>().into_iter().flatten().flat_map(|file| file.keys) {
            let roles =
                spec.roles.iter().filter(|role| !vocabulary.roles.contains_key(role.as_str()));
            let permissions = spec.permissions.iter().filter(|name| !vocabulary.is_grant(name));
            for name in roles.chain(permissions) {
                let message = format!("the bundle does not declare `{name}`, so it grants nothing");
                report.add(name.node, Problem::warning(message));
            }
        }
        report.into_problems()
    }
}

impl KeySpec {
    fn check(&self, report: &mut Report) {
        if self.id.len() > 64 || !is_name(&*self.id, b"-.") {
            report
                .error(self.id.node, "an id has 1 to 64 letters, digits, `-` and `.`, and no `_`");
        } else if self.id.as_str() == super::SYSTEM_ID {
            report.error(self.id.node, "this is the id of the system key");
        }
        match (Hash::parse(&self.hash), self.opaque, &self.prefix) {
            (Err(why), _, _) => report.error(self.hash.node, why),
            (Ok(Hash::Bcrypt(_)), true, None) => {
                report.error(self.hash.node, "an opaque key with a bcrypt hash needs a `prefix`")
            }
            (_, false, Some(prefix)) => {
                report.error(prefix.node, "only a key with `opaque: true` has a prefix")
            }
            _ => {}
        }
        report.check(self.id.node, check_attributes(&self.attributes).map_err(Problem::error));
        let names = || self.roles.iter().chain(&self.permissions);
        let texts = self.tenant.iter().chain(&self.prefix).chain(names());
        for empty in texts.filter(|text| text.trim().is_empty()) {
            report.error(empty.node, "this cannot be empty");
        }
        for name in names().filter(|name| name.contains(", ")) {
            report.error(name.node, "write several names as a list: [a, b]");
        }
    }

    fn into_record(self) -> KeyRecord {
        let names = |list: Vec<At<String>>| list.into_iter().map(|name| name.value).collect();
        KeyRecord {
            id: self.id.value,
            hash: self.hash.value,
            opaque_prefix: self.opaque.then(|| self.prefix.unwrap_or_default().value),
            status: self.status,
            terms: KeyTerms {
                name: self.name,
                tenant: self.tenant.map(|tenant| tenant.value),
                roles: names(self.roles),
                permissions: names(self.permissions),
                attributes: self.attributes,
                expires_at: self.expires_at,
                rate_limit: self.rate_limit,
            },
            ..KeyRecord::default()
        }
    }
}
