use std::path::PathBuf;

use serde_json::json;

use super::{Answer, Outcome, create_files, print};
use crate::check::identity::jwt::Algorithm;
use crate::check::identity::jwt::signing::SigningKey;
use crate::common::input::Problem;

/// Make a signing key: private.pem, public.pem and jwks.json, or for HS algorithms secret.txt.
#[derive(clap::Args)]
pub struct Keygen {
    /// The folder to write to. No file is ever overwritten.
    #[arg(value_name = "DIR", default_value = ".")]
    folder: PathBuf,
    #[arg(long, short, visible_alias = "alg", default_value = "RS256", ignore_case = true)]
    algorithm: Algorithm,
}

impl Keygen {
    pub fn run(self) -> Outcome {
        let files = key_files(self.algorithm)?;
        create_files(&self.folder, &files)?;
        for (name, _, _) in files {
            print(self.folder.join(name).display())?;
        }
        Ok(Answer::Yes)
    }
}

/// Each file's name, contents and mode.
pub fn key_files(algorithm: Algorithm) -> Result<Vec<(&'static str, String, u32)>, Problem> {
    let private =
        SigningKey::generate(algorithm).map_err(|_| Problem::error("cannot generate a key"))?;
    let key = SigningKey::read(private.as_bytes(), Some(algorithm))?;
    Ok(match key.public_pem().zip(key.public_jwk()) {
        Some((public, jwk)) => vec![
            ("private.pem", private, 0o600),
            ("public.pem", public, 0o644),
            ("jwks.json", format!("{:#}\n", json!({"keys": [jwk]})), 0o644),
        ],
        None => vec![("secret.txt", private, 0o600)],
    })
}
