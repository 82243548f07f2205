//! Reading accounts, their records and statements, and what is due.

use std::collections::{BTreeSet, HashMap};

use entity::names::RecordKind;
use entity::{account, journal, record, statement, token};
use sea_orm::sea_query::{Expr, Query};
use sea_orm::{ColumnTrait, Condition, EntityTrait, QueryFilter, QueryOrder, QuerySelect, QueryTrait};

use super::bulk::Lookup;
use super::driver::Row;
use super::entries::any_of;
use super::page::{self, Page, Paging, Span};
use super::{Database, Result, Store, StoreError, index_rates, rows, write};
use crate::credit::billing::computation::Explanation;
use crate::credit::billing::computation::explain;
use crate::credit::billing::rates::Pricing;
use crate::credit::commands::recompute::{self, Finding};
use crate::credit::model::account::Account;
use crate::credit::model::period::Period;
use crate::credit::model::record::{Kind, Record, Resource};
use crate::credit::model::statement::Statement;
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;
use crate::values::ledger::LedgerId;
use crate::values::text::Token;

/// The condition of the partial index `records_by_due`, which a query must repeat to use it.
const IS_SCHEDULED: &str = "due_at > 0";

#[derive(Default)]
pub struct AccountFilter {
    pub user_token: Option<Token>,
    pub card_token: Option<Token>,
}

#[derive(Default)]
pub struct RecordFilter {
    pub statuses: Vec<String>,
    pub tags: Vec<String>,
    pub created: Span,
}

#[derive(Default)]
pub struct StatementFilter {
    pub opening: Span,
    pub closing: Span,
}

/// The account that a token belongs to, as a condition on `accounts`.
async fn owns(connection: &Database, kind: Kind, token: &Token) -> Result<Expr> {
    // Citus finds an account's shard only from its id. No account has the id 0.
    if connection.is_distributed() {
        let located = write::locate(connection, &[(kind, token.clone())].into()).await?;
        return Ok(account::Column::Id.eq(located.values().next().map_or(0, |place| place.account.0)));
    }
    let owner = Query::select()
        .column(token::Column::AccountId)
        .from(token::Entity)
        .and_where(token::Column::Kind.eq(kind.to_string()))
        .and_where(token::Column::Token.eq(token.as_str()))
        .to_owned();
    Ok(account::Column::Id.in_subquery(owner))
}

fn typed<T: Resource>(row: record::Model) -> Result<Record<T>> {
    rows::record(row)?
        .typed()
        .ok_or_else(|| StoreError::Corrupt(format!("a {} of another kind", T::KIND.noun())))
}

pub(super) async fn account_tokens(
    connection: &Database,
    ids: BTreeSet<i64>,
) -> Result<HashMap<AccountId, Token>> {
    let lookup = Lookup { table: "accounts", columns: "id, token", condition: "id = ?1", locks: false };
    let mut found = lookup.run(connection, ids.into_iter().map(|id| [id.into()])).await?;
    Ok(found
        .read(|row| Ok((AccountId(row.take()?), rows::parse(&row.take::<String>()?)?)))?
        .into_iter()
        .collect())
}

impl Store {
    pub async fn account(&self, token: &Token) -> Result<Option<Account>> {
        let is_named = owns(&self.reader, Kind::Account, token).await?;
        self.reader.one(account::Entity::find().filter(is_named)).await?.map(rows::account).transpose()
    }

    pub async fn account_by_id(&self, id: AccountId) -> Result<Option<Account>> {
        self.reader.one(account::Entity::find_by_id(id.0)).await?.map(rows::account).transpose()
    }

    /// Finds an account by its token, or by the UUID that the other APIs know it by.
    pub async fn account_by_any_name(&self, name: &Token) -> Result<Option<Account>> {
        match (self.account(name).await?, LedgerId::parse(name)) {
            (None, Some(LedgerId::Card(id))) => self.account_by_id(id).await,
            (found, _) => Ok(found),
        }
    }

    pub async fn accounts(&self, filter: &AccountFilter, paging: Paging) -> Result<Page<Account>> {
        let mut condition =
            Condition::all().add_option(any_of(account::Column::UserToken, &filter.user_token));
        if let Some(card) = &filter.card_token {
            condition = condition.add(owns(&self.reader, Kind::Card, card).await?);
        }
        let sort = (Some(account::Column::UpdatedAt), account::Column::Id);
        page::fetch(&self.reader, account::Entity::find().filter(condition), sort, paging)
            .await?
            .try_map(rows::account)
    }

    pub async fn record<T: Resource>(&self, account: AccountId, token: &Token) -> Result<Option<Record<T>>> {
        let key = (account.0, RecordKind(T::KIND.to_string()), token.to_string());
        self.reader.one(record::Entity::find_by_id(key)).await?.map(typed).transpose()
    }

    /// Lists an account's records of one kind, by the time of their last change.
    pub async fn records<T: Resource>(
        &self,
        account: AccountId,
        filter: &RecordFilter,
        paging: Paging,
    ) -> Result<Page<Record<T>>> {
        let select = record::Entity::find()
            .filter(record::Column::AccountId.eq(account.0))
            .filter(record::Column::Kind.eq(T::KIND.to_string()))
            // The partial index is used only if the query repeats its condition word for word.
            .filter(Expr::cust("kind <> 'authorization'"))
            .filter(
                filter
                    .created
                    .on(record::Column::CreatedAt)
                    .add_option(any_of(record::Column::Status, &filter.statuses))
                    .add_option(any_of(record::Column::Tag, &filter.tags)),
            );
        let sort = (Some(record::Column::UpdatedAt), record::Column::Ordinal);
        page::fetch(&self.reader, select, sort, paging).await?.try_map(typed)
    }

    pub async fn statement(&self, account: AccountId, token: &Token) -> Result<Option<Statement>> {
        let Some(cycle) = self.position(account, Kind::Statement, token).await? else { return Ok(None) };
        self.reader
            .one(statement::Entity::find_by_id((account.0, cycle)))
            .await?
            .map(rows::statement)
            .transpose()
    }

    pub async fn explanation(&self, account: &Account, statement: &Statement) -> Result<Explanation> {
        let period = self.record::<Period>(account.id, &Period::token(statement.cycle.number)).await?;
        let period = period
            .ok_or_else(|| StoreError::Corrupt(format!("statement {} has no period", statement.token)))?;
        Ok(explain(&period, Pricing { terms: &account.terms, index_rates: &self.index_rates().await? }))
    }

    pub async fn statements(
        &self,
        account: AccountId,
        filter: &StatementFilter,
        paging: Paging,
    ) -> Result<Page<Statement>> {
        let select = statement::Entity::find()
            .filter(statement::Column::AccountId.eq(account.0))
            .filter(filter.opening.on(statement::Column::OpensAt))
            .filter(filter.closing.on(statement::Column::ClosesAt));
        page::fetch(&self.reader, select, (None, statement::Column::Cycle), paging)
            .await?
            .try_map(rows::statement)
    }

    /// Lists the statements of all accounts, by the time of their close.
    pub async fn statements_closed(
        &self,
        closing: Span,
        paging: Paging,
    ) -> Result<Page<(AccountId, Statement)>> {
        let select =
            statement::Entity::find().filter(closing.ahead_of(paging).on(statement::Column::ClosesAt));
        let found = page::fetch(
            &self.reader,
            select,
            (Some(statement::Column::ClosesAt), statement::Column::AccountId),
            paging,
        )
        .await?;
        found.try_map(|row| Ok((AccountId(row.account_id), rows::statement(row)?)))
    }

    /// Lists the accounts in the order of their opening, which no update changes.
    pub async fn all_accounts(&self, paging: Paging) -> Result<Page<Account>> {
        page::fetch(&self.reader, account::Entity::find(), (None, account::Column::Id), paging)
            .await?
            .try_map(rows::account)
    }

    /// Lists the accounts in which an upgrade found wrong charges that have not been corrected yet.
    pub async fn accounts_to_recompute(&self, paging: Paging) -> Result<Page<Token>> {
        let marked =
            account::Entity::find().filter(account::Column::Billing.contains(r#""needs_recompute":true"#));
        page::fetch_tokens(&self.reader, marked, account::Column::Token, (None, account::Column::Id), paging)
            .await?
            .try_map(|row| rows::parse(&row.token))
    }

    /// Gives what recomputing an account would correct.
    pub async fn findings(&self, token: &Token) -> Result<Vec<Finding>> {
        let snapshot = self.reader.begin_snapshot().await?;
        let is_named = owns(&snapshot, Kind::Account, token).await?;
        let Some(row) = snapshot.one(account::Entity::find().filter(is_named)).await? else {
            return Ok(Vec::new());
        };
        let closed = record::Entity::find()
            .filter(record::Column::AccountId.eq(row.id))
            .filter(record::Column::Kind.eq(Kind::Period.to_string()))
            .order_by_asc(record::Column::Token);
        let closed: Vec<Record<Period>> =
            snapshot.all(closed).await?.into_iter().map(typed).collect::<Result<_>>()?;
        let account = rows::account(row)?;
        let periods: Vec<_> =
            closed.iter().map(|record| &record.body).chain([&account.billing.period]).collect();
        let pricing = Pricing { terms: &account.terms, index_rates: &index_rates::all(&snapshot).await? };
        Ok(recompute::findings(&account, &periods, pricing))
    }

    /// Lists the accounts whose due date, close or sanction has come.
    pub async fn accounts_past_deadline(&self, now: Timestamp, paging: Paging) -> Result<Page<Token>> {
        let select = account::Entity::find().filter(account::Column::DueAt.lte(now.micros()));
        let sort = (Some(account::Column::DueAt), account::Column::Id);
        page::fetch_tokens(&self.reader, select, account::Column::Token, sort, paging)
            .await?
            .try_map(|row| rows::parse(&row.token))
    }

    /// Lists the accounts with a record that is due, such as an expired authorization.
    pub async fn accounts_with_due_records(&self, now: Timestamp, paging: Paging) -> Result<Page<Token>> {
        let select = record::Entity::find()
            .filter(record::Column::DueAt.lte(now.micros()))
            .filter(Expr::cust(IS_SCHEDULED));
        // An account's other records at the same position are skipped, and one catch-up serves them all.
        let due = page::fetch(
            &self.reader,
            select,
            (Some(record::Column::DueAt), record::Column::AccountId),
            paging,
        )
        .await?;
        let tokens =
            account_tokens(&self.reader, due.items.iter().map(|row| row.account_id).collect()).await?;
        Ok(Page { items: tokens.into_values().collect(), next: due.next })
    }

    /// How long the account that has been due the longest has waited.
    pub async fn close_lag_seconds(&self) -> Result<i64> {
        let oldest = self.first_after::<account::Entity>(account::Column::DueAt, rows::instant(0)?).await?;
        let now = self.now().await?.micros();
        Ok(oldest.map_or(0, |due_at| (now - due_at).max(0) / 1_000_000))
    }

    /// The first instant after `now` at which anything falls due.
    pub async fn next_due(&self, now: Timestamp) -> Result<Option<Timestamp>> {
        let times = [
            self.first_after::<account::Entity>(account::Column::DueAt, now).await?,
            self.first_after::<record::Entity>(record::Column::DueAt, now).await?,
            self.first_after::<journal::Entity>(journal::Column::DueAt, now).await?,
        ];
        times.into_iter().flatten().min().map(rows::instant).transpose()
    }

    async fn first_after<E: EntityTrait>(&self, column: E::Column, now: Timestamp) -> Result<Option<i64>> {
        let later =
            E::find().filter(column.gt(now.micros())).filter(Expr::cust(IS_SCHEDULED)).order_by_asc(column);
        Ok(self
            .reader
            .first(later.select_only().column(column).into_query(), 1)
            .await?
            .read(Row::take)?
            .pop())
    }

    /// Gives an entry's sequence number or a statement's cycle, or `None` if the token is unknown or another
    /// account's.
    pub(super) async fn position(
        &self,
        account: AccountId,
        kind: Kind,
        token: &Token,
    ) -> Result<Option<i64>> {
        Ok(self
            .owner(kind, token)
            .await?
            .filter(|located| located.account == account)
            .and_then(|located| located.position))
    }
}
