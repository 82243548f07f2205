//! Importing rows through the write path, with a bounded number of them in flight.
//!
//! Every row has a token, its own or one made from the file's contents and its line, so a second run after a
//! crash posts only what the first did not.

mod accounts;
mod card_events;
mod cells;
pub mod columns;

pub mod decode;
mod doubts;
mod fields;
mod header;
mod json;
pub mod names;
mod payments;
mod recorded;
pub mod rejects;
pub mod rows;
pub mod source;
pub mod spelling;
mod table;
mod workbook;

use std::collections::{HashMap, VecDeque};

use schemars::JsonSchema;
use serde::Serialize;
use sha2::{Digest, Sha256};
use uuid::Uuid;

pub use self::accounts::OpenAccount;
use self::card_events::RowAccount;
pub use self::fields::Spelling;
use self::fields::{Fields, check_decoded};
use self::payments::StatedPayment;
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
use crate::values::refusal::{Reason, Refusal};
use crate::values::text::Token;

pub const EMPTY: &str = "the file is empty: it has no rows";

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
    /// Whether the file ends inside the row. What is missing must then come from the whole file.
    pub is_cut_short: bool,
    /// The names that are ignored, and that no earlier row had.
    pub ignored: Vec<String>,
    payment: Option<Box<StatedPayment>>,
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
    /// The columns or keys that were not read.
    pub ignored: Vec<String>,
}

impl Summary {
    pub fn rows(&self) -> u64 {
        self.posted + self.already_imported + self.declined + self.rejected
    }

    fn count(&mut self, report: &Report) {
        self.ignored.extend_from_slice(&report.ignored);
        *match report.verdict {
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
            summary.count(&report);
            on_report(report)
        };
        for row in rows {
            self.add(row).await.map_err(Failure::part_way)?;
            self.finished.drain(..).try_for_each(&mut hand_over)?;
        }
        self.settle(0).await.map_err(Failure::part_way)?;
        self.finished.into_iter().try_for_each(hand_over)?;
        Ok(summary)
    }

    async fn add(&mut self, Row { line, place, raw, fields, ignored }: Row) -> Result<(), Failure> {
        self.bytes += raw.bytes();
        let mut report = Report {
            line,
            raw,
            token: None,
            verdict: Verdict::Repeated,
            row_fault: None,
            is_cut_short: matches!(fields, Err(Malformed::CutShort(_))),
            ignored,
            payment: None,
        };
        let commands = match fields {
            Ok(values) => {
                self.commands(&mut report, place, Fields { values: &values, spelling: self.spelling }).await
            }
            Err(Malformed::Column(refusal)) => Err(refusal.into()),
            Err(Malformed::Row(fault) | Malformed::CutShort(fault)) => {
                report.row_fault = Some(fault.clone());
                Err(Refusal::invalid("row", fault).into())
            }
        };
        let commands = match commands {
            Err(refused @ Failure::Refused(_)) => {
                report.verdict = Verdict::Rejected(refused);
                Vec::new()
            }
            other => other?,
        };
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

    /// A row that needs no command has its verdict already.
    async fn commands(
        &mut self,
        report: &mut Report,
        place: u64,
        fields: Fields<'_>,
    ) -> Result<Vec<Command>, Failure> {
        let token = fields.token("token")?.unwrap_or_else(|| self.token_of_line(report.line, place));
        report.token = Some(token.clone());
        if self.open_account.is_none() && recorded::is_entry(self.ledger(), &token, &fields).await? {
            return Ok(Vec::new());
        }
        check_decoded(fields.values)?;
        if let Some(open) = self.open_account {
            return Ok(fields.account(token, open)?);
        }
        fields.check_no_error()?;
        let account = self.row_account(&fields).await?;
        if !fields.is_payment() {
            return Ok(vec![fields.card_event(token, account.as_ref())?]);
        }
        let payment = fields.payment(token, account.as_ref())?;
        if payment.has_failed {
            recorded::check_not_paid(self.ledger(), &payment).await?;
            report.verdict = Verdict::Declined;
            return Ok(Vec::new());
        }
        let command = payment.command();
        report.payment = Some(Box::new(payment));
        Ok(vec![command])
    }

    /// The database that has what was recorded before this import.
    fn ledger(&self) -> &'a Store {
        self.real.unwrap_or(self.engine.store())
    }

    /// Makes a token for a row that has none. These sort by line, so that they land together in the index.
    fn token_of_line(&self, line: u64, place: u64) -> Token {
        let digest = match place {
            0 => self.digest,
            _ => Sha256::new().chain_update(self.digest).chain_update(place.to_be_bytes()).finalize().into(),
        };
        let mut bytes = [0; 16];
        bytes[..11].copy_from_slice(&digest[..11]);
        bytes[11..].copy_from_slice(&line.to_be_bytes()[3..]);
        Uuid::new_v8(bytes).into()
    }

    /// Looks up the account that the row names, if the row needs it. All its names must lead to the same one.
    async fn row_account(&mut self, fields: &Fields<'_>) -> Result<Option<RowAccount>, Failure> {
        let mut found: Option<RowAccount> = None;
        for (column, key) in fields.account_keys()? {
            let account =
                self.account_of(&key).await?.ok_or_else(|| Refusal::not_found(column, key.0, &key.1))?;
            if let Some(first) = found.filter(|first| first.account != account.account) {
                let fault = format!("belongs to another account than {}", first.account);
                return Err(Refusal::invalid(column, fault).into());
            }
            found = Some(account.clone());
        }
        Ok(found)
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
        let ledger = self.ledger();
        for (mut report, first, card) in
            self.in_flight.drain(..self.in_flight.len().saturating_sub(in_flight))
        {
            self.bytes -= report.raw.bytes();
            report.await_verdict(first).await?;
            report.recognize_payment(ledger).await?;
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

    /// The engine knows a repeat by its wording, but one payment may be stated in several.
    async fn recognize_payment(&mut self, ledger: &Store) -> Result<(), Failure> {
        let Verdict::Rejected(Failure::Refused(refusal)) = &self.verdict else { return Ok(()) };
        let Some(payment) = self.payment.as_ref().filter(|_| refusal.reason == Reason::KeyReused) else {
            return Ok(());
        };
        if recorded::is_paid(ledger, payment).await? {
            self.verdict = Verdict::Repeated;
        }
        Ok(())
    }
}
