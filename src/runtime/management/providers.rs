//! Registers and deletes tenants' own providers.

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use super::{Error, Manager, require_readable, write_conflict};
use crate::check::identity::jwt::ProviderRecord;
use crate::common::store::{Table, Write};

/// A provider as people see it.
pub fn provider_view(record: &ProviderRecord) -> Value {
    let mut view = json!(record.terms);
    if let Some(members) = view.as_object_mut() {
        members.extend([
            ("id".to_owned(), record.id().into()),
            ("tenant".to_owned(), record.tenant.as_str().into()),
            ("subject_prefix".to_owned(), format!("{}::", record.prefix()).into()),
            ("changed_at".to_owned(), json!(record.changed_at)),
        ]);
    }
    view
}

impl Manager<'_> {
    pub async fn provider(&self, issuer: &str) -> Result<Option<ProviderRecord>, Error> {
        let stored = self.store.get(Table::Access, &ProviderRecord::store_id(issuer)).await?;
        Ok(stored.map(|stored| stored.value()).transpose()?)
    }

    /// Replaces the tenant's own record of this issuer, and never a live one of another tenant.
    /// `seen` is when that record last changed, as far as the caller's checks knew.
    pub async fn write_provider(
        &self,
        mut record: ProviderRecord,
        seen: Option<Timestamp>,
    ) -> Result<ProviderRecord, Error> {
        require_readable(&record)?;
        let id = ProviderRecord::store_id(&record.terms.issuer);
        let stored = self.store.get(Table::Access, &id).await?;
        record.changed_at = Timestamp::now();
        if let Some(earlier) =
            stored.as_ref().map(|stored| stored.value::<ProviderRecord>()).transpose()?
        {
            if earlier.tenant != record.tenant && !earlier.is_deleted {
                return Err(Error::Conflict(
                    "another tenant has registered this issuer".to_owned(),
                ));
            }
            if earlier.tenant == record.tenant && Some(earlier.changed_at) != seen {
                return Err(write_conflict());
            }
            // Sidecars order the versions by this time, and their clocks differ.
            record.changed_at =
                record.changed_at.max(earlier.changed_at + SignedDuration::from_millis(1));
        }
        let write =
            Write::new(Table::Access, id, Some(stored.map_or(0, |stored| stored.version)), &record);
        let action = if record.is_deleted { "delete_provider" } else { "register_provider" };
        match self
            .commit(write, action, &Some(record.tenant.clone()), provider_view(&record))
            .await?
        {
            true => Ok(record),
            false => Err(write_conflict()),
        }
    }
}
