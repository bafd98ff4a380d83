//! One day's usage, as the store holds it.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

/// The limit for each breakdown. The smallest rows beyond it are merged into one, which has no
/// names.
const MAX_ROWS: usize = 200;

#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Count {
    pub requests: u64,
    pub denied: u64,
    /// The total time that these requests' checks took, in microseconds.
    pub check_us: u64,
    /// The application's answers by status, where Envoy reports them.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub responses: BTreeMap<u16, u64>,
    pub response_us: u64,
}

impl Count {
    pub fn add(&mut self, other: &Self) {
        let add = |sum: &mut u64, more: u64| *sum = sum.saturating_add(more);
        add(&mut self.requests, other.requests);
        add(&mut self.denied, other.denied);
        add(&mut self.check_us, other.check_us);
        add(&mut self.response_us, other.response_us);
        for (status, count) in &other.responses {
            add(self.responses.entry(*status).or_default(), *count);
        }
    }
}

#[derive(Clone, Copy, Deserialize, Serialize, PartialEq, Eq, PartialOrd, Ord)]
#[serde(rename_all = "snake_case")]
pub enum Breakdown {
    TopDenials,
    Routes,
    ApiKeys,
    Tenants,
    /// One key's requests.
    Calls,
}

impl Breakdown {
    /// What the names of a row stand for.
    pub fn columns(self) -> &'static [&'static str] {
        match self {
            Self::TopDenials => &["reason", "route"],
            Self::Routes => &["route"],
            Self::ApiKeys => &["api_key_id", "tenant"],
            Self::Tenants => &["tenant"],
            Self::Calls => &["route", "method", "status", "error", "client_address"],
        }
    }
}

/// Whose usage a roll-up is.
#[derive(Clone, Serialize, PartialEq, Eq, PartialOrd, Ord)]
#[serde(rename_all = "snake_case")]
pub enum Scope {
    All,
    Tenant(String),
    Key { tenant: Option<String>, id: String },
}

impl Scope {
    pub fn store_id(&self, day: Date) -> String {
        serde_json::json!([day, self]).to_string()
    }
}

/// What identifies a row: one value for each of [`Breakdown::columns`].
pub type Names = Vec<Option<String>>;

#[serde_with::serde_as]
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Rollup {
    pub total: Count,
    #[serde_as(as = "BTreeMap<_, serde_with::Seq<(_, _)>>")]
    pub rows: BTreeMap<Breakdown, BTreeMap<Names, Count>>,
}

impl Rollup {
    pub fn add_row(&mut self, breakdown: Breakdown, names: Names, count: &Count) {
        self.rows.entry(breakdown).or_default().entry(names).or_default().add(count);
    }

    pub fn add(&mut self, other: &Self) {
        self.total.add(&other.total);
        for (breakdown, rows) in &other.rows {
            rows.iter().for_each(|(names, count)| self.add_row(*breakdown, names.clone(), count));
        }
    }

    /// Cuts each breakdown down to [`MAX_ROWS`], without changing its sum.
    pub fn trim(&mut self) {
        for rows in self.rows.values_mut().filter(|rows| rows.len() > MAX_ROWS) {
            let mut others = rows.remove(&Names::new()).unwrap_or_default();
            let mut all = Vec::from_iter(std::mem::take(rows));
            all.sort_by_key(|(_, count)| std::cmp::Reverse(count.requests));
            all.drain(MAX_ROWS - 1..).for_each(|(_, count)| others.add(&count));
            rows.extend(all.into_iter().chain([(Names::new(), others)]));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn trimming_keeps_the_largest_rows_and_the_sum() {
        let mut rollup = Rollup::default();
        for requests in 1..=1000 {
            rollup.add_row(
                Breakdown::Routes,
                vec![Some(requests.to_string())],
                &Count { requests, ..Count::default() },
            );
            rollup.trim();
        }
        let rows = &rollup.rows[&Breakdown::Routes];
        assert_eq!(
            (rows.len(), rows.values().map(|count| count.requests).sum()),
            (MAX_ROWS, 500_500_u64)
        );
        assert!(rows.contains_key(&vec![Some("802".to_owned())]));
    }
}
