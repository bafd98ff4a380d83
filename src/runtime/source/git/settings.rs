//! `policies.git` in the configuration, and the validated form that it loads into.

use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use super::signers::Signers;
use crate::common::input::yaml::At;
use crate::common::input::{Interval, NamedFiles, Problem, SourceFile, refuse_plain_http};

#[derive(Clone, Deserialize, JsonSchema, PartialEq)]
pub struct GitSettings {
    /// An https, ssh or file URL, or `user@host:path`.
    url: At<String>,
    /// A branch, a tag, or a commit's full id. By default, the repository's default branch.
    r#ref: Option<At<String>>,
    /// The bundle's folder in the repository. By default, its top.
    path: Option<At<String>>,
    /// How often to look for a new commit. By default 30s.
    interval: Option<At<Interval>>,
    /// For each git command. By default 60s.
    timeout: Option<At<Interval>>,
    /// The most disk that a fetch may take, in MiB. By default 512.
    max_megabytes: Option<NonZeroU32>,
    /// For https: a file with an access token.
    token_file: Option<At<PathBuf>>,
    /// The user name sent with the token. By default `x-access-token`.
    username: Option<String>,
    /// For https: certificates to trust instead of the system's.
    ca_file: Option<At<PathBuf>>,
    /// For ssh: a private key without a passphrase.
    ssh_key_file: Option<At<PathBuf>>,
    /// For ssh: the server's host keys.
    known_hosts_file: Option<At<PathBuf>>,
    /// Accept only commits signed by the SSH or OpenPGP public keys in this file.
    signers_file: Option<At<PathBuf>>,
    /// The secret of a GitHub or GitLab webhook, which is off without it.
    webhook_secret_file: Option<At<PathBuf>>,
    /// Fetch over plain http from beyond loopback.
    #[serde(default)]
    insecure_allow_http: bool,
}

/// A repository and how to fetch from it: [`GitSettings`] validated, with its files read.
pub struct Remote {
    pub url: String,
    pub reference: String,
    /// The bundle's folder, without outer slashes. It is empty for the repository's top.
    pub path: String,
    pub interval: Duration,
    pub timeout: Duration,
    pub max_bytes: u64,
    pub authorization: Option<String>,
    pub ca_certificates: Option<Vec<u8>>,
    pub ssh: Option<Ssh>,
    pub signers: Option<Signers>,
    pub webhook_secret: Option<String>,
    pub state_folder: PathBuf,
}

pub struct Ssh {
    pub key: String,
    pub known_hosts: String,
}

#[derive(PartialEq)]
enum Transport {
    Http,
    Ssh,
    File,
}

impl Remote {
    /// The result may be used only if no error was reported.
    pub fn load(
        settings: &GitSettings,
        state_folder: &Path,
        files: &mut NamedFiles,
    ) -> Option<Self> {
        let (url, transport) =
            files.report.check(settings.url.node, parse_url(settings, files.folder))?;
        for (needs, file) in [
            (Transport::Http, &settings.token_file),
            (Transport::Http, &settings.ca_file),
            (Transport::Ssh, &settings.ssh_key_file),
            (Transport::Ssh, &settings.known_hosts_file),
        ] {
            if let Some(file) = file.as_ref().filter(|_| needs != transport) {
                files.report.error(file.node, "this does not apply to this kind of URL");
            }
        }
        // ssh refuses a key with Windows line endings or without a final newline.
        let text =
            |bytes: Vec<u8>| Ok(format!("{}\n", SourceFile::decode("", &bytes)?.text.trim()));
        let ssh = match (&settings.ssh_key_file, &settings.known_hosts_file) {
            (Some(key), Some(hosts)) => {
                Some(Ssh { key: files.read(key, text)?, known_hosts: files.read(hosts, text)? })
            }
            _ if transport == Transport::Ssh => {
                files
                    .report
                    .error(settings.url.node, "ssh needs `ssh_key_file` and `known_hosts_file`");
                None
            }
            _ => None,
        };
        let username = settings.username.as_deref().unwrap_or("x-access-token");
        let token = settings.token_file.as_ref().and_then(|file| files.read_line(file));
        let mut checked = |setting: &Option<At<String>>,
                           check: fn(&str) -> Result<String, Problem>| {
            setting.as_ref().and_then(|text| files.report.check(text.node, check(text)))
        };
        Some(Self {
            url,
            reference: checked(&settings.r#ref, check_reference).unwrap_or("HEAD".to_owned()),
            path: checked(&settings.path, check_path).unwrap_or_default(),
            interval: Interval::at_least_a_second(&settings.interval, 30, files.report),
            timeout: Interval::at_least_a_second(&settings.timeout, 60, files.report),
            max_bytes: u64::from(settings.max_megabytes.map_or(512, NonZeroU32::get)) << 20,
            authorization: token
                .map(|token| format!("Basic {}", STANDARD.encode(format!("{username}:{token}")))),
            ca_certificates: settings.ca_file.as_ref().and_then(|file| files.read(file, Ok)),
            ssh,
            signers: settings
                .signers_file
                .as_ref()
                .and_then(|file| files.read(file, |bytes| Signers::parse(&text(bytes)?))),
            webhook_secret: settings
                .webhook_secret_file
                .as_ref()
                .and_then(|file| files.read_line(file)),
            state_folder: state_folder.to_owned(),
        })
    }

    /// Everything that decides which commits are acceptable.
    pub fn identity(&self) -> String {
        serde_json::json!([self.url, self.reference, self.path, self.signers]).to_string()
    }
}

fn parse_url(settings: &GitSettings, folder: &Path) -> Result<(String, Transport), Problem> {
    let text = settings.url.as_str();
    if text.is_empty() || text.starts_with('-') || text.contains(char::is_control) {
        return Err(Problem::error("this is not a git URL"));
    }
    if !text.contains("://") {
        return match text.split_once(':').filter(|(host, _)| !host.contains('/')) {
            Some((_, path)) if path.starts_with(':') || path.contains('@') => {
                Err(Problem::error("this is not a git URL"))
            }
            Some(_) => Ok((text.to_owned(), Transport::Ssh)),
            None => {
                let path = std::path::absolute(folder.join(text))
                    .map_err(|e| Problem::error(e.to_string()))?;
                Ok((path.to_string_lossy().into_owned(), Transport::File))
            }
        };
    }
    let url = Url::parse(text).map_err(|error| Problem::error(format!("invalid URL: {error}")))?;
    if url.password().is_some()
        || url.query().is_some()
        || (url.scheme() != "ssh" && !url.username().is_empty())
    {
        let problem =
            Problem::error("a credential in the URL would show in logs and process lists");
        return Err(problem.help("use `token_file`, and `username` if the server needs one"));
    }
    refuse_plain_http(&url, settings.insecure_allow_http)?;
    let transport = match url.scheme() {
        "https" | "http" => Transport::Http,
        "ssh" => Transport::Ssh,
        "file" => Transport::File,
        _ => return Err(Problem::error("the URL must start with https://, ssh:// or file://")),
    };
    // Git gets the URL as we parsed it, so that it cannot read another host out of it.
    Ok((url.into(), transport))
}

fn check_reference(name: &str) -> Result<String, Problem> {
    let is_special = |c: char| c.is_control() || " ~^:?*[\\".contains(c);
    if name.is_empty()
        || name.starts_with(['-', '+'])
        || name.contains(is_special)
        || name.contains("..")
    {
        return Err(Problem::error(format!("`{name}` is not the name of a branch, tag or commit")));
    }
    Ok(name.to_owned())
}

fn check_path(path: &str) -> Result<String, Problem> {
    let folders: Vec<_> = path.split('/').filter(|folder| !matches!(*folder, "" | ".")).collect();
    if folders.contains(&"..") {
        return Err(Problem::error("the path must stay inside the repository"));
    }
    Ok(folders.join("/"))
}
