//! The embedded store, which a server and commands on one machine can share.

use std::fs;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use rusqlite::{
    Connection, ErrorCode, OpenFlags, OptionalExtension, Row, Transaction, TransactionBehavior,
    params,
};
use tokio::sync::Mutex;

use super::{
    Cursor, Error, FORMAT_VERSION, HISTORY_LENGTH, PAGE_RECORDS, Page, Record, Table, Write,
    from_millis, to_millis,
};

/// "CDGT", so that another program's database is never taken for ours.
const APPLICATION_ID: u32 = 0x4344_4754;
const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

const SCHEMA: &str = "
    CREATE TABLE records (
        collection TEXT NOT NULL, id TEXT NOT NULL,
        version INTEGER NOT NULL, expires_at INTEGER NOT NULL, json TEXT NOT NULL,
        PRIMARY KEY (collection, id)
    );
    CREATE INDEX records_by_version ON records (collection, version);
    CREATE INDEX records_by_expiry ON records (expires_at) WHERE expires_at > 0;
    CREATE TABLE history (collection TEXT NOT NULL, version INTEGER NOT NULL, PRIMARY KEY (collection, version));";

pub struct Sqlite {
    path: Arc<Path>,
    /// Reads have their own connection, so that waiting for another process's write never delays
    /// seeing a revocation.
    reader: Arc<Mutex<Option<OpenDatabase>>>,
    writer: Arc<Mutex<Option<OpenDatabase>>>,
}

struct OpenDatabase {
    connection: Connection,
    inode: u64,
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        Self::Failed(error.to_string())
    }
}

impl Sqlite {
    pub fn new(path: PathBuf) -> Self {
        Self { path: path.into(), reader: Arc::default(), writer: Arc::default() }
    }

    pub(super) async fn get(&self, table: Table, id: &str) -> Result<Option<Record>, Error> {
        let id = id.to_owned();
        let query =
            "SELECT id, version, expires_at, json FROM records WHERE collection = ? AND id = ?";
        self.transact(false, move |db| {
            db.prepare_cached(query)?.query_row(params![table.name(), id], record).optional()
        })
        .await
    }

    pub(super) async fn page(&self, table: Table, cursor: Cursor) -> Result<Page, Error> {
        self.transact(false, move |db| {
            let mut known = db.prepare_cached("SELECT 1 FROM history WHERE collection = ? AND version = ?")?;
            let mut changed = db.prepare_cached(
                "SELECT id, version, expires_at, json FROM records WHERE collection = ? AND version > ? ORDER BY version LIMIT ?",
            )?;
            let after = params![table.name(), cursor.after.cast_signed(), PAGE_RECORDS as i64];
            Ok(Page {
                head: head(db, table)?.cast_unsigned(),
                is_continuous: known.exists(params![table.name(), cursor.head.cast_signed()])?,
                records: changed.query_map(after, record)?.collect::<Result<_, _>>()?,
            })
        })
        .await
    }

    pub(super) async fn commit(&self, writes: Vec<Write>) -> Result<bool, Error> {
        self.transact(true, move |db| {
            let now = Timestamp::now();
            db.execute("DELETE FROM records WHERE expires_at > 0 AND expires_at <= ?", [now.as_millisecond()])?;
            let mut current = db.prepare_cached("SELECT version FROM records WHERE collection = ? AND id = ?")?;
            for write in &writes {
                let version: Option<i64> = current.query_row([write.table.name(), &write.id], |row| row.get(0)).optional()?;
                if write.expected.is_some_and(|expected| expected != version.unwrap_or(0).cast_unsigned()) {
                    return Ok(false);
                }
            }
            for Write { table, id, expires_at, json, .. } in &writes {
                let version = now.as_microsecond().max(head(db, *table)? + 1);
                db.prepare_cached("REPLACE INTO records VALUES (?, ?, ?, ?, ?)")?
                    .execute(params![table.name(), id, version, to_millis(*expires_at), json])?;
                db.prepare_cached("INSERT INTO history VALUES (?, ?)")?.execute(params![table.name(), version])?;
            }
            let mut trim = db.prepare_cached(
                "DELETE FROM history WHERE collection = ?1 AND version <=
                 (SELECT version FROM history WHERE collection = ?1 ORDER BY version DESC LIMIT 1 OFFSET ?2)",
            )?;
            for table in Table::ALL.into_iter().filter(|table| writes.iter().any(|write| write.table == *table)) {
                trim.execute(params![table.name(), HISTORY_LENGTH as i64])?;
            }
            Ok(true)
        })
        .await
    }

    /// Runs `work` in a transaction. A read of a store that does not exist finds nothing, and
    /// creates nothing.
    async fn transact<T: Default + Send + 'static>(
        &self,
        is_write: bool,
        work: impl FnOnce(&Transaction) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, Error> {
        let slot = if is_write { &self.writer } else { &self.reader };
        let mut slot = tokio::time::timeout(BUSY_TIMEOUT, slot.clone().lock_owned())
            .await
            .map_err(|_| Error::Failed("it is busy".to_owned()))?;
        let path = self.path.clone();
        let task = tokio::task::spawn_blocking(move || {
            let Some(open) = reopen_if_replaced(&mut slot, &path, is_write)? else {
                return Ok(T::default());
            };
            let behavior = if is_write {
                TransactionBehavior::Immediate
            } else {
                TransactionBehavior::Deferred
            };
            let transaction = open.connection.transaction_with_behavior(behavior)?;
            match has_schema(&transaction)? {
                true => {}
                false if is_write => transaction.execute_batch(&format!(
                    "{SCHEMA} PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT_VERSION};"
                ))?,
                false => return Ok(T::default()),
            }
            let result = work(&transaction)?;
            transaction.commit()?;
            Ok(result)
        });
        task.await.map_err(|error| Error::Failed(error.to_string()))?.map_err(|error| match error {
            Error::Failed(why) => Error::Failed(format!("{}: {why}", self.path.display())),
            newer => newer,
        })
    }
}

fn reopen_if_replaced<'s>(
    slot: &'s mut Option<OpenDatabase>,
    path: &Path,
    is_write: bool,
) -> Result<Option<&'s mut OpenDatabase>, Error> {
    let failed = |error: std::io::Error| Error::Failed(error.to_string());
    // Closing any descriptor of the file would drop SQLite's locks, so an existing one is left alone.
    if is_write && !path.exists() {
        path.parent().map_or(Ok(()), fs::create_dir_all).map_err(failed)?;
        fs::File::options().append(true).create(true).mode(0o600).open(path).map_err(failed)?;
        // A command run by root must not lock out a server that runs as the folder's owner.
        if let Some(folder) = path.parent().and_then(|folder| folder.metadata().ok()) {
            std::os::unix::fs::chown(path, Some(folder.uid()), Some(folder.gid())).ok();
        }
    }
    let inode = match fs::metadata(path) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => None,
        metadata => Some(metadata.map_err(failed)?.ino()),
    };
    if slot.as_ref().map(|open| open.inode) != inode {
        *slot = None;
        *slot = inode
            .map(|inode| {
                connect(path, is_write).map(|connection| OpenDatabase { connection, inode })
            })
            .transpose()?;
    }
    Ok(slot.as_mut())
}

fn connect(path: &Path, is_write: bool) -> Result<Connection, Error> {
    let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    if is_write {
        has_schema(&connection)?;
        // Switching to WAL fails at once, without the busy time-out, if another process does so too.
        let deadline = Instant::now() + BUSY_TIMEOUT;
        while let Err(error) =
            connection.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;")
        {
            if error.sqlite_error_code() != Some(ErrorCode::DatabaseBusy)
                || Instant::now() > deadline
            {
                return Err(error.into());
            }
            std::thread::sleep(Duration::from_millis(10));
        }
    }
    Ok(connection)
}

/// Checked in every transaction, since a newer cedargate may upgrade the file at any time.
fn has_schema(db: &Connection) -> Result<bool, Error> {
    let query = "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema) FROM pragma_application_id, pragma_user_version";
    match db.prepare_cached(query)?.query_row([], |row| <(u32, u32, u32)>::try_from(row))? {
        (APPLICATION_ID, version, _) if version > FORMAT_VERSION => Err(Error::Newer(version)),
        (APPLICATION_ID, FORMAT_VERSION, _) => Ok(true),
        (0, 0, 0) => Ok(false),
        _ => Err(Error::Failed("this is another program's database".to_owned())),
    }
}

fn head(db: &Connection, table: Table) -> rusqlite::Result<i64> {
    db.prepare_cached("SELECT coalesce(max(version), 0) FROM history WHERE collection = ?")?
        .query_row([table.name()], |row| row.get(0))
}

fn record(row: &Row) -> rusqlite::Result<Record> {
    let (id, version, expiry, json) = <(String, i64, i64, String)>::try_from(row)?;
    Ok(Record { id, version: version.cast_unsigned(), expires_at: from_millis(expiry), json })
}
