//! Converting the accounts that the first release wrote, a few in each transaction.
//!
//! The migration lists them in `pending_upgrades`, and each leaves that table in the commit that converts it.
//! So an upgrade that is stopped goes on at the next start, and several processes can share the work.

use std::collections::BTreeSet;
use std::panic::{self, AssertUnwindSafe};

use entity::{account, entry, pending_upgrade, record, statement};
use sea_orm::{ColumnTrait, EntityTrait, QueryFilter, QueryOrder, QuerySelect, QueryTrait};

use super::{Result, Store, StoreError, WriteTransaction, bulk, rows};
use crate::credit::model::account::{Account, BILLING_FORMAT};
use crate::credit::model::policy::Policy;
use crate::credit::model::rates::IndexRate;
use crate::credit::model::record::Kind;
use crate::credit::upgrade::Stored;
use crate::credit::upgrade::released::{ReleasedBilling, ReleasedDelinquency, ReleasedPeriodRecord};
use crate::credit::upgrade::{self};
use crate::limits::UPGRADE_ACCOUNTS_MAX;
use crate::values::ledger::AccountId;

impl Store {
    /// Converts every pending account. One that cannot be converted is logged and left as it is, and then reads as
    /// damaged.
    pub async fn upgrade_accounts(&self, policy: &Policy) -> Result<()> {
        match self.upgrade_pending(policy).await {
            // A damaged account stays pending for good, and must not keep a reader from all the others.
            Err(error) if self.is_read_only && error.is_forbidden() => {
                tracing::warn!(
                    "some accounts of an earlier release are not converted, and read as damaged; \
                     `revolve migrate` converts them"
                );
                Ok(())
            }
            other => other,
        }
    }

    async fn upgrade_pending(&self, policy: &Policy) -> Result<()> {
        let mut after = 0;
        let mut upgraded = 0_u64;
        loop {
            let pending = pending_upgrade::Entity::find()
                .filter(pending_upgrade::Column::AccountId.gt(after))
                .order_by_asc(pending_upgrade::Column::AccountId)
                .limit(UPGRADE_ACCOUNTS_MAX);
            let ids: BTreeSet<_> =
                self.reader.all(pending).await?.iter().map(|row| AccountId(row.account_id)).collect();
            let Some(last) = ids.last() else { break };
            if after == 0 {
                tracing::info!("converting the accounts of an earlier release");
            }
            after = last.0;
            let transaction = self.begin().await?;
            transaction.lock_accounts(&ids).await?;
            let index_rates = transaction.index_rates().await?;
            for id in ids {
                match transaction.upgrade_account(id, policy, &index_rates).await {
                    Ok(()) => upgraded += 1,
                    Err(error @ StoreError::Corrupt(_)) => {
                        tracing::error!(account_id = id.0, "cannot convert: {error}")
                    }
                    Err(error) => return Err(error),
                }
            }
            transaction.commit().await?;
        }
        if upgraded > 0 {
            tracing::info!(
                accounts = upgraded,
                "converted; `revolve recompute --dry-run` lists any wrong charges"
            );
        }
        Ok(())
    }
}

impl WriteTransaction {
    async fn upgrade_account(&self, id: AccountId, policy: &Policy, index_rates: &[IndexRate]) -> Result<()> {
        let row = self.transaction.one(account::Entity::find_by_id(id.0)).await?;
        let row = row.ok_or_else(|| StoreError::Corrupt(format!("account {} is missing", id.0)))?;
        let account = rows::account_of_any_format(row.clone())?;
        // Another process may have converted it while this one waited for the lock.
        if account.billing.format != BILLING_FORMAT {
            let stored = self.stored(account, &row).await?;
            let damaged = |cause: String| StoreError::Corrupt(format!("account {}: {cause}", row.token));
            let (account, records) =
                panic::catch_unwind(AssertUnwindSafe(|| upgrade::upgrade(&stored, policy, index_rates)))
                    .map_err(|_| damaged("its rows contradict each other".to_owned()))?
                    .map_err(|error| damaged(error.to_string()))?;
            let converted = account::Model {
                stamp: fastrand::i64(..),
                last_hash: row.last_hash,
                ..rows::account_row(&account)
            };
            let changed = {
                use account::Column::*;
                [Profile, Terms, Billing, LastOrdinal, Stamp]
            };
            bulk::upsert(&self.transaction, vec![converted], &changed).await?;
            let records = records.iter().map(|record| rows::record_row(id, record)).collect();
            bulk::upsert(&self.transaction, records, &[record::Column::Body]).await?;
        }
        self.transaction.query(pending_upgrade::Entity::delete_by_id(id.0).as_query()).await.map(drop)
    }

    async fn stored(&self, account: Account, row: &account::Model) -> Result<Stored> {
        let entries = entry::Entity::find()
            .filter(entry::Column::AccountId.eq(row.id))
            .order_by_asc(entry::Column::Sequence);
        let statements = statement::Entity::find()
            .filter(statement::Column::AccountId.eq(row.id))
            .order_by_asc(statement::Column::Cycle);
        let records = record::Entity::find()
            .filter(record::Column::AccountId.eq(row.id))
            .order_by_asc(record::Column::Kind)
            .order_by_asc(record::Column::Token);
        let (period_rows, record_rows): (Vec<_>, Vec<_>) = self
            .transaction
            .all(records)
            .await?
            .into_iter()
            .partition(|row| *row.kind == Kind::Period.to_string());
        let billing: ReleasedBilling = rows::from_json(&row.billing)?;
        let closed = period_rows
            .iter()
            .map(|row| rows::from_json::<ReleasedPeriodRecord>(&row.body).map(|it| it.period));
        Ok(Stored {
            account,
            was_suspended: rows::from_json::<ReleasedDelinquency>(&row.delinquency)?.was_suspended,
            first_year_room: billing.fees.first_year_room,
            periods: closed.chain([Ok(billing.period)]).collect::<Result<_>>()?,
            period_records: period_rows
                .iter()
                .map(|row| rows::record_with(row, ()))
                .collect::<Result<_>>()?,
            records: record_rows.into_iter().map(rows::record).collect::<Result<_>>()?,
            entries: self
                .transaction
                .all(entries)
                .await?
                .into_iter()
                .map(rows::entry)
                .collect::<Result<_>>()?,
            statements: self
                .transaction
                .all(statements)
                .await?
                .into_iter()
                .map(rows::statement)
                .collect::<Result<_>>()?,
        })
    }
}
