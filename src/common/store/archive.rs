//! A whole store as JSON lines: a header, the records, and their count.

use std::collections::HashMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Error, FORMAT_VERSION, Store, Table, Write};

const RECORDS_PER_COMMIT: usize = 200;

#[derive(Deserialize, Serialize)]
#[serde(untagged)]
enum Line {
    Header { cedargate_store: u32 },
    Record { table: Table, id: String, expires_at: Option<Timestamp>, value: Value },
    End { records: usize },
}

pub async fn export(store: &Store) -> Result<Vec<String>, Error> {
    let mut lines = vec![Line::Header { cedargate_store: FORMAT_VERSION }];
    for table in Table::ALL {
        for record in store.all(table).await? {
            lines.push(Line::Record {
                table,
                value: record.value()?,
                id: record.id,
                expires_at: record.expires_at,
            });
        }
    }
    lines.push(Line::End { records: lines.len() - 1 });
    Ok(lines.iter().map(|line| serde_json::json!(line).to_string()).collect())
}

/// Returns how many records were added. An existing record is never changed, so an old archive
/// cannot undo a revocation, and an interrupted import can be run again.
pub async fn import(store: &Store, text: &str) -> Result<usize, String> {
    let mut writes = read(text)?;
    for table in Table::ALL {
        let present = store.all(table).await.map_err(|error| error.to_string())?;
        let present: HashMap<_, _> =
            present.iter().map(|record| (&record.id, &record.json)).collect();
        let in_table = |write: &&Write| write.table == table;
        let differs =
            |write: &&Write| present.get(&write.id).is_some_and(|json| **json != write.json);
        // These two tables only hold statistics, so a different record there is no conflict.
        let may_differ = matches!(table, Table::LastUse | Table::Usage);
        if let Some(write) = writes.iter().filter(in_table).find(differs)
            && !may_differ
        {
            return Err(format!(
                "the store has another `{}`, so nothing was imported; use an empty store",
                write.id
            ));
        }
        writes.retain(|write| write.table != table || !present.contains_key(&write.id));
    }
    // Revocations go first, so that no key or token is ever there without them.
    writes.sort_by_key(|write| !write.id.starts_with("revoked:"));
    for chunk in writes.chunks(RECORDS_PER_COMMIT) {
        if !store.commit(chunk.to_vec()).await.map_err(|error| error.to_string())? {
            return Err("the store changed during the import; run it again".to_owned());
        }
    }
    Ok(writes.len())
}

fn read(text: &str) -> Result<Vec<Write>, String> {
    let mut lines = (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty()).map(
        |(number, line)| {
            serde_json::from_str::<Line>(line)
                .map_err(|_| format!("line {number} is not part of an export"))
        },
    );
    match lines.next().transpose()? {
        Some(Line::Header { cedargate_store: FORMAT_VERSION }) => {}
        Some(Line::Header { cedargate_store: version }) => {
            return Err(format!(
                "the export has format version {version}, and this cedargate reads {FORMAT_VERSION}"
            ));
        }
        _ => return Err("this is not an export of a cedargate store".to_owned()),
    }
    let mut writes = Vec::new();
    while let Some(line) = lines.next().transpose()? {
        match line {
            Line::Record { table, id, expires_at, value } => {
                writes.push(Write { expires_at, ..Write::new(table, id, Some(0), &value) })
            }
            Line::End { records } if records == writes.len() && lines.next().is_none() => {
                return Ok(writes);
            }
            _ => break,
        }
    }
    Err("the export is incomplete, so nothing was imported".to_owned())
}
