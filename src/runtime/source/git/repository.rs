//! Fetches one commit and reads its files. Nothing is merged or checked out.

use std::sync::Arc;
use std::time::Duration;

use super::sandbox::Sandbox;
use super::settings::Plan;
use super::tree::{self, ReadError};
use crate::common::input::FileSet;

/// Old commits are never collected, so the repository starts afresh now and then.
const FETCHES_PER_REPOSITORY: u32 = 50;
const MEASURING_INTERVAL: Duration = Duration::from_millis(100);
const FETCHED: &str = "refs/cedargate/fetched";

pub struct Repository {
    sandbox: Sandbox,
    fetches: u32,
}

/// What the configured `ref` points at on the server.
#[derive(Clone, PartialEq)]
pub struct Tip {
    name: String,
    object: String,
}

impl Repository {
    pub async fn open(plan: Arc<Plan>) -> Result<Self, String> {
        let sandbox = Sandbox::create(plan)
            .map_err(|error| format!("git needs a writable temporary folder: {error}"))?;
        if let Some(signers) =
            sandbox.plan.signers.as_ref().filter(|signers| !signers.openpgp.is_empty())
        {
            sandbox.run("gpg", &["--import", "--batch"], signers.openpgp.as_bytes()).await?;
        }
        Ok(Self { sandbox, fetches: 0 })
    }

    /// A name that is both a branch and a tag is an error. Preferring either would let anyone who
    /// can create the one get round the other's protection.
    pub async fn tip(&self) -> Result<Tip, String> {
        let Plan { url, reference, .. } = &*self.sandbox.plan;
        if is_object_id(reference) {
            return Ok(Tip { name: reference.to_lowercase(), object: reference.to_lowercase() });
        }
        let names = if reference == "HEAD" || reference.starts_with("refs/") {
            vec![reference.clone()]
        } else {
            vec![format!("refs/heads/{reference}"), format!("refs/tags/{reference}")]
        };
        // Only these options filter on the server, which may have a ref for every pull request.
        let is_usual = names
            .iter()
            .all(|name| name.starts_with("refs/heads/") || name.starts_with("refs/tags/"));
        let mut arguments =
            if is_usual { vec!["ls-remote", "--heads", "--tags"] } else { vec!["ls-remote"] };
        arguments.extend(["--", url].into_iter().chain(names.iter().map(String::as_str)));
        let listing = String::from_utf8_lossy(&self.sandbox.git(&arguments).await?).into_owned();
        let find = |name: String| {
            let mut refs = listing.lines().filter_map(|line| line.split_once('\t'));
            let (object, _) =
                refs.find(|(object, listed)| *listed == name && is_object_id(object))?;
            Some(Tip { name, object: object.to_owned() })
        };
        let mut found = names.into_iter().filter_map(find);
        match (found.next(), found.next()) {
            (Some(tip), None) => Ok(tip),
            (Some(_), Some(_)) => Err(format!(
                "`{reference}` is both a branch and a tag; write refs/heads/ or refs/tags/ before it"
            )),
            _ => Err(format!(
                "the repository has no branch or tag `{reference}` (a commit needs its full id)"
            )),
        }
    }

    /// Returns the commit's id with its files, and updates `tip` in case the ref has moved since it
    /// was listed.
    pub async fn fetch_and_read(&mut self, tip: &mut Tip) -> (String, Result<FileSet, ReadError>) {
        let holds_others = self.fetches > 0;
        let fetched = match self.fetch(tip).await {
            // Alone, it may fit.
            Err(ReadError::Refused(_)) if holds_others => self.fetch(tip).await,
            other => other,
        };
        match fetched {
            Ok(commit) => (commit.clone(), self.read(&commit).await),
            Err(error) => {
                self.sandbox.forget_repository();
                // Otherwise the commit that was too large may be a later one than we would blame.
                let has_moved =
                    matches!(error, ReadError::Refused(_)) && self.tip().await.as_ref() != Ok(tip);
                let moved = ReadError::Failed("the ref may have moved during the fetch".to_owned());
                (tip.object.clone(), Err(if has_moved { moved } else { error }))
            }
        }
    }

    async fn fetch(&mut self, tip: &mut Tip) -> Result<String, ReadError> {
        let git = &self.sandbox;
        // Until this fetch has succeeded it counts as the last, since a killed git leaves locks.
        let earlier = std::mem::take(&mut self.fetches);
        if earlier == 0 {
            git.forget_repository();
            let format = if tip.object.len() == 64 {
                "--object-format=sha256"
            } else {
                "--object-format=sha1"
            };
            git.git(&["init", "--quiet", "--bare", "--template=", format]).await?;
        }
        let refspec = format!("+{}:{FETCHED}", tip.name);
        let fetch = |depth| ["fetch", "--quiet", "--no-tags", depth, "--", &git.plan.url, &refspec];
        match self.within_size(&fetch("--depth=1")).await {
            // A plain file server cannot send part of a history.
            Err(ReadError::Failed(why)) if why.contains("dumb http") => {
                self.within_size(&fetch("--force")).await?
            }
            other => other?,
        };
        let ids = git.git(&["rev-parse", FETCHED, &format!("{FETCHED}^{{commit}}")]).await?;
        let ids = String::from_utf8_lossy(&ids);
        let (object, commit) =
            ids.trim().split_once('\n').ok_or("git rev-parse gave unexpected output".to_owned())?;
        object.clone_into(&mut tip.object);
        self.fetches = (earlier + 1) % FETCHES_PER_REPOSITORY;
        Ok(commit.to_owned())
    }

    /// Git has no limit of its own, and a full volume gets a pod evicted.
    async fn within_size(&self, arguments: &[&str]) -> Result<Vec<u8>, ReadError> {
        let (git, most) = (&self.sandbox, self.sandbox.plan.max_bytes);
        let mut snapshot = std::pin::pin!(git.git(arguments));
        loop {
            let result = tokio::time::timeout(MEASURING_INTERVAL, &mut snapshot).await;
            if git.repository_bytes().await > most {
                return Err(ReadError::Refused(format!(
                    "it takes over {} MiB to fetch; see `max_megabytes`",
                    most >> 20
                )));
            } else if let Ok(result) = result {
                return Ok(result?);
            }
        }
    }

    async fn read(&self, commit: &str) -> Result<FileSet, ReadError> {
        if self.sandbox.plan.signers.is_some()
            && let Err(why) = self.sandbox.git(&["verify-commit", commit]).await
        {
            return Err(match why.strip_prefix("git verify-commit failed: ") {
                Some("") => ReadError::Refused("it is not signed".to_owned()),
                Some(why) => ReadError::Refused(format!("it is not signed by a listed key: {why}")),
                None => ReadError::Failed(why),
            });
        }
        tree::read(&self.sandbox, commit, &self.sandbox.plan.path).await
    }
}

fn is_object_id(text: &str) -> bool {
    matches!(text.len(), 40 | 64) && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}
