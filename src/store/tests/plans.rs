//! Tests the query plan of every filter and sort of the journal, and of the lists of transactions.

use sea_orm::sea_query::SelectStatement;
use sea_orm::{DbBackend, QueryTrait, Statement};

use crate::credit::model::entry_type::{EntryType, Group, Status};
use crate::store::driver::{Parameters, Row};
use crate::store::transactions::{StateFilter, TransactionFilter, TransactionOrder, queries};
use crate::store::{EntryFilter, EntryOrder, Paging, Position, Span, Store, entries, page};
use crate::values::ledger::AccountId;
use crate::values::money::Money;
use crate::values::text::Token;

/// Ten accounts with 5,000 entries each, a second apart. One in a hundred is a fee.
const FILL: &str = "
    INSERT INTO accounts VALUES (1, '', '', '', 0, 0, 0, 5000, 0, 0, 0, 0, 0, '', '', '', '', BYTES, 0);
    WITH RECURSIVE numbers (n) AS (SELECT CAST(0 AS BIGINT) UNION ALL SELECT n + 1 FROM numbers WHERE n < 49999)
    INSERT INTO entries SELECT n % 10, n / 10 + 1, 'e' || n,
        CASE WHEN n % 1000 < 10 THEN 'account.fee.payment.late' ELSE 'authorization.clearing' END,
        CASE WHEN n % 1000 < 10 THEN 'FEE' ELSE 'PURCHASE' END, 1, 1, 0, 0, 'card', 'user', NULL, NULL,
        CASE WHEN n % 1000 < 10 THEN 'f' ELSE 'e' END || n, 0, n / 10 * 1000000, n / 10 * 1000000, 'memo', '',
        NULL, NULL, NULL, NULL, NULL, 0, BYTES
    FROM numbers";

/// The same accounts with 2,000 records each. One in a hundred is a card, and nine are declines.
const FILL_RECORDS: &str = "
    WITH RECURSIVE numbers (n) AS (SELECT CAST(0 AS BIGINT) UNION ALL SELECT n + 1 FROM numbers WHERE n < 19999)
    INSERT INTO records SELECT n % 10,
        CASE WHEN n % 1000 < 10 THEN 'card' WHEN n % 1000 < 100 THEN 'decline' ELSE 'authorization' END,
        'r' || n, n, NULL, 'u' || n, NULL, n * 250000, n * 250000, '{}'
    FROM numbers";

async fn filled(folder: &tempfile::TempDir) -> Store {
    let store = super::new_store(folder).await;
    let fill = match store.writer.backend() {
        DbBackend::Sqlite => FILL.replace("BYTES", "x''"),
        _ => FILL.replace("BYTES", "''") + "; ANALYZE",
    };
    for statement in fill.split(';') {
        store.writer.execute(statement).await.unwrap();
    }
    store
}

async fn plan(store: &Store, query: impl QueryTrait<QueryStatement = SelectStatement>) -> String {
    plan_of(store, query.as_query()).await
}

async fn plan_of(store: &Store, query: &SelectStatement) -> String {
    let backend = store.reader.backend();
    let (explain, column) =
        if backend == DbBackend::Sqlite { ("EXPLAIN QUERY PLAN", 3) } else { ("EXPLAIN", 0) };
    let Statement { sql, values, .. } = backend.build(query);
    let mut steps =
        store.reader.run(format!("{explain} {sql}"), Parameters::of_built(values).unwrap()).await.unwrap();
    let text = |step: &mut Row| {
        (0..column).try_for_each(|_| step.take::<i64>().map(drop)).and_then(|()| step.take())
    };
    let steps: Vec<String> = steps.read(text).unwrap();
    steps.join("; ").replace("sqlite_autoindex_entries_1", "entries_pkey")
}

#[tokio::test]
async fn every_filter_and_sort_searches_an_index() {
    const KEY: &str = "entries_pkey";
    const IMPACT: &str = "entries_by_impact";
    const GROUP: &str = "entries_by_group";
    let folder = tempfile::tempdir().unwrap();
    let all = EntryFilter::default;
    let store = filled(&folder).await;
    let span =
        Span { from: "1970-01-01T00:10:00Z".parse().ok(), through: "1970-01-01T01:00:00Z".parse().ok() };
    let token = |text: &str| text.parse::<Token>().unwrap();
    // The index that gives a page in order without sorting, by creation and by impact. Where there is none, any will do.
    let cases = [
        (all(), Some(KEY), Some(IMPACT)),
        (EntryFilter { created: span, ..all() }, Some(KEY), None),
        (EntryFilter { impact: span, ..all() }, None, Some(IMPACT)),
        (EntryFilter { sequences: Some(1..=4000), ..all() }, Some(KEY), None),
        (EntryFilter { groups: vec![Group::Fee], ..all() }, Some(GROUP), None),
        (EntryFilter { groups: vec![Group::Purchase], ..all() }, Some(KEY), Some(IMPACT)),
        (EntryFilter { types: vec![EntryType::LateFee], ..all() }, Some(GROUP), None),
        (EntryFilter { statuses: vec![Status::Posted], ..all() }, Some(KEY), Some(IMPACT)),
        (EntryFilter { card_tokens: vec![token("card")], ..all() }, Some(KEY), Some(IMPACT)),
        (EntryFilter { user_tokens: vec![token("user")], ..all() }, Some(KEY), Some(IMPACT)),
        (EntryFilter { memo: Some("memo".into()), ..all() }, Some(KEY), Some(IMPACT)),
        (EntryFilter { amount: Some(Money::from_cents(1)), ..all() }, Some(KEY), Some(IMPACT)),
        (EntryFilter { detail_token: Some(token("f1001")), ..all() }, Some(KEY), Some(KEY)),
    ];
    for (filter, by_creation, by_impact) in cases {
        for (order, index) in [(EntryOrder::Created, by_creation), (EntryOrder::Impact, by_impact)] {
            for descending in [false, true] {
                let paging = Paging { descending, ..Paging::first(5) }.after(Position(2_000_000_000, 2000));
                let select = store.select(AccountId(1), &filter).await.unwrap();
                let plan = plan(&store, page::query(select, order.sort(), paging)).await;
                let case = format!("{filter:?} by {order:?}: {plan}");
                assert!(
                    plan.contains("account_id") && !plan.contains("Seq Scan") && !plan.contains("SCAN"),
                    "{case}"
                );
                let sorts =
                    (plan.contains("TEMP B-TREE") || plan.contains("Sort")) && filter.detail_token.is_none();
                assert!(index.is_none_or(|index| plan.contains(index) && !sorts), "{case}");
            }
        }
    }
    for paging in [Paging::first(25), Paging::first(25).after(Position(0, 2000))] {
        let plain =
            page::query(entries::with_hidden_account(AccountId(1)), EntryOrder::Created.sort(), paging);
        let plan = plan(&store, plain).await;
        assert!(plan.contains(KEY) && !plan.contains("Sort") && !plan.contains("TEMP B-TREE"), "{plan}");
    }
    assert!(plan(&store, entries::about(AccountId(1), &token("f1001"))).await.contains("entries_by_detail"));
}

#[tokio::test]
async fn no_list_of_transactions_reads_a_whole_table_of_entries_or_records() {
    let folder = tempfile::tempdir().unwrap();
    let store = filled(&folder).await;
    store.writer.execute(FILL_RECORDS).await.unwrap();
    let backend = store.reader.backend();
    if backend == DbBackend::Postgres {
        store.writer.execute("ANALYZE").await.unwrap();
    }
    let assert_searches = |plan: &str| {
        let scans = ["SCAN entries", "SCAN records", "Seq Scan on entries", "Seq Scan on records"];
        assert!(!scans.iter().any(|scan| plan.contains(scan)), "{plan}");
    };
    let recent = || TransactionFilter {
        impact: Span { from: "1970-01-01T01:20:00Z".parse().ok(), through: None },
        ..TransactionFilter::default()
    };
    let account = Some(AccountId(1));
    let usual_states = vec![StateFilter::Pending, StateFilter::Completion];
    let cases = [
        (recent(), "records_by_update"),
        (TransactionFilter { states: usual_states, ..recent() }, "records"),
        (TransactionFilter { account, ..recent() }, "records_by_update"),
        (TransactionFilter { account, card_token: "card".parse().ok(), ..recent() }, "records_by_update"),
        (TransactionFilter { user_token: "u1".parse().ok(), ..recent() }, "cards_by_user"),
    ];
    for (filter, index) in cases {
        for order in [TransactionOrder::Requested, TransactionOrder::Impact, TransactionOrder::Created] {
            let plan =
                plan_of(&store, &queries::page_of_keys(backend, &filter, order, Paging::first(10))).await;
            assert_searches(&plan);
            assert!(plan.contains("entries_by_impact") && plan.contains(index), "{filter:?}: {plan}");
        }
    }
    let links = queries::links(backend, AccountId(1), &["e1".to_owned()].into());
    assert_searches(&plan_of(&store, &links).await);
}
