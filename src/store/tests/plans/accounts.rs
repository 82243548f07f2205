//! The lists of accounts, of their records and statements, and of what is due.

use super::expectation::{search, walk};
use super::fill::{ACCOUNTS, CARD_TOKENS, JOURNALS, OTHER_CARDS, RECORDS, STATEMENTS};
use super::{ACCOUNT, cursor_column, pages, second, seconds, token, with_rows};
use crate::credit::model::card::Card;
use crate::credit::model::dispute::Dispute;
use crate::credit::model::payment::Payment;
use crate::credit::model::refund::Refund;
use crate::store::{AccountFilter, Position, RecordFilter, Span, StatementFilter};

#[tokio::test]
async fn accounts() {
    let filter = |user: Option<&str>, card: Option<&str>| AccountFilter {
        user_token: user.map(token),
        card_token: card.map(token),
    };
    with_rows(&[ACCOUNTS, CARD_TOKENS], async |store, planner| {
        for paging in pages(Position(second(1000).micros(), 1000)) {
            let expected = walk("accounts_by_update").resuming(paging, "updated_at");
            planner.check(("all", paging), store.accounts(&filter(None, None), paging), expected).await;

            let of_user = filter(Some("user-3"), None);
            let expected = search("accounts_by_user", &["user_token"]).resuming(paging, "updated_at");
            planner.check(("of a user", paging), store.accounts(&of_user, paging), expected).await;

            // A card has one account, so there is at most one row to sort.
            let of_card = filter(None, Some("card-7"));
            let expected =
                search("accounts_pkey", &["id"]).and("tokens_pkey", &["kind", "token"]).with_sort();
            planner.check(("of a card", paging), store.accounts(&of_card, paging), expected).await;

            let of_both = filter(Some("user-3"), Some("card-7"));
            let expected = search("tokens_pkey", &["kind", "token"]).with_sort();
            planner.check(("of a user and a card", paging), store.accounts(&of_both, paging), expected).await;

            let by_id = walk("accounts_pkey").resuming(paging, "id");
            planner.check(("by opening", paging), store.all_accounts(paging), by_id.clone()).await;
            // The mark is within the JSON, so this reads every account. It runs once, after an upgrade.
            planner.check(("to recompute", paging), store.accounts_to_recompute(paging), by_id).await;
        }
    })
    .await;
}

/// No filter has an index, so each walks the account's records of that kind.
#[tokio::test]
async fn records() {
    let all = RecordFilter::default;
    let filters = [
        ("all", all()),
        ("by status", RecordFilter { statuses: vec!["ACTIVE".into(), "COMPLETED".into()], ..all() }),
        ("by tag", RecordFilter { tags: vec!["tag".into()], ..all() }),
        ("by creation", RecordFilter { created: seconds(100, 1900), ..all() }),
    ];
    with_rows(&[RECORDS, OTHER_CARDS], async |store, planner| {
        for (name, filter) in &filters {
            for paging in pages(Position(second(1000).micros(), 1000)) {
                let expected =
                    || search("records_by_update", &["account_id", "kind"]).resuming(paging, "ordinal");
                let case = |kind| (kind, name, paging);
                planner
                    .check(case("payments"), store.records::<Payment>(ACCOUNT, filter, paging), expected())
                    .await;
                planner
                    .check(case("disputes"), store.records::<Dispute>(ACCOUNT, filter, paging), expected())
                    .await;
                // Cards are not listed by their tag.
                if filter.tags.is_empty() {
                    planner
                        .check(case("cards"), store.records::<Card>(ACCOUNT, filter, paging), expected())
                        .await;
                }
                planner
                    .check(case("refunds"), store.records::<Refund>(ACCOUNT, filter, paging), expected())
                    .await;
            }
        }
    })
    .await;
}

#[tokio::test]
async fn statements() {
    let any = Span::default();
    let some = seconds(100, 500);
    with_rows(&[STATEMENTS], async |store, planner| {
        for paging in pages(Position(second(300).micros(), 30)) {
            for (opening, closing) in [(any, any), (some, any), (any, some), (some, some)] {
                let filter = StatementFilter { opening, closing };
                let expected = search("statements_pkey", &["account_id"]).resuming(paging, "cycle");
                planner
                    .check((opening, closing, paging), store.statements(ACCOUNT, &filter, paging), expected)
                    .await;
            }
            let by_close =
                [(any, walk("statements_by_close")), (some, search("statements_by_close", &["closes_at"]))];
            for (closing, expected) in by_close {
                let expected = expected.resuming(paging, "account_id");
                planner
                    .check(("closed", closing, paging), store.statements_closed(closing, paging), expected)
                    .await;
            }
        }
    })
    .await;
}

#[tokio::test]
async fn what_is_due() {
    with_rows(&[ACCOUNTS, RECORDS, JOURNALS], async |store, planner| {
        // Little is due at the first of these, and everything at the last.
        for now in [1, 1900, 20_000].map(second) {
            for paging in pages(Position(second(10).micros(), 5)).filter(|paging| !paging.descending) {
                let expected = search("accounts_by_due", &["due_at"])
                    .resuming(paging, cursor_column(store, "due_at", "id"));
                planner
                    .check(("accounts", now, paging), store.accounts_past_deadline(now, paging), expected)
                    .await;

                let expected = search("records_by_due", &["due_at"])
                    .resuming(paging, cursor_column(store, "due_at", "account_id"));
                planner
                    .check(("records", now, paging), store.accounts_with_due_records(now, paging), expected)
                    .await;

                let expected = search("journals_by_due", &["due_at"]).resuming(paging, "number");
                planner.check(("journals", now, paging), store.due_journals(now, paging), expected).await;
            }
            let expected = search("accounts_by_due", &["due_at"])
                .and("records_by_due", &["due_at"])
                .and("journals_by_due", &["due_at"]);
            planner.check(("next", now), store.next_due(now), expected).await;
        }
    })
    .await;
}
