//! The SQL that finds transactions.
//!
//! One statement filters, merges and pages the keys of entries and declines. It searches each account's own indexes
//! within a span of time, so that no posting has to keep an index for it.

use std::collections::BTreeSet;

use sea_orm::sea_query::{Asterisk, Expr, ExprTrait, Func, Query, SelectStatement, UnionType};
use sea_orm::{Condition, DbBackend, Order};

use super::{Chain, StateFilter, TransactionFilter, TransactionOrder};
use crate::credit::model::entry_type::{ChainRole, EntryType, Status};
use crate::credit::model::record::DeclineStatus;
use crate::limits::CHAIN_ENTRIES_MAX;
use crate::store::driver::Row;
use crate::store::{Paging, Position, Result, Span, Start, rows};
use crate::values::ledger::AccountId;
use crate::values::text::Token;

/// The columns of a [`Key`] that place it in a list. All but the first give the order of recording.
const PLACE: [&str; 5] = ["sorted_at", "commit_number", "account_id", "sequence", "ordinal"];

/// Where a transaction is stored and where it comes in a list.
pub struct Key {
    sorted_at: i64,
    commit_number: i64,
    account_id: i64,
    /// A decline has the sequence number of the entry that was recorded before it.
    sequence: i64,
    /// That of a decline's record, and zero for an entry.
    ordinal: i64,
    token: Token,
}

/// One of the two tables that hold transactions, as the SQL for what both say of one.
struct Source {
    table: &'static str,
    /// Tells the table's transactions from its other rows.
    is_transaction: Condition,
    /// Leaves out of a list what has been overridden. A cursor may still name such a row.
    stands: Option<Expr>,
    entry_type: String,
    alias: String,
    card_token: String,
    user_token: String,
    preceding: String,
    root: String,
    requested_at: String,
    impact_at: String,
    /// An indexed time that is never before the impact time.
    indexed_at: &'static str,
    commit_number: Expr,
    sequence: String,
    ordinal: &'static str,
    has_state: fn(DbBackend, Option<AccountId>, StateFilter) -> Option<Expr>,
}

/// Selects the keys of a page, with one extra to tell whether there is more. The caller applies a cursor.
pub fn page_of_keys(
    backend: DbBackend,
    filter: &TransactionFilter,
    order: TransactionOrder,
    paging: Paging,
) -> SelectStatement {
    // Given a join, PostgreSQL may choose to read the whole table. For an array, it searches the index.
    let among = if backend == DbBackend::Sqlite { "IN (ACCOUNTS)" } else { "= ANY(ARRAY(ACCOUNTS))" };
    page_among(backend, among, filter, order, paging)
}

/// Like [`page_of_keys`]. Citus would gather an array of all accounts and send it to every shard, but runs a join
/// within each.
pub fn page_of_keys_on_citus(
    filter: &TransactionFilter,
    order: TransactionOrder,
    paging: Paging,
) -> SelectStatement {
    page_among(DbBackend::Postgres, "IN (ACCOUNTS)", filter, order, paging)
}

/// `among` compares an account's id with a query for ids, for which it has the word `ACCOUNTS`.
fn page_among(
    backend: DbBackend,
    among: &str,
    filter: &TransactionFilter,
    order: TransactionOrder,
    paging: Paging,
) -> SelectStatement {
    let keys = |source: Source| source.keys(order).cond_where(source.matching(backend, among, filter)).take();
    let both = keys(Source::entries(backend))
        .union(UnionType::All, keys(Source::declines(backend, filter.account)))
        .take();
    let mut select = Query::select().column(Asterisk).from_subquery(both, "transactions").take();
    for column in PLACE {
        select.order_by(column, if paging.descending { Order::Desc } else { Order::Asc });
    }
    if let Start::Offset(offset) = paging.start {
        select.offset(offset);
    }
    select.limit(paging.count + 1).take()
}

/// Selects the key of the transaction that a [`Key::position`] names.
pub fn key_at(
    backend: DbBackend,
    order: TransactionOrder,
    Position(account, number): Position,
) -> SelectStatement {
    let (source, column) = if number > 0 {
        (Source::entries(backend), "sequence")
    } else {
        (Source::declines(backend, Some(AccountId(account))), "ordinal")
    };
    let is_it = Expr::col("account_id").eq(account).and(Expr::col(column).eq(number.saturating_abs()));
    source.keys(order).cond_where(source.is_transaction.add(is_it)).take()
}

/// Selects the three tokens of each transaction that has or names one of these.
pub fn links(backend: DbBackend, account: AccountId, tokens: &BTreeSet<String>) -> SelectStatement {
    let links = |source: Source| {
        let is_linked = source.is_linked_to(tokens);
        Query::select()
            .column("token")
            .exprs([sql(&source.root), sql(&source.preceding)])
            .from(source.table)
            .cond_where(source.is_transaction.add(Expr::col("account_id").eq(account.0)).add(is_linked))
            .take()
    };
    let mut both = links(Source::entries(backend))
        .union(UnionType::All, links(Source::declines(backend, Some(account))))
        .take();
    both.limit(CHAIN_ENTRIES_MAX).take()
}

impl Key {
    pub fn read(row: &mut Row) -> Result<Self> {
        Ok(Self {
            sorted_at: row.take()?,
            commit_number: row.take()?,
            account_id: row.take()?,
            sequence: row.take()?,
            ordinal: row.take()?,
            token: rows::parse(&row.take::<String>()?)?,
        })
    }

    /// A position has no room for the whole key, so it names the row: an entry by its sequence number, and a
    /// decline by the negative of its ordinal. Neither row ever moves in a list.
    pub fn position(&self) -> Position {
        Position(self.account_id, if self.ordinal == 0 { self.sequence } else { -self.ordinal })
    }

    pub fn stored(self) -> (AccountId, Option<i64>, Token) {
        (AccountId(self.account_id), (self.ordinal == 0).then_some(self.sequence), self.token)
    }

    /// The condition that a row comes after this one.
    pub fn is_followed(&self, paging: Paging) -> Expr {
        let row = Expr::tuple(PLACE.map(Expr::col));
        let place = [self.sorted_at, self.commit_number, self.account_id, self.sequence, self.ordinal];
        let place = Expr::tuple(place.map(Expr::val));
        if paging.descending { row.lt(place) } else { row.gt(place) }
    }
}

impl Source {
    fn entries(backend: DbBackend) -> Self {
        let detail = |field| json_text(backend, "detail", &["card", field]);
        Self {
            table: "entries",
            is_transaction: Condition::all().add(has_type(|_| true)),
            stands: None,
            entry_type: "entry_type".to_owned(),
            alias: detail("alias"),
            card_token: "card_token".to_owned(),
            user_token: "user_token".to_owned(),
            // Reading JSON is slow, and an entry that has a root needs no other link.
            preceding: format!("CASE WHEN root_token IS NULL THEN {} END", detail("preceding")),
            root: "root_token".to_owned(),
            requested_at: "requested_at".to_owned(),
            impact_at: "impact_at".to_owned(),
            indexed_at: "impact_at",
            commit_number: sql("commit_number"),
            sequence: "sequence".to_owned(),
            ordinal: "CAST(0 AS BIGINT)",
            has_state: entry_has_state,
        }
    }

    fn declines(backend: DbBackend, account: Option<AccountId>) -> Self {
        let field = |name| json_text(backend, "body", &["decline", name]);
        let detail = |name| json_text(backend, "body", &["decline", "detail", name]);
        // A decline of the first format does not say which entry it came after, so it is the last of its instant.
        let sequence = format!("COALESCE(CAST({} AS BIGINT), {})", field("after_sequence"), i64::MAX);
        let is_before = format!("sequence = {sequence}");
        let commit_before = of_same_account("commit_number", "entries", "records", account, &is_before);
        Self {
            table: "records",
            // The partial index is used only if the query repeats its condition word for word.
            is_transaction: Condition::all().add(sql("kind = 'decline' AND kind <> 'authorization'")),
            stands: Some(decline_status().ne(DeclineStatus::Overridden.to_string())),
            entry_type: field("entry_type"),
            alias: detail("alias"),
            card_token: field("card_token"),
            user_token: field("user_token"),
            preceding: detail("preceding"),
            root: "CAST(NULL AS TEXT)".to_owned(),
            requested_at: micros(backend, &field("requested_at")),
            impact_at: micros(backend, &field("impact_at")),
            indexed_at: "updated_at",
            // Where no entry has the sequence number, that is less or greater than the number of any commit.
            commit_number: Func::coalesce([commit_before, sql(&sequence)]).into(),
            sequence,
            ordinal: "ordinal",
            has_state: decline_has_state,
        }
    }

    fn keys(&self, order: TransactionOrder) -> SelectStatement {
        let sorted_at = match order {
            TransactionOrder::Requested => &self.requested_at,
            TransactionOrder::Impact => &self.impact_at,
            TransactionOrder::Created => "created_at",
        };
        let mut select = Query::select().from(self.table).take();
        let place = [
            sql(sorted_at),
            self.commit_number.clone(),
            sql("account_id"),
            sql(&self.sequence),
            sql(self.ordinal),
        ];
        for (value, name) in place.into_iter().zip(PLACE) {
            select.expr_as(value, name);
        }
        select.column("token").take()
    }

    fn matching(&self, backend: DbBackend, among: &str, filter: &TransactionFilter) -> Condition {
        let Span { from, through } = filter.impact;
        let is = |column: &str, token: &Option<Token>| token.as_ref().map(|it| sql(column).eq(it.as_str()));
        let has_name = || {
            let has_type = sql(&self.entry_type).is_in(filter.types.iter().map(ToString::to_string));
            has_type.or(sql(&self.alias).is_in(filter.aliases.iter().cloned()))
        };
        let has_state = || {
            let wanted =
                filter.states.iter().filter_map(|state| (self.has_state)(backend, filter.account, *state));
            wanted.reduce(ExprTrait::or).unwrap_or_else(|| sql("1 = 0"))
        };
        let is_in_chain =
            |chain: &Chain| self.is_linked_to(&chain.tokens).and(Expr::col("token").ne(chain.of.as_str()));
        self.is_transaction
            .clone()
            .add_option(self.stands.clone())
            .add(is_in_accounts(backend, among, filter))
            .add_option(from.map(|from| Expr::col(self.indexed_at).gte(from.micros())))
            .add_option(from.map(|from| sql(&self.impact_at).gte(from.micros())))
            .add_option(through.map(|through| sql(&self.impact_at).lte(through.micros())))
            .add_option(is(&self.card_token, &filter.card_token))
            .add_option(is(&self.user_token, &filter.user_token))
            .add_option((!filter.types.is_empty() || !filter.aliases.is_empty()).then(has_name))
            .add_option((!filter.states.is_empty()).then(has_state))
            .add_option(filter.chain.as_ref().map(is_in_chain))
    }

    fn is_linked_to(&self, tokens: &BTreeSet<String>) -> Expr {
        let is_among = |column: &str| sql(column).is_in(tokens.iter().cloned());
        is_among("token").or(is_among(&self.root)).or(is_among(&self.preceding))
    }
}

/// Names the accounts to search, since every index begins with the account.
fn is_in_accounts(backend: DbBackend, among: &str, filter: &TransactionFilter) -> Expr {
    let parameter = if backend == DbBackend::Sqlite { "?" } else { "$1" };
    let is_among = |ids: &str| format!("account_id {}", among.replace("ACCOUNTS", ids));
    match (filter.account, &filter.user_token) {
        (Some(account), _) => Expr::col("account_id").eq(account.0),
        (None, Some(user)) => {
            let cards = format!("SELECT account_id FROM records WHERE kind = 'card' AND tag = {parameter}");
            Expr::cust_with_values(is_among(&cards), [user.as_str()])
        }
        (None, None) => Expr::cust(is_among("SELECT id FROM accounts")),
    }
}

/// A column of the one row of `table` that meets a condition, in the account of a row of `outer`. Where that account
/// is known it is named, since Citus would otherwise ask every shard.
fn of_same_account(
    column: &'static str,
    table: &'static str,
    outer: &'static str,
    account: Option<AccountId>,
    condition: &str,
) -> Expr {
    let account = account.map_or_else(|| Expr::col((outer, "account_id")), |account| Expr::val(account.0));
    let is_own = Expr::col((table, "account_id")).eq(account);
    Query::select().column(column).from(table).and_where(is_own).and_where(sql(condition)).take().into()
}

/// Says in SQL what `Transaction::of` says of an entry's state.
fn entry_has_state(backend: DbBackend, account: Option<AccountId>, state: StateFilter) -> Option<Expr> {
    let authorization = json_text(backend, "detail", &["card", "authorization"]);
    // An authorization is due to expire for as long as it is open.
    let is_its_own = format!("kind = 'authorization' AND records.token = {authorization}");
    let due_at = of_same_account("due_at", "records", "entries", account, &is_its_own);
    let is_reversal = |it: EntryType| it.role() == Some(ChainRole::Reverses);
    let reversals = has_type(|it| it.status() == Status::Pending && is_reversal(it));
    let holds = has_type(|it| it.status() == Status::Pending && !is_reversal(it));
    match state {
        StateFilter::Pending => Some(holds.and(due_at.is_not_null())),
        StateFilter::Cleared => Some(reversals.or(holds.and(due_at.is_null()))),
        StateFilter::Completion => Some(has_type(|it| it.status() == Status::Posted)),
        StateFilter::Declined | StateFilter::Error => None,
    }
}

fn decline_has_state(_: DbBackend, _: Option<AccountId>, state: StateFilter) -> Option<Expr> {
    let status = match state {
        StateFilter::Declined => DeclineStatus::Declined,
        StateFilter::Error => DeclineStatus::Error,
        StateFilter::Pending | StateFilter::Cleared | StateFilter::Completion => return None,
    };
    Some(decline_status().eq(status.to_string()))
}

fn decline_status() -> Expr {
    Expr::cust(format!("COALESCE(status, '{}')", DeclineStatus::Declined))
}

/// The entry is a card event of one of the wanted types.
fn has_type(is_wanted: impl Fn(EntryType) -> bool) -> Expr {
    let types = EntryType::ALL.iter().filter(|it| it.is_card_event() && is_wanted(**it));
    Expr::col("entry_type").is_in(types.map(ToString::to_string))
}

/// The text at a path within a column of JSON.
fn json_text(backend: DbBackend, column: &str, path: &[&str]) -> String {
    match backend {
        DbBackend::Sqlite => format!("json_extract({column}, '$.{}')", path.join(".")),
        _ => format!("(CAST({column} AS json) #>> '{{{}}}')", path.join(",")),
    }
}

/// The microseconds of a time that is stored as text. SQLite's own sum for them would be a float.
fn micros(backend: DbBackend, text: &str) -> String {
    match backend {
        DbBackend::Sqlite => {
            format!(
                "unixepoch(substr({text}, 1, 19)) * 1000000 + CAST(substr({text}, 21, 3) AS INTEGER) * 1000"
            )
        }
        _ => format!("CAST(extract(epoch FROM CAST({text} AS timestamptz)) * 1000000 AS BIGINT)"),
    }
}

/// Takes SQL that this module wrote. A caller's values are always bound instead.
fn sql(text: &str) -> Expr {
    Expr::cust(text.to_owned())
}
