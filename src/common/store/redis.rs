//! The shared store. Records live in one hash slot, so that scripts can change several at once;
//! rate counters spread over a cluster.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use redis::aio::MultiplexedConnection;
use redis::cluster::{ClusterClient, ClusterClientBuilder};
use redis::cluster_async::ClusterConnection;
use redis::{
    AsyncConnectionConfig, FromRedisValue, IntoConnectionInfo, RedisError, Script,
    ScriptInvocation, TlsCertificates,
};
use tokio::sync::{Mutex, Semaphore};

use super::{
    Cursor, Error, FORMAT_VERSION, HISTORY_LENGTH, PAGE_RECORDS, Page, Record, Table, Write,
    from_millis, to_millis,
};

static RECORDS: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("records.lua")));
static COUNT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("count.lua")));

const TIMEOUT: Duration = Duration::from_secs(2);
const MAX_CALLS_IN_FLIGHT: usize = 2048;

#[derive(Default)]
pub struct ConnectOptions {
    pub username: Option<String>,
    pub password: Option<String>,
    pub private_roots: Option<Vec<u8>>,
}

pub struct Redis {
    client: Client,
    connection: ArcSwapOption<Connection>,
    connecting: Mutex<()>,
    in_flight: Semaphore,
    prefix: String,
    count_timeout: Duration,
}

enum Client {
    Single(Box<redis::Client>),
    Cluster(Box<ClusterClient>),
}

#[derive(Clone)]
enum Connection {
    Single(MultiplexedConnection),
    Cluster(ClusterConnection),
}

impl From<RedisError> for Error {
    fn from(error: RedisError) -> Self {
        match (
            error.code(),
            error.detail().and_then(|detail| detail.split(' ').next()?.parse().ok()),
        ) {
            (Some("NEWERFORMAT"), Some(version)) => Self::Newer(version),
            (Some("MOVED"), _) => {
                Self::Failed("Redis is a cluster; set `cluster: true`".to_owned())
            }
            _ => Self::Failed(format!("Redis: {error}")),
        }
    }
}

impl Redis {
    pub fn new(
        urls: &[String],
        is_cluster: bool,
        options: &ConnectOptions,
        prefix: &str,
        count_timeout: Duration,
    ) -> Result<Self, String> {
        // The URL may hold a password, so no message repeats it.
        let nodes = urls.iter().map(|url| {
            let info = url.as_str().into_connection_info().ok().filter(|_| !url.contains('#'));
            let info = info.ok_or("write sqlite:PATH, redis://HOST:PORT or rediss://HOST:PORT")?;
            let mut settings = info.redis_settings().clone();
            if let Some(name) = &options.username {
                settings = settings.set_username(name);
            }
            if let Some(password) = &options.password {
                settings = settings.set_password(password);
            }
            Ok(info.set_redis_settings(settings))
        });
        let mut nodes = nodes.collect::<Result<Vec<_>, &str>>()?;
        let certificates = options
            .private_roots
            .clone()
            .map(|pem| TlsCertificates { client_tls: None, root_cert: Some(pem) });
        if certificates.is_some()
            && !urls.iter().all(|url| url.starts_with("rediss:") || url.starts_with("valkeys:"))
        {
            return Err("`ca_file` needs a rediss:// URL".to_owned());
        }
        let client = if is_cluster {
            // One retry follows a slot that has moved. More would only delay falling back.
            let builder =
                ClusterClientBuilder::new(nodes).retries(1).min_retry_wait(1).max_retry_wait(20);
            let mut builder = builder.connection_timeout(TIMEOUT / 2).response_timeout(TIMEOUT);
            if let Some(certificates) = certificates {
                builder = builder.certs(certificates);
            }
            builder.build().map(|client| Client::Cluster(client.into()))
        } else {
            let node = nodes
                .pop()
                .filter(|_| nodes.is_empty())
                .ok_or("give one URL, or set `cluster: true`")?;
            match certificates {
                Some(certificates) => redis::Client::build_with_tls(node, certificates),
                None => redis::Client::open(node),
            }
            .map(|client| Client::Single(client.into()))
        };
        Ok(Self {
            client: client.map_err(|error| error.to_string())?,
            connection: Default::default(),
            connecting: Mutex::default(),
            in_flight: Semaphore::new(MAX_CALLS_IN_FLIGHT),
            prefix: prefix.to_owned(),
            count_timeout,
        })
    }

    pub(super) async fn get(&self, table: Table, id: &str) -> Result<Option<Record>, Error> {
        let stored: Option<String> =
            self.run(self.records_call("get", &[table]).arg(id), TIMEOUT).await?;
        stored.map(|stored| record(id.to_owned(), &stored)).transpose()
    }

    pub(super) async fn page(&self, table: Table, cursor: Cursor) -> Result<Page, Error> {
        let mut call = self.records_call("page", &[table]);
        call.arg(cursor.after).arg(cursor.head).arg(PAGE_RECORDS);
        let (head, is_continuous, stored): (u64, bool, Vec<(String, String)>) =
            self.run(&call, TIMEOUT).await?;
        let records =
            stored.into_iter().map(|(id, stored)| record(id, &stored)).collect::<Result<_, _>>()?;
        Ok(Page { head, is_continuous, records })
    }

    pub(super) async fn commit(&self, writes: &[Write]) -> Result<bool, Error> {
        let mut call = self.records_call("commit", &Table::ALL);
        call.arg(HISTORY_LENGTH);
        for write in writes {
            let position = Table::ALL.iter().take_while(|table| **table != write.table).count() + 1;
            let expected = write.expected.map(|version| version.to_string()).unwrap_or_default();
            call.arg(position)
                .arg(&write.id)
                .arg(expected)
                .arg(to_millis(write.expires_at))
                .arg(&write.json);
        }
        self.run(&call, TIMEOUT).await
    }

    pub(super) async fn count(
        &self,
        id: &str,
        windows: &[(u32, u64)],
    ) -> Result<Vec<(u32, u64)>, Error> {
        let mut call = COUNT.prepare_invoke();
        for (limit, seconds) in windows {
            call.key(format!("{}:rate:{{{id}}}:{seconds}", self.prefix)).arg(limit).arg(seconds);
        }
        self.run(&call, self.count_timeout).await
    }

    fn records_call(&self, operation: &str, tables: &[Table]) -> ScriptInvocation<'static> {
        let mut call = RECORDS.key(format!("{0}:{{{0}}}:format", self.prefix));
        for table in tables {
            for part in ["records", "by_version", "by_expiry", "history"] {
                call.key(format!("{0}:{{{0}}}:{1}:{part}", self.prefix, table.name()));
            }
        }
        call.arg(FORMAT_VERSION).arg(operation);
        call
    }

    async fn run<T: FromRedisValue>(
        &self,
        call: &ScriptInvocation<'_>,
        timeout: Duration,
    ) -> Result<T, Error> {
        let _permit = self
            .in_flight
            .try_acquire()
            .map_err(|_| Error::Failed("too many calls are in flight".to_owned()))?;
        let attempt = async {
            match Connection::clone(&*self.connected().await?) {
                Connection::Single(mut connection) => call.invoke_async(&mut connection).await,
                Connection::Cluster(mut connection) => call.invoke_async(&mut connection).await,
            }
        };
        let result = tokio::time::timeout(timeout, attempt).await;
        // A connection that has gone quiet, or that leads to a demoted primary, never recovers, so
        // it is dropped. The short time-out of a rate-limit call is no sign of that.
        let is_about_the_call =
            |error: &RedisError| matches!(error.code(), Some("OOM" | "NOPERM" | "NEWERFORMAT"));
        let is_lost = match &result {
            Ok(answer) => answer.as_ref().is_err_and(|error| !is_about_the_call(error)),
            Err(_elapsed) => timeout == TIMEOUT,
        };
        if is_lost {
            self.connection.store(None);
        }
        Ok(result.map_err(|_| Error::Failed("Redis does not answer".to_owned()))??)
    }

    async fn connected(&self) -> Result<Arc<Connection>, RedisError> {
        if let Some(connection) = self.connection.load_full() {
            return Ok(connection);
        }
        let _lock = self.connecting.lock().await;
        let connection = match (self.connection.load_full(), &self.client) {
            (Some(meanwhile), _) => return Ok(meanwhile),
            (None, Client::Single(client)) => {
                let config = AsyncConnectionConfig::new()
                    .set_connection_timeout(Some(TIMEOUT / 2))
                    .set_response_timeout(None);
                Connection::Single(
                    client.get_multiplexed_async_connection_with_config(&config).await?,
                )
            }
            (None, Client::Cluster(client)) => {
                Connection::Cluster(client.get_async_connection().await?)
            }
        };
        let connection = Arc::new(connection);
        self.connection.store(Some(connection.clone()));
        Ok(connection)
    }
}

/// Parses a record as `records.lua` stores it: `VERSION EXPIRY JSON`.
fn record(id: String, stored: &str) -> Result<Record, Error> {
    let mut fields = stored.splitn(3, ' ');
    let mut read =
        || Some((fields.next()?.parse().ok()?, fields.next()?.parse().ok()?, fields.next()?));
    let (version, expiry, json) =
        read().ok_or_else(|| Error::Failed(format!("the record `{id}` is damaged")))?;
    Ok(Record { id, version, expires_at: from_millis(expiry), json: json.to_owned() })
}
