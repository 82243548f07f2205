//! Feeds every account's rows to an [`Audit`], and adds up the general ledger on the way.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::RangeInclusive;

use entity::enums::JournalStatus;
use entity::{account, cash_account, entry, journal, line, movement, record, statement, token};
use sea_orm::sea_query::{Expr, ExprTrait};
use sea_orm::{ColumnTrait, EntityTrait, QueryFilter, QueryOrder, QuerySelect};

use super::chain::{self, Break, Walk};
use super::page::{self, Listed, Paging, Position};
use super::{
    Database, Result, Store, StoreError, brokerage, citus, index_rates, line_items, recorded_settings, rows,
};
use crate::brokerage::account::{CashAccount, CashAudit, Source};
use crate::brokerage::journal::BrokerageJournal;
use crate::credit::audit::{Audit, Report};
use crate::credit::commands::recompute::Finding;
use crate::credit::model::entry::Posted;
use crate::credit::model::period::Period;
use crate::credit::model::rates::IndexRate;
use crate::credit::model::record::{Kind, Record};
use crate::limits::VERIFY_ROWS_MAX;
use crate::values::ledger::{Ledger, Movement};
use crate::values::money::Money;
use crate::values::text::Token;

/// These stand in the place of an account's token, for a difference that belongs to no account.
const SETTINGS: &str = "(recorded settings)";
const ROLLUPS: &str = "(ledger roll-ups)";

#[derive(Default)]
pub struct Verification {
    pub accounts: u64,
    pub entries: u64,
    pub statements: u64,
    /// The debits and the credits of each ledger account.
    pub trial_balance: BTreeMap<Ledger, (Money, Money)>,
}

impl Store {
    /// Checks every account. It reads in snapshots, so it can run beside a server. `report` gets an account's token
    /// and a difference. `note` gets what an earlier release charged wrongly, which is not damage.
    pub async fn verify(
        &self,
        mut report: impl FnMut(&str, &str),
        mut note: impl FnMut(&str, &Finding),
    ) -> Result<Verification> {
        let mut verification = Verification::default();
        let mut next = Some(Paging::first(VERIFY_ROWS_MAX));
        while let Some(paging) = next {
            let snapshot = self.reader.begin_snapshot().await?;
            let by_id = (None, account::Column::Id);
            let accounts =
                page::fetch_tokens(&snapshot, account::Entity::find(), account::Column::Token, by_id, paging)
                    .await?;
            let index_rates = index_rates::all(&snapshot).await?;
            // Each row is read on its own, so that a damaged one is reported and the others are still checked.
            for Listed { position: Position(_, id), token } in accounts.items {
                let (counted, Report { differences, findings }) =
                    self.check_account(&snapshot, id, &index_rates).await?;
                verification.include(counted);
                differences.iter().for_each(|difference| report(&token, difference));
                findings.iter().for_each(|finding| note(&token, finding));
            }
            next = accounts.next.map(|position| paging.after(position));
        }
        let has_no_account = Expr::cust("NOT EXISTS (SELECT 1 FROM accounts WHERE id = account_id)");
        let strays = entry::Entity::find().filter(has_no_account.clone());
        for row in self.reader.all(strays.limit(VERIFY_ROWS_MAX)).await? {
            report(&row.account_id.to_string(), &format!("entry {}: its account does not exist", row.token));
        }
        let strays = statement::Entity::find().filter(has_no_account);
        for row in self.reader.all(strays.limit(VERIFY_ROWS_MAX)).await? {
            report(
                &row.account_id.to_string(),
                &format!("statement {}: its account does not exist", row.token),
            );
        }
        recorded_settings::audit(&self.reader, &mut |difference| report(SETTINGS, difference)).await?;
        line_items::rollups::audit(&self.reader, &mut |difference| report(ROLLUPS, difference)).await?;
        let snapshot = self.reader.begin_snapshot().await?;
        verification.audit_cash(&snapshot, &self.reader, &mut report).await?;
        Ok(verification)
    }

    /// A cluster's snapshot is of another moment on each node, and misses a shard that moves. So there an account that
    /// seems to be at fault is checked again in a snapshot of its own.
    async fn check_account(
        &self,
        snapshot: &Database,
        id: i64,
        index_rates: &[IndexRate],
    ) -> Result<(Verification, Report)> {
        let checked = Verification::of_account(snapshot, id, index_rates).await;
        let is_sound = checked
            .as_ref()
            .is_ok_and(|(_, report)| report.differences.is_empty() && report.findings.is_empty());
        if is_sound || !snapshot.is_distributed() {
            return checked;
        }
        if let Err(error) = checked
            && error.is_outage()
        {
            return Err(error);
        }
        citus::await_decided(&self.reader).await?;
        let snapshot = self.reader.begin_snapshot().await?;
        let index_rates = index_rates::all(&snapshot).await?;
        Verification::of_account(&snapshot, id, &index_rates).await
    }
}

/// A chain cannot show that its last rows are gone, but each closed period names its statement.
fn name_removed_statement(record: &Record, stored_cycles: &BTreeSet<i64>, report: &mut impl FnMut(&str)) {
    let Some(period) = record.typed::<Period>() else { return };
    if let Some(token) = &period.statement_token
        && !stored_cycles.contains(&period.cycle.number.into())
    {
        report(&format!("statement {token}: was removed"));
    }
}

/// Reports removed entries by their tokens, if the table of tokens still has them. No index serves this search, but
/// only a damaged database needs it.
async fn name_removed(
    snapshot: &Database,
    account: i64,
    sequences: RangeInclusive<i64>,
    report: &mut impl FnMut(&str),
) -> Result<()> {
    if sequences.is_empty() {
        return Ok(());
    }
    let (first, last) = sequences.into_inner();
    let of_entries =
        token::Column::Kind.eq(Kind::Entry.to_string()).and(token::Column::AccountId.eq(account));
    let removed = token::Entity::find().filter(of_entries.and(token::Column::Position.between(first, last)));
    let removed = snapshot.all(removed.limit(VERIFY_ROWS_MAX)).await?;
    removed.iter().for_each(|row| report(&format!("entry {}: was removed", row.token)));
    if removed.len() as u64 <= last.abs_diff(first) {
        report(&format!("the entries with ids {first:08} to {last:08} were removed"));
    }
    Ok(())
}

impl Verification {
    /// Counts and checks one account. A row that cannot be read is a difference.
    async fn of_account(snapshot: &Database, id: i64, index_rates: &[IndexRate]) -> Result<(Self, Report)> {
        let mut counted = Self::default();
        let mut differences = Vec::new();
        let mut report = |difference: &str| differences.push(difference.to_owned());
        let audited = match counted.audit(snapshot, id, index_rates, &mut report).await {
            Err(error @ StoreError::Corrupt(_)) => {
                Report { differences: vec![error.to_string()], findings: Vec::new() }
            }
            audited => audited?,
        };
        differences.extend(audited.differences);
        Ok((counted, Report { differences, ..audited }))
    }

    fn include(&mut self, other: Self) {
        self.accounts += other.accounts;
        self.entries += other.entries;
        self.statements += other.statements;
        for (ledger, (debits, credits)) in other.trial_balance {
            let (all_debits, all_credits) = self.trial_balance.entry(ledger).or_default();
            *all_debits += debits;
            *all_credits += credits;
        }
    }

    async fn audit(
        &mut self,
        snapshot: &Database,
        id: i64,
        index_rates: &[IndexRate],
        report: &mut impl FnMut(&str),
    ) -> Result<Report> {
        let row = snapshot.one(account::Entity::find_by_id(id)).await?.ok_or(StoreError::Missing)?;
        let last_sequence = row.last_sequence;
        let last_hash = row.last_hash.clone();
        let mut walk = Walk::default();
        let statements = chain::statements::of_account(snapshot, id).await?;
        let stored_cycles = chain::statements::audit(snapshot, id, &statements, report).await?;
        self.accounts += 1;
        self.statements += statements.len() as u64;
        let mut audit = Audit::new(
            rows::account(row)?,
            statements.into_iter().map(rows::statement).collect::<Result<_>>()?,
        );

        let mut next = Some(Paging::first(VERIFY_ROWS_MAX));
        while let Some(paging) = next {
            let select = entry::Entity::find().filter(entry::Column::AccountId.eq(id));
            let entries = page::fetch(snapshot, select, (None, entry::Column::Sequence), paging).await?;
            let mut movements =
                self.movements(snapshot, id, entries.items.iter().map(|row| row.sequence)).await?;
            for row in entries.items {
                self.entries += 1;
                match walk.step(row.sequence, &row.hash, |previous| chain::of_entry(previous, &row)) {
                    _ if row.sequence > last_sequence => {
                        report(&format!("entry {}: was inserted", row.token))
                    }
                    Some(Break::Gap(first)) => {
                        name_removed(snapshot, id, first..=row.sequence - 1, report).await?
                    }
                    Some(Break::Altered) => report(&format!("entry {}: was edited or inserted", row.token)),
                    None if row.sequence == last_sequence && row.hash != last_hash => {
                        report(&format!("entry {}: was replaced", row.token))
                    }
                    None => {}
                }
                let movements = movements.remove(&row.sequence).unwrap_or_default();
                audit.entry(&Posted { entry: rows::entry(row)?, movements });
            }
            next = entries.next.map(|position| paging.after(position));
        }

        name_removed(snapshot, id, walk.next_sequence()..=last_sequence, report).await?;

        let key = [record::Column::Kind, record::Column::Token];
        let mut after = [String::new(), String::new()];
        loop {
            let later = Expr::tuple(key.map(Expr::col)).gt(Expr::tuple(after.map(Expr::val)));
            let select = record::Entity::find().filter(record::Column::AccountId.eq(id)).filter(later);
            let found =
                snapshot.all(select.order_by_asc(key[0]).order_by_asc(key[1]).limit(VERIFY_ROWS_MAX)).await?;
            let Some(last) = found.last() else { return Ok(audit.finish(index_rates)) };
            after = [last.kind.to_string(), last.token.clone()];
            for row in found {
                let record = rows::record(row)?;
                name_removed_statement(&record, &stored_cycles, report);
                audit.record(&record);
            }
        }
    }

    /// Checks all cash accounts in one snapshot, since what left one account must have reached another.
    ///
    /// Their movements never change, so `reader` can read them later. On Citus it must, since they lie on the workers.
    async fn audit_cash(
        &mut self,
        snapshot: &Database,
        reader: &Database,
        report: &mut impl FnMut(&str, &str),
    ) -> Result<()> {
        let mut in_flight = BTreeMap::new();
        let mut next = Some(Paging::first(VERIFY_ROWS_MAX));
        while let Some(paging) = next {
            let accounts =
                page::fetch(snapshot, cash_account::Entity::find(), (None, cash_account::Column::Id), paging)
                    .await?;
            citus::await_decided(reader).await?;
            for row in accounts.items {
                match self.audit_holdings(snapshot, reader, &row, &mut in_flight).await {
                    Ok((token, differences)) => {
                        differences.iter().for_each(|difference| report(token.as_str(), difference))
                    }
                    Err(error @ StoreError::Corrupt(_)) => report(&row.id.to_string(), &error.to_string()),
                    Err(error) => return Err(error),
                }
            }
            next = accounts.next.map(|position| paging.after(position));
        }
        for (symbol, units) in in_flight.into_iter().filter(|(_, units)| *units != 0) {
            report(
                &Ledger::JournalClearing.to_string(),
                &format!(
                    "journals of {} do not balance, by {units} units",
                    symbol.as_deref().unwrap_or("cash")
                ),
            );
        }
        Ok(())
    }

    async fn audit_holdings(
        &mut self,
        snapshot: &Database,
        reader: &Database,
        row: &cash_account::Model,
        in_flight: &mut BTreeMap<Option<String>, i128>,
    ) -> Result<(Token, Vec<String>)> {
        let account: CashAccount = rows::from_json(&row.body)?;
        if account.cash.total != row.cash {
            return Ok((
                account.token,
                vec![format!("its cash is stored as both {} and {} cents", row.cash, account.cash.total)],
            ));
        }
        let mut audit = CashAudit::new(&account);
        let mut next = Some(Paging::first(VERIFY_ROWS_MAX));
        let mut walk = Walk::default();
        let mut differences = Vec::new();
        self.accounts += 1;
        while let Some(paging) = next {
            let lines = page::fetch(
                snapshot,
                line::Entity::find().filter(line::Column::AccountId.eq(row.id)),
                (None, line::Column::Sequence),
                paging,
            )
            .await?;
            let movements =
                self.movements(reader, row.id, lines.items.iter().map(|row| row.sequence)).await?;
            for row in lines.items {
                let fault = walk.step(row.sequence, &row.hash, |previous| chain::of_line(previous, &row));
                differences.extend(fault.map(|fault| match fault {
                    Break::Gap(first) => format!("the lines {first} to {} were removed", row.sequence - 1),
                    Break::Altered => {
                        format!("line {} of {}: was edited or inserted", row.sequence, row.token)
                    }
                }));
                let symbol = row.symbol.clone();
                let line = brokerage::line(row)?;
                *in_flight.entry(symbol).or_default() +=
                    if line.source == Source::Transfer { line.change.into() } else { 0 };
                audit.line(&line, movements.get(&line.sequence).map_or(&[], Vec::as_slice));
                self.entries += 1;
            }
            next = lines.next.map(|position| paging.after(position));
        }
        let pending =
            journal::Column::FromId.eq(row.id).and(journal::Column::Status.eq(JournalStatus::Pending));
        for row in snapshot.all(journal::Entity::find().filter(pending)).await? {
            audit.pending(&rows::from_json::<BrokerageJournal>(&row.body)?.asked.asset);
        }
        differences.extend(audit.finish(&account));
        Ok((account.token, differences))
    }

    /// An account's movements from the first of these sequence numbers to the last.
    async fn movements(
        &mut self,
        connection: &Database,
        account: i64,
        sequences: impl Iterator<Item = i64> + Clone,
    ) -> Result<HashMap<i64, Vec<Movement>>> {
        let mut movements = HashMap::<_, Vec<_>>::new();
        let Some((first, last)) = sequences.clone().min().zip(sequences.max()) else { return Ok(movements) };
        let stored = connection
            .all(
                movement::Entity::find()
                    .filter(movement::Column::AccountId.eq(account))
                    .filter(movement::Column::Sequence.between(first, last))
                    .order_by_asc(movement::Column::Sequence)
                    .order_by_asc(movement::Column::Leg),
            )
            .await?;
        for row in stored {
            let movement = rows::movement(&row)?;
            line_items::book(&mut self.trial_balance, movement);
            movements.entry(row.sequence).or_default().push(movement);
        }
        Ok(movements)
    }
}
