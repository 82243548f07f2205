//! A page of an account's whole journal, which is the commonest read of all.
//!
//! One statement finds the account by its token and reads the page, so the account's own row is never read. Its text
//! is written out, which spares building it for each request.

use std::sync::LazyLock;

use entity::Cell;
use sea_orm::IdenStatic;

use super::driver::Parameters;
use super::entries::EntryOwner;
use super::{DetailedEntry, Page, Paging, Position, Result, Start, Store, rows};
use crate::credit::model::record::Kind;
use crate::values::ledger::AccountId;
use crate::values::text::Token;

/// PostgreSQL cannot see the value of a subquery, so it plans a statement with this one only once.
const ID_BY_TOKEN: &str = "(SELECT account_id FROM tokens WHERE kind = 'account' AND token = $1)";

static COLUMNS: LazyLock<String> = LazyLock::new(|| rows::ENTRY_COLUMNS.map(|it| it.as_str()).join(", "));

impl Store {
    /// Reads a page in the order of creation, with each entry's dispute token and, if `expand` is set, its record.
    /// Gives `None` for a page that is empty or at an offset, which [`Self::entries`] serves.
    pub async fn journal_page(
        &self,
        account: &Token,
        paging: Paging,
        expand: bool,
    ) -> Result<Option<Page<DetailedEntry>>> {
        let (beyond, direction, end) =
            if paging.descending { ("<", "DESC", i64::MAX) } else { (">", "ASC", 0) };
        let after = match paging.start {
            Start::Offset(0) => end,
            Start::Offset(_) => return Ok(None),
            Start::After(Position(_, sequence)) => sequence,
        };
        // Citus must be given the id, or it would ask every shard.
        let (id, key): (_, Cell) = if self.reader.is_distributed() {
            let Some(located) = self.owner(Kind::Account, account).await? else { return Ok(None) };
            ("$1", located.account.0.into())
        } else {
            (ID_BY_TOKEN, account.as_str().into())
        };
        let sql = format!(
            "SELECT account_id, (SELECT ordinal FROM records WHERE account_id = {id} AND kind = 'dispute' LIMIT 1), {}
            FROM entries WHERE account_id = {id} AND sequence {beyond} $2 ORDER BY sequence {direction}",
            *COLUMNS
        );
        let values = Parameters::Once(vec![key, after.into()]);
        let entries = self.reader.first_by_text(&sql, values, paging.count + 1).await?.read(|row| {
            let owner =
                EntryOwner { id: AccountId(row.take()?), has_disputes: row.take::<Option<i64>>()?.is_some() };
            Ok((owner, rows::entry(row.part_of_model(rows::ENTRY_COLUMNS)?)?))
        })?;
        if entries.is_empty() {
            return Ok(None);
        }
        let Page { items, next } = Page::of(entries, paging, |(_, entry)| Position(0, entry.sequence));
        Ok(Some(Page { items: self.detail(items, expand).await?, next }))
    }
}
