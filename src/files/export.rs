//! Writes journal entries, statements and the general ledger as CSV or JSON Lines, a page at a time.

use std::io::Write;

use anyhow::Result;
use chrono::NaiveDate;
use chrono_tz::Tz;
use serde_json::{Map, Value, json};

use super::guarded;
use super::ofx::Ofx;
use crate::credit::model::account::Account;
use crate::credit::model::entry::Entry;
use crate::credit::model::statement::{Statement, Totals};
use crate::limits::EXPORT_ROWS_PER_READ_MAX;
use crate::store::{EntryFilter, EntryOrder, Paging, Span, Store};
use crate::values::clock::Timestamp;

pub const ENTRY_COLUMNS: &[&str] = &[
    "account_token",
    "id",
    "token",
    "type",
    "group",
    "status",
    "amount",
    "balance_impact",
    "running_balance",
    "memo",
    "impact_time",
    "created_time",
    "card_token",
    "related_token",
    "root_token",
];
pub const STATEMENT_COLUMNS: &[&str] = &[
    "account_token",
    "token",
    "opening_date",
    "closing_date",
    "cycle_type",
    "opening_balance",
    "purchases",
    "fees",
    "interest",
    "payments",
    "credits",
    "closing_balance",
    "past_due_amount",
    "min_payment_due",
    "payment_due_date",
];
pub const LEDGER_COLUMNS: &[&str] = &["date", "ledger_account", "debits", "credits"];

pub enum Sheet<W: Write> {
    Csv(Box<csv::Writer<W>>),
    JsonLines(W, &'static [&'static str]),
}

impl<W: Write> Sheet<W> {
    pub fn csv(out: W, columns: &[&str]) -> Result<Self> {
        let mut table = csv::Writer::from_writer(out);
        table.write_record(columns)?;
        Ok(Self::Csv(Box::new(table)))
    }

    /// A CSV sheet without a header, which continues one that was written earlier.
    pub fn csv_rows(out: W) -> Self {
        Self::Csv(Box::new(csv::Writer::from_writer(out)))
    }

    /// `row` is an array, in the order of the columns.
    fn write(&mut self, row: Value) -> Result<()> {
        let Value::Array(cells) = row else { unreachable!("rows are arrays") };
        match self {
            Self::Csv(table) => table.write_record(cells.iter().map(|cell| match cell {
                Value::String(text) => guarded(text).into_owned(),
                Value::Null => String::new(),
                number => number.to_string(),
            }))?,
            Self::JsonLines(out, columns) => {
                let object: Map<_, _> = columns
                    .iter()
                    .map(|name| (*name).to_owned())
                    .zip(cells)
                    .filter(|(_, cell)| !cell.is_null())
                    .collect();
                writeln!(out, "{}", Value::Object(object))?;
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        Ok(match self {
            Self::Csv(mut table) => table.flush(),
            Self::JsonLines(mut out, _) => out.flush(),
        }?)
    }

    pub fn entry(&mut self, account: &Account, it: &Entry) -> Result<()> {
        let (related, root) = it.link.as_ref().map(|link| (&link.related, &link.root)).unzip();
        self.write(json!([
            account.token,
            it.id(),
            it.token,
            it.entry_type,
            it.group,
            it.entry_type.status(),
            it.amount,
            it.balance_impact,
            it.running_balance,
            it.memo,
            it.impact_at,
            it.created_at,
            it.card_token,
            related,
            root,
        ]))
    }

    pub fn statement(&mut self, account: &Account, it: &Statement) -> Result<()> {
        let Totals { purchases, fees, interest, payments, credits, .. } = it.totals;
        self.write(json!([
            account.token,
            it.token,
            it.cycle.opens_at,
            it.cycle.closes_at,
            it.cycle_type,
            it.opening_balance,
            purchases,
            fees,
            interest,
            payments,
            credits,
            it.closing_balance,
            it.past_due,
            it.minimum_payment,
            it.due_at,
        ]))
    }

    pub async fn ledger(&mut self, store: &Store, booked: Span, zone: Tz) -> Result<()> {
        for (day, balance) in store.ledger_by_day(booked, zone).await? {
            balance.into_iter().try_for_each(|(ledger, (debits, credits))| {
                self.write(json!([day, ledger.to_string(), debits, credits]))
            })?;
        }
        Ok(())
    }
}

/// Visits journal entries in recorded order. Those newer than `account` are left out, so that the rest agree
/// with its balance.
pub async fn each_entry(
    store: &Store,
    account: &Account,
    filter: &EntryFilter,
    mut each: impl FnMut(Entry) -> Result<()>,
) -> Result<()> {
    let filter = EntryFilter {
        sequences: filter.sequences.clone().or(Some(1..=account.last_sequence)),
        ..filter.clone()
    };
    let mut next = Some(Paging::first(EXPORT_ROWS_PER_READ_MAX));
    while let Some(paging) = next {
        let page = store.entries(account.id, &filter, EntryOrder::Created, paging).await?;
        page.items.into_iter().try_for_each(&mut each)?;
        next = page.next.map(|position| paging.after(position));
    }
    Ok(())
}

/// Visits the statements that closed on `day` in their accounts' own zones.
pub async fn each_statement(
    store: &Store,
    day: NaiveDate,
    mut each: impl AsyncFnMut(Account, Statement) -> Result<()>,
) -> Result<()> {
    let midnight = Timestamp::end_of(day, Tz::UTC);
    let around = Span { from: Some(midnight.minus_days(1)), through: Some(midnight.plus_days(1)) };
    let mut next = Some(Paging::first(EXPORT_ROWS_PER_READ_MAX));
    while let Some(paging) = next {
        let page = store.statements_closed(around, paging).await?;
        for (id, statement) in page.items.into_iter().filter(|(_, statement)| statement.cycle.last_day == day)
        {
            each(
                store
                    .account_by_id(id)
                    .await?
                    .ok_or_else(|| anyhow::anyhow!("statement {} has no account", statement.token))?,
                statement,
            )
            .await?;
        }
        next = page.next.map(|position| paging.after(position));
    }
    Ok(())
}

/// Writes an account's entries as OFX. The balance is the statement's, or else that at the end of the range.
pub async fn ofx(
    store: &Store,
    account: &Account,
    filter: &EntryFilter,
    statement: Option<&Statement>,
    out: impl Write,
) -> Result<()> {
    let now = store.now().await?;
    let (from, through) = match statement {
        Some(statement) => (statement.cycle.opens_at, statement.cycle.closes_at),
        None => (
            filter.impact.from.unwrap_or(account.profile.began_at.previous()),
            filter.impact.through.unwrap_or(now),
        ),
    };
    let until_then = EntryFilter {
        impact: Span { from: None, ..filter.impact },
        sequences: Some(1..=statement.map_or(account.last_sequence, |it| it.last_sequence)),
        ..EntryFilter::default()
    };
    let (balance, _) = store.sum_impacts(account.id, &until_then).await?;
    let mut ofx = Ofx::begin(out, account, now, (from, through))?;
    each_entry(store, account, filter, |entry| Ok(ofx.transaction(&entry)?)).await?;
    Ok(ofx.end(balance, through)?)
}
