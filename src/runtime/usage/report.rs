//! Sums days of usage into what the API answers.

use jiff::{Timestamp, ToSpan};
use serde_json::{Map, Value, json};

use super::rollup::{Breakdown, Count, Rollup, Scope};
use super::{Usage, day_of, read_rollup};
use crate::common::store::{self, Store};

impl Usage {
    /// Sums the counts in the store and those that this sidecar has not written yet.
    pub async fn report(
        &self,
        store: &Store,
        scope: &Scope,
        days: u16,
    ) -> Result<Value, store::Error> {
        self.roll_up_pending().await;
        let today = day_of(Timestamp::now());
        let mut sum = Rollup::default();
        let mut daily = Vec::new();
        for day in (0..i32::from(days)).rev().map(|back| today.saturating_sub(back.days())) {
            let unwritten = self.unwritten.lock().await;
            let (mut rollup, _) = read_rollup(store, day, scope).await?;
            if let Some(local) = unwritten.get(&(day, scope.clone())) {
                rollup.add(local);
            }
            daily.push(row_json([("day", json!(day))], &rollup.total));
            sum.add(&rollup);
        }
        sum.trim();
        let breakdowns: &[_] = match scope {
            Scope::All => {
                &[Breakdown::TopDenials, Breakdown::Routes, Breakdown::ApiKeys, Breakdown::Tenants]
            }
            Scope::Tenant(_) => &[Breakdown::TopDenials, Breakdown::Routes, Breakdown::ApiKeys],
            Scope::Key { .. } => &[Breakdown::Calls],
        };
        let tenant = match scope {
            Scope::All => None,
            Scope::Tenant(tenant) => Some(tenant),
            Scope::Key { tenant, .. } => tenant.as_ref(),
        };
        let mut report = Map::from_iter(
            [
                ("tenant", json!(tenant)),
                ("days", days.into()),
                ("summary", row_json([], &sum.total)),
                ("daily", daily.into()),
            ]
            .map(|(name, value)| (name.to_owned(), value)),
        );
        for breakdown in breakdowns {
            let name = json!(breakdown).as_str().unwrap_or_default().to_owned();
            report.insert(name, table_json(*breakdown, &sum));
        }
        Ok(report.into())
    }
}

/// The largest row comes first, and the row that sums all the unlisted ones comes last.
fn table_json(breakdown: Breakdown, sum: &Rollup) -> Value {
    let mut rows = Vec::from_iter(sum.rows.get(&breakdown).into_iter().flatten());
    rows.sort_by_key(|(names, count)| (names.is_empty(), std::cmp::Reverse(count.requests)));
    Value::from_iter(rows.into_iter().map(|(names, count)| {
        let named =
            breakdown.columns().iter().zip(names).map(|(column, name)| match (*column, name) {
                ("status", Some(digits)) => (*column, json!(digits.parse::<u16>().ok())),
                _ => (*column, json!(name)),
            });
        row_json(named.chain(names.is_empty().then_some(("others", true.into()))), count)
    }))
}

fn row_json<'n>(names: impl IntoIterator<Item = (&'n str, Value)>, count: &Count) -> Value {
    let answered = count.responses.values().fold(0, |sum: u64, count| sum.saturating_add(*count));
    let numbers = [
        ("requests", json!(count.requests)),
        ("denied", json!(count.denied)),
        ("mean_check_us", json!(count.check_us.checked_div(count.requests))),
        ("responses", json!(count.responses)),
        ("mean_response_us", json!(count.response_us.checked_div(answered))),
    ];
    Value::from_iter(names.into_iter().chain(numbers))
}
