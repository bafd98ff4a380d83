//! Who is asking, as a verified credential tells it.

use serde_json::{Map, Value};

use crate::mapping::CredentialKind;

/// Roles and permissions are as the credential names them; the bundle may not know them all.
#[derive(Clone, Debug, Default)]
pub struct Caller {
    pub method: CredentialKind,
    /// A user's subject or a key's id.
    pub id: String,
    pub issuer: Option<String>,
    pub email: Option<String>,
    pub tenant: Option<String>,
    pub roles: Vec<String>,
    pub groups: Vec<String>,
    pub scopes: Vec<String>,
    pub permissions: Vec<String>,
    pub attributes: Map<String, Value>,
}

impl Caller {
    /// The Cedar entity type.
    pub fn type_name(&self) -> &'static str {
        match self.method {
            CredentialKind::Jwt => "User",
            CredentialKind::ApiKey => "ApiKey",
        }
    }

    pub fn user_id(&self) -> Option<&str> {
        (self.method != CredentialKind::ApiKey).then_some(&self.id)
    }

    pub fn api_key_id(&self) -> Option<&str> {
        (self.method == CredentialKind::ApiKey).then_some(&self.id)
    }

    /// Roughly the heap that this takes, for bounding caches.
    pub fn weight(&self) -> usize {
        let lists = [&self.roles, &self.groups, &self.scopes, &self.permissions];
        let texts = lists.into_iter().flatten().chain([&self.id]);
        let texts = texts.chain(&self.issuer).chain(&self.email).chain(&self.tenant);
        let attributes: usize = self.attributes.values().map(value_weight).sum();
        size_of::<Self>() + texts.map(|text| text.len() + 40).sum::<usize>() + attributes
    }
}

fn value_weight(value: &Value) -> usize {
    size_of::<Value>() * 2
        + match value {
            Value::String(text) => text.len(),
            Value::Array(items) => items.iter().map(value_weight).sum(),
            Value::Object(map) => {
                map.iter().map(|(key, item)| key.len() + value_weight(item)).sum()
            }
            Value::Null | Value::Bool(_) | Value::Number(_) => 0,
        }
}
