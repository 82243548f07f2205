//! `revolve keys`: creates, lists and revokes API keys.

use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Subcommand;

use crate::engine::Workload;
use crate::keys::Role;
use crate::limits::KEYS_TRUSTED_FOR;
use crate::settings::Settings;
use crate::store::Opening;
use crate::values::text::Token;

#[derive(Subcommand)]
pub enum Keys {
    /// Make a key and print it, this once
    Create {
        /// What the key is known by in the record of writes [default: a random one]
        id: Option<Token>,
        #[arg(long)]
        role: Role,
    },
    /// List the stored keys, without their secrets
    List,
    /// Refuse a key from now on
    Revoke { id: Token },
}

pub async fn run(settings: Settings, keys: Keys) -> Result<ExitCode> {
    super::with_engine(&settings, Opening::Existing, Workload::Requests, async |engine| {
        match keys {
            Keys::Create { id, role } => {
                let id = id.map_or_else(|| format!("{role}-{:08x}", fastrand::u32(..)).parse(), Ok)?;
                ensure!(!id.as_str().contains([':', ' ']), "an id must have no colon or space");
                let is_configured = settings.api_key.as_ref().is_some_and(|key| key.id == id);
                let key =
                    if is_configured { None } else { engine.create_api_key(id.clone(), role, false).await? };
                say!("{}", key.with_context(|| format!("the id {id} is taken, or once was"))?);
            }
            Keys::Revoke { id } => {
                ensure!(engine.revoke_api_key(&id).await?, "no stored key has the id {id}");
                say!("Revoked {id}.");
            }
            Keys::List => {
                say!("{:<36} {:<7} {:<24} Revoked", "Id", "Role", "Created");
                for key in engine.store().api_keys().await? {
                    let revoked = key.revoked_at.map_or("no".to_owned(), |at| at.to_string());
                    say!("{:<36} {:<7} {} {revoked}", key.id.as_str(), key.role, key.created_at);
                }
                return Ok(ExitCode::SUCCESS);
            }
        }
        // Servers cache the keys for this long, so the wait makes the change hold everywhere once this returns.
        tokio::time::sleep(KEYS_TRUSTED_FOR).await;
        Ok(ExitCode::SUCCESS)
    })
    .await
}
