//! When each stored key was last used, told to the store at most once a minute.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use jiff::{SignedDuration, Timestamp};

use crate::common::store::{Store, Table, Write};

const PAUSE: SignedDuration = SignedDuration::from_mins(1);
const WRITES_PER_COMMIT: usize = 2000;

/// Keys that were used lately, and whether the store has been told.
#[derive(Default)]
pub struct LastUse(Mutex<HashMap<String, (Timestamp, bool)>>);

impl LastUse {
    pub fn note(&self, id: &str, now: Timestamp) {
        let mut used = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if !used.contains_key(id) {
            used.insert(id.to_owned(), (now, false));
        }
    }

    /// What a store that is down does not take is dropped.
    pub async fn report(&self, store: &Store) {
        let writes = self.take_due(Timestamp::now());
        if !writes.is_empty() {
            store.commit(writes).await.ok();
        }
    }

    fn take_due(&self, now: Timestamp) -> Vec<Write> {
        let mut used = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        used.retain(|_, (at, is_reported)| !*is_reported || now.duration_since(*at).abs() < PAUSE);
        let due = used.iter_mut().filter(|(_, (_, is_reported))| !is_reported);
        Vec::from_iter(due.take(WRITES_PER_COMMIT).map(|(id, (at, is_reported))| {
            *is_reported = true;
            Write::new(Table::LastUse, id, None, at)
        }))
    }
}
