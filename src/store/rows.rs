//! Converts between the rules' types and table rows. What is filtered, sorted or summed is a column; the rest is
//! JSON.

use std::fmt::Display;
use std::str::FromStr;

use entity::names::{EntryTypeName, GroupName, LedgerName, RecordKind, RecordStatus};
use entity::{account, entry, movement, record, statement};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Result, StoreError, chain};
use crate::credit::model::account::{Account, BILLING_FORMAT};
use crate::credit::model::entry::Posted;
use crate::credit::model::entry::{ChainLink, Entry};
use crate::credit::model::record::{Lifecycle, Record};
use crate::credit::model::statement::Statement;
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;
use crate::values::ledger::Movement;
use crate::values::money::Money;

pub fn instant(micros: i64) -> Result<Timestamp> {
    Timestamp::from_micros(micros).ok_or_else(|| StoreError::Corrupt(format!("the instant {micros}")))
}

pub fn parse<T: FromStr<Err: Display>>(text: &str) -> Result<T> {
    text.parse().map_err(|error| StoreError::Corrupt(format!("{text:?}: {error}")))
}

pub fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("stored types have text keys and no fallible fields")
}

pub fn from_json<T: DeserializeOwned>(json: &str) -> Result<T> {
    serde_json::from_str(json)
        .map_err(|error| StoreError::Corrupt(format!("{}: {error}", std::any::type_name::<T>())))
}

/// Makes a row with only what a posting changes. The columns that are left empty must not be written.
pub fn account_balances_row(account: &Account) -> account::Model {
    account::Model {
        id: account.id.0,
        token: String::new(),
        user_token: String::new(),
        status: account.status.into(),
        credit_limit: account.credit_limit.cents(),
        balance: account.balance.cents(),
        hold: account.hold.cents(),
        last_sequence: account.last_sequence,
        last_ordinal: account.last_ordinal,
        due_at: account.due_at().micros(),
        created_at: account.created_at.micros(),
        updated_at: account.updated_at.micros(),
        written_at: account.written_at.micros(),
        profile: String::new(),
        terms: String::new(),
        billing: to_json(&account.billing),
        delinquency: to_json(&account.delinquency),
        last_hash: Vec::new(),
        stamp: 0,
    }
}

pub fn account_row(account: &Account) -> account::Model {
    account::Model {
        token: account.token.to_string(),
        user_token: account.user_token.to_string(),

        profile: to_json(&account.profile),
        terms: to_json(&account.terms),
        ..account_balances_row(account)
    }
}

pub fn account(row: account::Model) -> Result<Account> {
    let account = account_of_any_format(row)?;
    if account.billing.format != BILLING_FORMAT {
        return Err(StoreError::Corrupt(format!("account {}, which could not be converted", account.token)));
    }
    Ok(account)
}

pub fn account_of_any_format(row: account::Model) -> Result<Account> {
    Ok(Account {
        id: AccountId(row.id),
        token: parse(&row.token)?,
        user_token: parse(&row.user_token)?,
        status: row.status.into(),
        credit_limit: Money::from_cents(row.credit_limit),
        balance: Money::from_cents(row.balance),
        hold: Money::from_cents(row.hold),
        last_sequence: row.last_sequence,
        last_ordinal: row.last_ordinal,
        profile: from_json(&row.profile)?,
        terms: from_json(&row.terms)?,
        billing: from_json(&row.billing)?,
        delinquency: from_json(&row.delinquency)?,
        created_at: instant(row.created_at)?,
        updated_at: instant(row.updated_at)?,
        written_at: instant(row.written_at)?,
    })
}

/// Makes an entry's row and its hash. The commit's number is not known yet, and is left at zero.
pub fn entry_row(
    account: AccountId,
    Posted { entry, movements }: &Posted,
    previous_hash: &[u8],
) -> entry::Model {
    let movement = movements.first();
    let row = entry::Model {
        account_id: account.0,
        sequence: entry.sequence,
        token: entry.token.to_string(),
        entry_type: EntryTypeName(entry.entry_type.to_string()),
        entry_group: GroupName(entry.group.to_string()),
        amount: entry.amount.cents(),
        balance_impact: entry.balance_impact.cents(),
        hold_impact: entry.hold_impact.cents(),
        running_balance: entry.running_balance.cents(),
        card_token: entry.card_token.as_ref().map(ToString::to_string),
        user_token: entry.user_token.to_string(),
        related_token: entry.link.as_ref().map(|link| link.related.to_string()),
        root_token: entry.link.as_ref().map(|link| link.root.to_string()),
        detail_token: entry.detail_token.to_string(),
        requested_at: entry.requested_at.micros(),
        impact_at: entry.impact_at.micros(),
        created_at: entry.created_at.micros(),
        memo: entry.memo.as_str().to_owned(),
        detail: to_json(&entry.detail),
        placement: entry.placement.as_ref().map(to_json),
        created_by: entry.created_by.as_ref().map(ToString::to_string),
        debit: movement.map(|it| LedgerName(it.debit.to_string())),
        credit: movement.map(|it| LedgerName(it.credit.to_string())),
        moved: movement.map(|it| it.amount.cents()),
        commit_number: 0,
        hash: Vec::new(),
    };
    entry::Model { hash: chain::of_entry(previous_hash, &row), ..row }
}

/// The columns that [`entry`] reads.
pub const ENTRY_COLUMNS: [entry::Column; 20] = {
    use entry::Column::*;
    [
        Sequence,
        Token,
        EntryType,
        EntryGroup,
        Amount,
        BalanceImpact,
        HoldImpact,
        RunningBalance,
        CardToken,
        UserToken,
        RelatedToken,
        RootToken,
        DetailToken,
        RequestedAt,
        ImpactAt,
        CreatedAt,
        Memo,
        Detail,
        Placement,
        CreatedBy,
    ]
};

pub fn entry(row: entry::Model) -> Result<Entry> {
    let link = match (row.related_token, row.root_token) {
        (Some(related), Some(root)) => Some(ChainLink { related: parse(&related)?, root: parse(&root)? }),
        _ => None,
    };
    Ok(Entry {
        sequence: row.sequence,
        token: parse(&row.token)?,
        entry_type: parse(&row.entry_type)?,
        group: parse(&row.entry_group)?,
        amount: Money::from_cents(row.amount),
        balance_impact: Money::from_cents(row.balance_impact),
        hold_impact: Money::from_cents(row.hold_impact),
        running_balance: Money::from_cents(row.running_balance),
        card_token: row.card_token.as_deref().map(parse).transpose()?,
        user_token: parse(&row.user_token)?,
        memo: row.memo.try_into().map_err(|error| StoreError::Corrupt(format!("a memo {error}")))?,
        link,
        detail_token: parse(&row.detail_token)?,
        detail: from_json(&row.detail)?,
        placement: row.placement.as_deref().map(from_json).transpose()?,
        requested_at: instant(row.requested_at)?,
        impact_at: instant(row.impact_at)?,
        created_by: row.created_by.as_deref().map(parse).transpose()?,
        created_at: instant(row.created_at)?,
    })
}

/// Makes a row for each movement. The commit's number is not known yet, and is left at zero.
pub fn movement_rows(
    (account, sequence): (AccountId, i64),
    journal: &str,
    booked_at: Timestamp,
    movements: &[Movement],
) -> impl Iterator<Item = movement::Model> {
    (1..).zip(movements).map(move |(leg, movement)| movement::Model {
        account_id: account.0,
        sequence,
        leg,
        debit: LedgerName(movement.debit.to_string()),
        credit: LedgerName(movement.credit.to_string()),
        amount: movement.amount.cents(),
        journal: journal.to_owned(),
        commit_number: 0,
        booked_at: booked_at.micros(),
    })
}

pub fn movement(row: &movement::Model) -> Result<Movement> {
    Ok(Movement {
        debit: parse(&row.debit)?,
        credit: parse(&row.credit)?,
        amount: Money::from_cents(row.amount),
    })
}

pub fn record_row(account: AccountId, record: &Record) -> record::Model {
    let Lifecycle { status, tag, due_at, .. } = record.lifecycle();
    record::Model {
        account_id: account.0,
        kind: RecordKind(record.kind().to_string()),
        token: record.token.to_string(),
        ordinal: record.ordinal,
        status: status.map(RecordStatus),
        tag,
        due_at: due_at.map(Timestamp::micros),
        created_at: record.created_at.micros(),
        updated_at: record.updated_at.micros(),
        body: to_json(&record.body),
    }
}

pub fn record(row: record::Model) -> Result<Record> {
    record_with(&row, from_json(&row.body)?)
}

pub fn record_with<T>(row: &record::Model, body: T) -> Result<Record<T>> {
    Ok(Record {
        token: parse(&row.token)?,
        ordinal: row.ordinal,
        created_at: instant(row.created_at)?,
        updated_at: instant(row.updated_at)?,
        body,
    })
}

pub fn statement_row(account: AccountId, statement: &Statement) -> statement::Model {
    statement::Model {
        account_id: account.0,
        cycle: statement.cycle.number.into(),
        token: statement.token.to_string(),
        opens_at: statement.cycle.opens_at.micros(),
        closes_at: statement.cycle.closes_at.micros(),
        body: to_json(statement),
    }
}

pub fn statement(row: statement::Model) -> Result<Statement> {
    from_json(&row.body)
}
