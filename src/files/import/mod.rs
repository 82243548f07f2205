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
use self::commands::{Fields, RowAccount};
use self::rows::{Malformed, Raw, Row};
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
    /// The commands run here. In a dry run this engine has a scratch database.
    engine: &'a Engine,
    /// In a dry run, the real database, from which the scratch one gets what the rows name.
    real: Option<&'a Store>,
    /// This is set when the rows are accounts, and not when they are events.
    open_account: Option<OpenAccount<'a>>,
    spelling: Spelling,
    digest: [u8; 32],
    accounts: HashMap<RecordKey, RowAccount>,
    /// These rows are read but not yet queued, so that a dry run can first copy what they need.
    prepared: Vec<(Report, Vec<Command>)>,
    /// Each queued row has its pending command and, for an account, the command that is to issue its card.
    in_flight: VecDeque<(Report, Option<Pending>, Option<Box<Command>>)>,
    /// The size of the rows that are prepared or in flight.
    bytes: usize,
    finished: Vec<Report>,
}

/// What became of one row.
pub struct Report {
    pub line: u64,
    pub raw: Raw,
    pub token: Option<Token>,
    pub verdict: Verdict,
    /// What is wrong with the row as a whole, if it was rejected for the fault of no one column.
    pub row_fault: Option<String>,
}

pub enum Verdict {
    Posted,
    /// The row had been imported before.
    Repeated,
    Declined,
    /// The row was refused, or its command alone failed.
    Rejected(Failure),
}

#[derive(Default, Serialize, JsonSchema)]
pub struct Summary {
    pub posted: u64,
    pub already_imported: u64,
    pub declined: u64,
    pub rejected: u64,
}

impl Summary {
    fn count(&mut self, verdict: &Verdict) {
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
            accounts: HashMap::new(),
            prepared: Vec::new(),
            in_flight: VecDeque::new(),
            bytes: 0,
            finished: Vec::new(),
        }
    }

    /// Imports the rows and counts the verdicts. `on_report` is given each row once it is decided, in their
    /// order.
    pub async fn run<E: From<Failure>>(
        mut self,
        rows: impl Iterator<Item = Row>,
        mut on_report: impl FnMut(Report) -> Result<(), E>,
    ) -> Result<Summary, E> {
        let mut summary = Summary::default();
        let mut hand_over = |report: Report| {
            summary.count(&report.verdict);
            on_report(report)
        };
        for row in rows {
            self.add(row).await?;
            self.finished.drain(..).try_for_each(&mut hand_over)?;
        }
        self.settle(0).await?;
        self.finished.into_iter().try_for_each(hand_over)?;
        Ok(summary)
    }

    async fn add(&mut self, Row { line, raw, fields }: Row) -> Result<(), Failure> {
        self.bytes += raw.bytes();
        let mut report = Report { line, raw, token: None, verdict: Verdict::Repeated, row_fault: None };
        let commands = match fields {
            Ok(fields) => {
                self.commands(&mut report, Fields { values: &fields, spelling: self.spelling }).await?
            }
            Err(malformed) => {
                if let Malformed::Row(fault) = &malformed {
                    report.row_fault = Some(fault.clone());
                }
                Err(malformed.into())
            }
        };
        let commands = commands.unwrap_or_else(|refusal| {
            report.verdict = Verdict::Rejected(Failure::Refused(refusal));
            Vec::new()
        });
        self.prepared.push((report, commands));
        if self.prepared.len() >= IMPORT_ROWS_PER_STEP_MAX || self.bytes > IMPORT_BYTES_IN_FLIGHT_MAX {
            self.settle(self.rows_in_flight_max()).await?;
        }
        Ok(())
    }

    /// Enough rows may be in flight to fill the commit that is being written and the one after it.
    fn rows_in_flight_max(&self) -> usize {
        let by_kind = if self.open_account.is_some() { IMPORT_OPENINGS_IN_FLIGHT_MAX } else { usize::MAX };
        let usual_bytes = self.bytes / (self.prepared.len() + self.in_flight.len()) + 1;
        let by_size = IMPORT_BYTES_IN_FLIGHT_MAX * 9 / 10 / usual_bytes;
        by_kind.min(by_size).min(2 * self.engine.commit_size())
    }

    async fn commands(
        &mut self,
        report: &mut Report,
        fields: Fields<'_>,
    ) -> Result<Result<Vec<Command>, Refusal>, Failure> {
        let token = match fields.token("token") {
            Ok(own) => report.token.insert(own.unwrap_or_else(|| self.token_of_line(report.line))).clone(),
            Err(refusal) => return Ok(Err(refusal)),
        };
        if let Some(open) = self.open_account {
            return Ok(fields.account(token, open));
        }
        let account = match fields.account_key() {
            Ok(Some((column, key))) => self
                .account_of(&key)
                .await?
                .ok_or_else(|| Refusal::not_found(column, key.0, &key.1))
                .map(Some),
            other => other.map(|_| None),
        };
        Ok(account.and_then(|account| fields.event(token, account)).map(|command| vec![command]))
    }

    /// Makes a token for a row that has none. These sort by line, so that they land together in the index.
    fn token_of_line(&self, line: u64) -> Token {
        let mut bytes = [0; 16];
        bytes[..11].copy_from_slice(&self.digest[..11]);
        bytes[11..].copy_from_slice(&line.to_be_bytes()[3..]);
        Uuid::new_v8(bytes).into()
    }

    async fn account_of(&mut self, key: &RecordKey) -> Result<Option<&RowAccount>, Failure> {
        if !self.accounts.contains_key(key) {
            // The entry may come from an earlier row, which must then be posted first.
            if key.0 == Kind::Entry {
                self.settle(0).await?;
            }
            if self.accounts.len() >= IMPORT_ACCOUNTS_CACHED_MAX {
                self.accounts.clear();
            }
            for store in self.real.into_iter().chain([self.engine.store()]) {
                let Some(located) = store.owner(key.0, &key.1).await? else { continue };
                let account = store.account_by_id(located.account).await?;
                self.accounts.extend(account.map(|account| {
                    (key.clone(), RowAccount { zone: account.zone(), account: account.token })
                }));
            }
        }
        Ok(self.accounts.get(key))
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
        // A card is issued only once its account has opened, or it could go to another that has the same
        // token.
        let mut settled = Vec::new();
        for (mut report, first, card) in
            self.in_flight.drain(..self.in_flight.len().saturating_sub(in_flight))
        {
            self.bytes -= report.raw.bytes();
            report.await_verdict(first).await?;
            let card = match card.filter(|_| !matches!(report.verdict, Verdict::Rejected(_))) {
                Some(command) => Some(self.engine.enqueue((*command).into()).await?),
                None => None,
            };
            settled.push((report, card));
        }
        for (mut report, card) in settled {
            report.await_verdict(card).await?;
            self.finished.push(report);
        }
        Ok(())
    }
}

impl Report {
    /// Waits for the row's command. An outage is no fault of the row's, so it stops the import instead.
    async fn await_verdict(&mut self, pending: Option<Pending>) -> Result<(), Failure> {
        let Some(pending) = pending else { return Ok(()) };
        self.verdict = match pending.decided().await {
            Ok(Decided { is_repeat: true, .. }) => return Ok(()),
            Ok(Decided { answer: Answer::Credit(_, Outcome::Transaction(it)), .. })
                if matches!(it.state, TransactionState::Declined(_)) =>
            {
                Verdict::Declined
            }
            Ok(_) => Verdict::Posted,
            Err(refused @ (Failure::Refused(_) | Failure::Internal(_))) => Verdict::Rejected(refused),
            Err(outage) => return Err(outage),
        };
        Ok(())
    }
}
