//! Feeds every account's rows to an [`Audit`], and adds up the general ledger on the way.

use std::collections::{BTreeMap, HashMap};

use entity::{account, entry, movement, record, statement};
use sea_orm::{ColumnTrait, DatabaseTransaction, EntityTrait, QueryFilter, QueryOrder};

use super::page::{self, Paging};
use super::{Result, Store, StoreError, connect, index_rates, rows};
use crate::credit::audit::Audit;
use crate::credit::book::Posted;
use crate::credit::ledger::{Ledger, Movement};
use crate::credit::pricing::IndexRate;
use crate::limits::VERIFY_ROWS_MAX;
use crate::money::Money;

#[derive(Default)]
pub struct Verification {
    pub accounts: u64,
    pub entries: u64,
    pub statements: u64,
    /// The debits and the credits of each ledger account.
    pub trial_balance: BTreeMap<Ledger, (Money, Money)>,
}

impl Store {
    /// Reads in snapshots, so it can run beside a server. `report` gets an account's token and a difference.
    pub async fn verify(&self, mut report: impl FnMut(&str, &str)) -> Result<Verification> {
        let mut verification = Verification::default();
        let mut next = Some(Paging::first(VERIFY_ROWS_MAX));
        while let Some(paging) = next {
            let snapshot = connect::begin_snapshot(&self.reader).await?;
            let accounts =
                page::fetch(&snapshot, account::Entity::find(), (None, account::Column::Id), paging).await?;
            let index_rates = index_rates::all(&snapshot).await?;
            for row in accounts.items {
                let token = row.token.clone();
                match verification.audit(&snapshot, row, &index_rates).await {
                    Ok(differences) => differences.iter().for_each(|difference| report(&token, difference)),
                    Err(error @ StoreError::Corrupt(_)) => report(&token, &error.to_string()),
                    Err(error) => return Err(error),
                }
            }
            next = accounts.next.map(|position| paging.after(position));
        }
        Ok(verification)
    }
}

impl Verification {
    async fn audit(
        &mut self,
        snapshot: &DatabaseTransaction,
        row: account::Model,
        index_rates: &[IndexRate],
    ) -> Result<Vec<String>> {
        let id = row.id;
        let statements = statement::Entity::find()
            .filter(statement::Column::AccountId.eq(id))
            .order_by_asc(statement::Column::Cycle)
            .all(snapshot)
            .await?;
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
            let mut movements = self.movements(snapshot, &entries.items).await?;
            for row in entries.items {
                self.entries += 1;
                let movements = movements.remove(&row.sequence).unwrap_or_default();
                audit.entry(&Posted { entry: rows::entry(row)?, movements });
            }
            next = entries.next.map(|position| paging.after(position));
        }

        let mut records = record::Entity::find()
            .filter(record::Column::AccountId.eq(id))
            .cursor_by((record::Column::Kind, record::Column::Token));
        loop {
            let found = records.first(VERIFY_ROWS_MAX).all(snapshot).await?;
            let Some(last) = found.last() else { return Ok(audit.finish(index_rates)) };
            records.after((last.kind.clone(), last.token.clone()));
            for row in found {
                audit.record(&rows::record(row)?);
            }
        }
    }

    /// The movements of these entries, by sequence number.
    async fn movements(
        &mut self,
        snapshot: &DatabaseTransaction,
        entries: &[entry::Model],
    ) -> Result<HashMap<i64, Vec<Movement>>> {
        let mut movements = HashMap::<_, Vec<_>>::new();
        let Some((first, last)) = entries.first().zip(entries.last()) else { return Ok(movements) };
        let stored = movement::Entity::find()
            .filter(movement::Column::AccountId.eq(first.account_id))
            .filter(movement::Column::Sequence.between(first.sequence, last.sequence))
            .order_by_asc(movement::Column::Sequence)
            .order_by_asc(movement::Column::Leg)
            .all(snapshot)
            .await?;
        for row in stored {
            let movement = rows::movement(&row)?;
            self.trial_balance.entry(movement.debit).or_default().0 += movement.amount;
            self.trial_balance.entry(movement.credit).or_default().1 += movement.amount;
            movements.entry(row.sequence).or_default().push(movement);
        }
        Ok(movements)
    }
}
