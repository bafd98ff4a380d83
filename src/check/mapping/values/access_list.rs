//! The distinct accesses of one request.

use std::collections::HashSet;
use std::sync::Arc;

use crate::check::mapping::{Access, Object};
use crate::check::vocabulary::{AttributeValue, Permission};

type Values = Vec<(String, AttributeValue)>;

#[derive(Default)]
pub struct AccessList {
    pub accesses: Vec<Access>,
    /// The permission's index, and all that policies can see of the object.
    seen: HashSet<(usize, Option<String>, Values, Values)>,
}

impl AccessList {
    /// Keeps later accesses even if they repeat earlier ones.
    pub fn forget_seen(&mut self) {
        self.seen.clear();
    }

    /// `field` is the field or operation that asks for the permissions.
    pub fn add(
        &mut self,
        permissions: &[Arc<Permission>],
        object: &Object,
        field: Option<&Arc<str>>,
    ) {
        let Object { id, attributes, context, .. } = object;
        for permission in permissions {
            if self.seen.insert((permission.index, id.clone(), attributes.clone(), context.clone()))
            {
                let (permission, object) = (permission.clone(), object.clone());
                self.accesses.push(Access { permission, object, field: field.cloned() });
            }
        }
    }
}
