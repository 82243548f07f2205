//! The lists of journal entries and of transactions, and their chains.

use sea_orm::DbBackend;

use super::expectation::{Expected, search};
use super::fill::{ACCOUNTS, CARD_TOKENS, ENTRIES, RECORDS};
use super::{ACCOUNT, Planner, pages, second, seconds, token, with_rows};
use crate::credit::model::entry_type::{EntryType, Group, Status};
use crate::store::{
    EntryFilter, EntryOrder, Paging, Position, Span, Start, StateFilter, Store, TransactionFilter,
    TransactionOrder,
};
use crate::values::money::Money;

const KEY: &str = "entries_pkey";
const IMPACT: &str = "entries_by_impact";
const GROUP: &str = "entries_by_group";

/// Each filter, with what it must do when the order is that of creation and when it is that of impact.
fn entry_cases() -> Vec<(&'static str, EntryFilter, Expected, Expected)> {
    let all = EntryFilter::default;
    let span = seconds(600, 3600);
    let by_key = || search(KEY, &["account_id"]);
    let by_impact = || search(IMPACT, &["account_id"]);
    let in_range = || search(KEY, &["account_id", "sequence"]);
    let in_span = search(IMPACT, &["account_id", "impact_at"]);
    let in_group = || search(GROUP, &["account_id", "entry_group"]);
    // Where one index has the filter and another the order, either may be the cheaper.
    let either = |index| by_key().or(IMPACT).or(index).with_sort();
    // A record has only a few entries, which are found first and then sorted.
    let of_detail = || in_range().and("entries_by_detail", &["account_id", "detail_token"]).with_sort();
    let mut cases = vec![
        ("created", EntryFilter { created: span, ..all() }, in_range(), either(KEY)),
        ("sequences", EntryFilter { sequences: Some(1..=4000), ..all() }, in_range(), either(KEY)),
        ("impact", EntryFilter { impact: span, ..all() }, either(IMPACT), in_span),
        ("fees", EntryFilter { groups: vec![Group::Fee], ..all() }, in_group(), either(GROUP)),
        ("late fees", EntryFilter { types: vec![EntryType::LateFee], ..all() }, in_group(), either(GROUP)),
        (
            "two groups",
            EntryFilter { groups: vec![Group::Fee, Group::Payment], ..all() },
            either(GROUP),
            either(GROUP),
        ),
        ("detail", EntryFilter { detail_token: Some(token("fee-1000")), ..all() }, of_detail(), of_detail()),
    ];
    // An index for any of these would burden every posting, so they walk the account's entries.
    let unindexed = [
        ("all", all()),
        ("purchases", EntryFilter { groups: vec![Group::Purchase], ..all() }),
        ("status", EntryFilter { statuses: vec![Status::Posted], ..all() }),
        ("card", EntryFilter { card_tokens: vec![token("card")], ..all() }),
        ("user", EntryFilter { user_tokens: vec![token("user")], ..all() }),
        ("memo", EntryFilter { memo: Some("memo".into()), ..all() }),
        ("amount", EntryFilter { amount: Some(Money::from_cents(100)), ..all() }),
    ];
    cases.extend(unindexed.map(|(name, filter)| (name, filter, by_key(), by_impact())));
    cases
}

#[tokio::test]
async fn entries() {
    with_rows(&[ACCOUNTS, CARD_TOKENS, ENTRIES], async |store, planner| {
        for (name, filter, by_creation, by_impact) in entry_cases() {
            for (order, expected) in [(EntryOrder::Created, by_creation), (EntryOrder::Impact, by_impact)] {
                for paging in pages(Position(second(2000).micros(), 2000)) {
                    let list = store.entries(ACCOUNT, &filter, order, paging);
                    planner
                        .check((name, order, paging), list, expected.clone().resuming(paging, "sequence"))
                        .await;
                }
            }
        }

        // No index leads from a root to its followers, so a chain reads the account's entries from the root on.
        let one = EntryFilter { sequences: Some(2002..=2002), ..EntryFilter::default() };
        let root = store
            .entries(ACCOUNT, &one, EntryOrder::Created, Paging::first(1))
            .await
            .unwrap()
            .items
            .remove(0);
        planner.check("chain", store.chain(ACCOUNT, &root), search(KEY, &["account_id", "sequence"])).await;
    })
    .await;
}

#[tokio::test]
async fn the_whole_journal() {
    with_rows(&[ACCOUNTS, CARD_TOKENS, ENTRIES, RECORDS], async |store, planner| {
        for paging in pages(Position(0, 2000)).filter(|it| !matches!(it.start, Start::Offset(1..))) {
            let expected = search(KEY, &["account_id", "sequence"])
                .and("tokens_pkey", &["kind", "token"])
                .and("records_pkey", &["account_id", "kind"])
                .or("records_by_update");
            planner.check(paging, store.journal_page(&token("account-1"), paging, true), expected).await;
        }
    })
    .await;
}

/// Transactions are merged from two tables, so every page sorts those of its span of time. Only the accounts and that
/// span are indexed, so that no posting has to keep an index for this list.
#[tokio::test]
async fn transactions() {
    let recent = || TransactionFilter {
        impact: Span { from: Some(second(4950)), through: None },
        ..TransactionFilter::default()
    };
    let own = || TransactionFilter { account: Some(ACCOUNT), ..recent() };
    let posted = || search(IMPACT, &["account_id", "impact_at"]).with_sort();
    let both = || posted().and("records_by_update", &["account_id", "kind", "updated_at"]);
    // A list that names no account or user searches each account in turn.
    let in_each_account = |expected: Expected| {
        expected.and("accounts_pkey", &[]).or("accounts_by_due").or("accounts_by_update")
    };
    let usual_states = || vec![StateFilter::Pending, StateFilter::Completion];
    let cases = [
        ("all", recent(), in_each_account(both())),
        ("usual states", TransactionFilter { states: usual_states(), ..recent() }, in_each_account(posted())),
        ("account", own(), both()),
        ("span", TransactionFilter { impact: seconds(1900, 1950), ..own() }, both()),
        ("card", TransactionFilter { card_token: Some(token("card")), ..own() }, both()),
        (
            "user",
            TransactionFilter { user_token: Some(token("user-0")), ..recent() },
            both().and("cards_by_user", &["tag"]),
        ),
        ("account's usual states", TransactionFilter { states: usual_states(), ..own() }, posted()),
        (
            "other states",
            TransactionFilter { states: vec![StateFilter::Cleared, StateFilter::Declined], ..own() },
            both(),
        ),
        ("type", TransactionFilter { types: vec![EntryType::Clearing], ..own() }, both()),
        ("alias", TransactionFilter { aliases: vec!["pindebit".to_owned()], ..own() }, both()),
    ];
    let after_decline = Paging::first(5).after(Position(ACCOUNT.0, -2));
    with_rows(&[ACCOUNTS.first(200), ENTRIES, RECORDS], async |store, planner| {
        // Once SQLite knows that only ten accounts have entries, it may as well read all as search in each.
        let knows_sizes = planner.has_statistics && store.reader.backend() == DbBackend::Sqlite;
        let has_account = |filter: &TransactionFilter| filter.account.is_some();
        for (name, filter, expected) in
            cases.iter().filter(|(_, filter, _)| !knows_sizes || has_account(filter))
        {
            for order in [TransactionOrder::Requested, TransactionOrder::Impact, TransactionOrder::Created] {
                for paging in pages(Position(ACCOUNT.0, 4975)).chain([after_decline]) {
                    let list = store.transactions(filter, order, paging);
                    planner.check((name, order, paging), list, expected.clone()).await;
                }
            }
        }
        check_chain(store, planner, own()).await;
    })
    .await;
}

/// Some links are within the JSON, so following a chain reads all of one account's transactions.
async fn check_chain(store: &Store, planner: &mut Planner, own: TransactionFilter) {
    let first = store.transactions(&own, TransactionOrder::Created, Paging::first(1));
    let member = first.await.unwrap().items.remove(0);
    let in_account = search(KEY, &["account_id"])
        .or(IMPACT)
        .and("records_by_update", &["account_id", "kind"])
        .or("records_pkey");
    planner.check("links", store.chain_of(&member), in_account.clone()).await;

    let chain = Some(store.chain_of(&member).await.unwrap());
    let related = TransactionFilter { account: Some(ACCOUNT), chain, ..TransactionFilter::default() };
    let list = store.transactions(&related, TransactionOrder::Created, Paging::first(5));
    planner.check("related", list, in_account.with_sort()).await;
}
