//! One hash over all the history up to a commit, for an operator to keep where the database's users cannot reach it.
//!
//! It is made from the stored hashes, which `verify` checks against their rows. A row never changes and none is added
//! below a settled commit, so the digest of such a commit is the same whenever and wherever it is made.

use std::collections::HashMap;
use std::fmt;
use std::str::FromStr;

use sha2::{Digest as _, Sha256};

use super::bulk::Lookup;
use super::driver::{Database, Parameters, Row};
use super::{Result, Store, citus};
use crate::limits::VERIFY_ROWS_MAX;

/// The chains, their order and the way that a link is hashed belong to this version. A digest that was printed must
/// stay checkable.
const VERSION: &str = "v1";

/// A line that has a movement takes its commit's number from that.
const LINES: &str = "lines";

/// A table of hashes, and the SQL for each part of a [`Link`].
struct Chain {
    table: &'static str,
    key: [&'static str; 2],
    commit: &'static str,
    owner: &'static str,
}

const CHAINS: [Chain; 4] = [
    Chain {
        table: "entries",
        key: ["account_id", "sequence"],
        commit: "commit_number",
        owner: "CASE WHEN sequence = 1 THEN (SELECT token FROM accounts WHERE id = entries.account_id) END",
    },
    Chain { table: "statement_hashes", key: ["account_id", "cycle"], commit: "commit_number", owner: "NULL" },
    Chain {
        table: LINES,
        key: ["account_id", "sequence"],
        commit: "COALESCE(
            (SELECT commit_number FROM line_commits WHERE account_id = lines.account_id AND sequence = lines.sequence),
            0)",
        owner: "NULL",
    },
    Chain { table: "settings", key: ["number", "commit_number"], commit: "commit_number", owner: "NULL" },
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Digest {
    /// The last commit that it covers.
    pub commit: i64,
    hash: [u8; 32],
}

#[derive(Debug, thiserror::Error)]
#[error("must be a digest as `revolve verify` prints it: {VERSION}-NUMBER- and 64 hexadecimal digits")]
pub struct DigestError;

struct Link {
    key: [i64; 2],
    commit: i64,
    /// The account's token, with its first entry. No row's own hash has it, so accounts could otherwise trade tokens.
    owner: Option<String>,
    hash: Vec<u8>,
}

impl Link {
    fn read(row: &mut Row) -> Result<Self> {
        Ok(Self {
            key: [row.take()?, row.take()?],
            commit: row.take()?,
            owner: row.take()?,
            hash: row.take()?,
        })
    }

    fn add_to(&self, hasher: &mut Sha256) {
        for part in [self.owner.as_deref().unwrap_or_default().as_bytes(), &self.hash] {
            hasher.update((part.len() as u64).to_be_bytes());
            hasher.update(part);
        }
    }
}

impl Chain {
    /// Reads the next links after a key.
    async fn page(&self, connection: &Database, after: [i64; 2]) -> Result<Vec<Link>> {
        let Self { table, key: [first, second], commit, owner } = self;
        let sql = format!(
            "SELECT {first}, {second}, {commit}, {owner}, hash FROM {table}
            WHERE ({first}, {second}) > ($1, $2) ORDER BY 1, 2 LIMIT {VERIFY_ROWS_MAX}"
        );
        let after = Parameters::Once(after.map(Into::into).into());
        let mut links = connection.run(sql, after).await?.read(Link::read)?;
        if *table == LINES {
            take_commits_from_movements(connection, &mut links).await?;
        }
        Ok(links)
    }
}

/// The movements are read apart, since on Citus they lie on the workers and the lines on the coordinator.
async fn take_commits_from_movements(connection: &Database, lines: &mut [Link]) -> Result<()> {
    // A line whose movement is not visible yet would count as older than every commit.
    citus::await_decided(connection).await?;
    let lookup = Lookup {
        table: "other_movements",
        columns: "account_id, sequence, commit_number",
        condition: "account_id = ?1 AND sequence = ?2 AND leg = 1",
        locks: false,
    };
    let keys = Vec::from_iter(lines.iter().map(|line| line.key.map(Into::into)));
    let mut found = lookup.run(connection, keys).await?;
    let commits: HashMap<[i64; 2], i64> =
        found.read(|row| Ok(([row.take()?, row.take()?], row.take()?)))?.into_iter().collect();
    for line in lines {
        line.commit = commits.get(&line.key).copied().unwrap_or(line.commit);
    }
    Ok(())
}

impl Store {
    /// Makes the digest of the history through each of these commits, in one reading.
    pub async fn digests(&self, commits: &[i64]) -> Result<Vec<Digest>> {
        let start = |commit: &i64| (*commit, Sha256::new_with_prefix(commit.to_be_bytes()));
        let mut hashers = Vec::from_iter(commits.iter().map(start));
        for chain in &CHAINS {
            hashers.iter_mut().for_each(|(_, hasher)| hasher.update(chain.table));
            let mut next = Some([i64::MIN; 2]);
            while let Some(after) = next {
                let links = chain.page(&self.reader, after).await?;
                for (commit, hasher) in &mut hashers {
                    links.iter().filter(|link| link.commit <= *commit).for_each(|link| link.add_to(hasher));
                }
                next = links.last().map(|link| link.key);
            }
        }
        let finish = |(commit, hasher): (i64, Sha256)| Digest { commit, hash: hasher.finalize().into() };
        Ok(hashers.into_iter().map(finish).collect())
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{VERSION}-{}-{}", self.commit, hex::encode(self.hash))
    }
}

impl FromStr for Digest {
    type Err = DigestError;

    fn from_str(text: &str) -> Result<Self, DigestError> {
        let [VERSION, commit, digits] = Vec::from_iter(text.trim().split('-'))[..] else {
            return Err(DigestError);
        };
        let mut hash = [0; 32];
        hex::decode_to_slice(digits, &mut hash).map_err(|_| DigestError)?;
        Ok(Self { commit: commit.parse().map_err(|_| DigestError)?, hash })
    }
}
