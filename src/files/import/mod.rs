//! Importing rows through the write path, with a bounded number of them in flight.
//!
//! Every row has a token, its own or one made from the file's contents and its line, so a second run after a
//! crash posts only what the first did not.

mod commands;
pub mod decode;
pub mod rejects;
pub mod rows;
pub mod spelling;

use std::collections::{HashMap, VecDeque};

use schemars::JsonSchema;
use serde::Serialize;
use uuid::Uuid;

pub use self::commands::{ACCOUNT_COLUMNS, EVENT_COLUMNS, OpenAccount, Spelling};
use self::commands::{Fields, Holder};
use self::rows::{Raw, Row};
use crate::credit::commands::command::{Command, Outcome};
use crate::credit::model::record::Kind;
use crate::credit::model::record::RecordKey;
use crate::credit::model::transaction::TransactionState;
use crate::engine::{Decided, Engine, Failure, Pending};
use crate::limits::{
    IMPORT_ACCOUNTS_CACHED_MAX, IMPORT_BYTES_IN_FLIGHT_MAX, IMPORT_OPENINGS_IN_FLIGHT_MAX,
    IMPORT_ROWS_PER_STEP_MAX,
};
use crate::store::{Answer, Store};
use crate::values::refusal::Refusal;
use crate::values::text::Token;

pub struct Importer<'a> {
    /// Where the commands run. In a dry run that is a scratch copy of `real`.
    engine: &'a Engine,
    real: Option<&'a Store>,
    /// `None` for events.
    open_account: Option<OpenAccount<'a>>,
    spelling: Spelling,
    digest: [u8; 32],
    holders: HashMap<RecordKey, Holder>,
    /// Read but not yet queued. A dry run copies what they need first.
    prepared: Vec<(Report, Vec<Command>)>,
    /// With the card that is to follow an account.
    in_flight: VecDeque<(Report, Option<Pending>, Option<Box<Command>>)>,
    /// Of the rows that are prepared or in flight.
    bytes: usize,
    finished: Vec<Report>,
}

pub struct Report {
    pub line: u64,
    pub raw: Raw,
    pub token: Option<Token>,
    pub verdict: Verdict,
}

#[derive(PartialEq)]
pub enum Verdict {
    Posted,
    /// It had been imported before.
    Repeated,
    Declined,
    /// The column, and the reason.
    Rejected(String),
}

#[derive(Default, Serialize, JsonSchema)]
pub struct Summary {
    pub posted: u64,
    pub already_imported: u64,
    pub declined: u64,
    pub rejected: u64,
}

impl Summary {
    pub fn count(&mut self, verdict: &Verdict) {
        *match verdict {
            Verdict::Posted => &mut self.posted,
            Verdict::Repeated => &mut self.already_imported,
            Verdict::Declined => &mut self.declined,
            Verdict::Rejected(_) => &mut self.rejected,
        } += 1;
    }
}

impl<'a> Importer<'a> {
    pub fn new(
        engine: &'a Engine,
        real: Option<&'a Store>,
        open_account: Option<OpenAccount<'a>>,
        spelling: Spelling,
        digest: [u8; 32],
    ) -> Self {
        Self {
            engine,
            real,
            open_account,
            spelling,
            digest,
            holders: HashMap::new(),
            prepared: Vec::new(),
            in_flight: VecDeque::new(),
            bytes: 0,
            finished: Vec::new(),
        }
    }

    /// `note` is given each row once it is decided, in their order.
    pub async fn run<E: From<Failure>>(
        mut self,
        rows: impl Iterator<Item = Row>,
        mut note: impl FnMut(Report) -> Result<(), E>,
    ) -> Result<(), E> {
        for row in rows {
            self.add(row).await?;
            self.finished.drain(..).try_for_each(&mut note)?;
        }
        self.settle(0).await?;
        self.finished.into_iter().try_for_each(note)
    }

    async fn add(&mut self, Row { line, raw, fields }: Row) -> Result<(), Failure> {
        self.bytes += raw.bytes();
        let mut report = Report { line, raw, token: None, verdict: Verdict::Repeated };
        let commands = match fields {
            Ok(fields) => self.commands(&mut report, Fields(&fields, self.spelling)).await?,
            Err(reason) => Err(reason),
        };
        let commands = commands.unwrap_or_else(|reason| {
            report.verdict = Verdict::Rejected(reason);
            Vec::new()
        });
        self.prepared.push((report, commands));
        if self.prepared.len() >= IMPORT_ROWS_PER_STEP_MAX || self.bytes > IMPORT_BYTES_IN_FLIGHT_MAX {
            self.settle(self.room()).await?;
        }
        Ok(())
    }

    /// How many rows may be in flight: one commit's that is being written, and the next's.
    fn room(&self) -> usize {
        let by_kind = if self.open_account.is_some() { IMPORT_OPENINGS_IN_FLIGHT_MAX } else { usize::MAX };
        let usual_bytes = self.bytes / (self.prepared.len() + self.in_flight.len()) + 1;
        let by_size = IMPORT_BYTES_IN_FLIGHT_MAX * 9 / 10 / usual_bytes;
        by_kind.min(by_size).min(2 * self.engine.commit_size())
    }

    async fn commands(
        &mut self,
        report: &mut Report,
        fields: Fields<'_>,
    ) -> Result<Result<Vec<Command>, String>, Failure> {
        let token = match fields.token("token") {
            Ok(own) => report.token.insert(own.unwrap_or_else(|| self.token_of_line(report.line))).clone(),
            Err(reason) => return Ok(Err(reason)),
        };
        if let Some(open) = self.open_account {
            return Ok(fields.account(token, open));
        }
        let holder = match fields.holder_key() {
            Ok(Some((column, key))) => self
                .holder(&key)
                .await?
                .ok_or_else(|| Refusal::not_found(column, key.0, &key.1).to_string())
                .map(Some),
            other => other.map(|_| None),
        };
        Ok(holder.and_then(|holder| fields.event(token, holder)).map(|command| vec![command]))
    }

    /// In the order of the lines, so that they land together in the index.
    fn token_of_line(&self, line: u64) -> Token {
        let mut bytes = [0; 16];
        bytes[..11].copy_from_slice(&self.digest[..11]);
        bytes[11..].copy_from_slice(&line.to_be_bytes()[3..]);
        Uuid::new_v8(bytes).into()
    }

    async fn holder(&mut self, key: &RecordKey) -> Result<Option<&Holder>, Failure> {
        if !self.holders.contains_key(key) {
            // An earlier row may be the entry that it names.
            if key.0 == Kind::Entry {
                self.settle(0).await?;
            }
            if self.holders.len() >= IMPORT_ACCOUNTS_CACHED_MAX {
                self.holders.clear();
            }
            for store in self.real.into_iter().chain([self.engine.store()]) {
                let Some(located) = store.owner(key.0, &key.1).await? else { continue };
                let account = store.account_by_id(located.account).await?;
                self.holders.extend(
                    account.map(|account| {
                        (key.clone(), Holder { zone: account.zone(), account: account.token })
                    }),
                );
            }
        }
        Ok(self.holders.get(key))
    }

    /// Queues what is prepared, and waits until at most `in_flight` rows are undecided.
    async fn settle(&mut self, in_flight: usize) -> Result<(), Failure> {
        if let Some(real) = self.real {
            let commands = || self.prepared.iter().flat_map(|(_, commands)| commands);
            let named = commands()
                .flat_map(Command::references)
                .map(|it| (it.kind, it.token))
                .chain(commands().filter_map(Command::claim));
            real.copy_to(self.engine.store(), &named.map(|(kind, token)| (kind, token.clone())).collect())
                .await?;
        }
        for (report, commands) in self.prepared.drain(..) {
            let mut commands = commands.into_iter();
            let first = match commands.next() {
                Some(command) => Some(self.engine.enqueue(command.into()).await?),
                None => None,
            };
            self.in_flight.push_back((report, first, commands.next().map(Box::new)));
        }
        // A card is issued only once its account has opened, or it could go to another that has the same token.
        let mut settled = Vec::new();
        for (mut report, first, card) in
            self.in_flight.drain(..self.in_flight.len().saturating_sub(in_flight))
        {
            self.bytes -= report.raw.bytes();
            report.learn(first).await?;
            let card = match card.filter(|_| !matches!(report.verdict, Verdict::Rejected(_))) {
                Some(command) => Some(self.engine.enqueue((*command).into()).await?),
                None => None,
            };
            settled.push((report, card));
        }
        for (mut report, card) in settled {
            report.learn(card).await?;
            self.finished.push(report);
        }
        Ok(())
    }
}

impl Report {
    /// An outage is no fault of the row's, and stops the import.
    async fn learn(&mut self, pending: Option<Pending>) -> Result<(), Failure> {
        let Some(pending) = pending else { return Ok(()) };
        self.verdict = match pending.decided().await {
            Ok(Decided { is_repeat: true, .. }) => return Ok(()),
            Ok(Decided { answer: Answer::Card(_, Outcome::Transaction(it)), .. })
                if matches!(it.state, TransactionState::Declined(_)) =>
            {
                Verdict::Declined
            }
            Ok(_) => Verdict::Posted,
            Err(refused @ (Failure::Refused(_) | Failure::Internal(_))) => {
                Verdict::Rejected(refused.to_string())
            }
            Err(outage) => return Err(outage),
        };
        Ok(())
    }
}
