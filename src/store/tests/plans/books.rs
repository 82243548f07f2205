//! The lists of ledger lines and of brokerage journals.

use super::expectation::{search, walk};
use super::fill::{ENTRIES, JOURNALS, OTHER_MOVEMENTS};
use super::{ACCOUNT, pages, seconds, token, with_rows};
use crate::brokerage::journal::{JournalStatus, JournalType};
use crate::store::{JournalFilter, LedgerAccount, LineFilter, Position};
use crate::values::ledger::{AccountId, Ledger};
use crate::values::money::Money;

/// Lines are merged from two tables, so a page sorts them. It sorts only the stretches that the roll-ups lead it to.
#[tokio::test]
async fn line_items() {
    let all = LineFilter::default;
    let filters = [
        ("all", all()),
        ("booked", LineFilter { booked: seconds(100, 200), ..all() }),
        (
            "amount",
            LineFilter { least: Some(Money::from_cents(50)), most: Some(Money::from_cents(150)), ..all() },
        ),
        ("debits", LineFilter { is_debit: Some(true), ..all() }),
        ("journal", LineFilter { journal: Some(token("purchase")), ..all() }),
        ("movement", LineFilter { movement: Some((ACCOUNT, 300, 1)), ..all() }),
    ];
    let in_account = &["account_id", "sequence"];
    let of_holder = search("entries_pkey", in_account).and("other_movements_pkey", in_account);
    let of_ledger = search("entry_movements_by_commit", &["commit_number"])
        .and("other_movements_by_commit", &["commit_number"]);
    // A stretch must be a small part of its table, as in a real ledger, or reading the table would be the cheaper.
    with_rows(&[ENTRIES.first(30_000).among(100), OTHER_MOVEMENTS.among(100)], async |store, planner| {
        store.writer.execute("UPDATE log_head SET last_commit = 300").await.unwrap();
        while store.roll_up_ledger().await.unwrap() {}
        for (holder, expected) in [(Some(ACCOUNT), &of_holder), (None, &of_ledger)] {
            let account = LedgerAccount { ledger: Ledger::CardReceivable, holder };
            let expected = expected.clone().and("ledger_rollups_pkey", &["account_id", "level"]).with_sort();
            for (name, filter) in &filters {
                for offset in [0, 500] {
                    let list = store.line_items(account, filter, offset, 5);
                    planner.check((holder, name, offset), list, expected.clone()).await;
                }
            }
        }
    })
    .await;
}

#[tokio::test]
async fn brokerage_journals() {
    let all = JournalFilter::default;
    let from = Some(AccountId(1));
    let to = Some(AccountId(200));
    let status = Some(JournalStatus::Pending);
    let any_index = || walk("journals_by_sender").or("journals_by_recipient").or("journals_by_status");
    let cases = [
        ("all", all(), walk("journals_by_number")),
        ("sender", JournalFilter { from, ..all() }, search("journals_by_sender", &["from_id"])),
        ("recipient", JournalFilter { to, ..all() }, search("journals_by_recipient", &["to_id"])),
        ("status", JournalFilter { status, ..all() }, search("journals_by_status", &["status"])),
        ("all three", JournalFilter { from, to, status, ..all() }, any_index()),
        // Neither of these has an index, so alone they walk the journals until the page is full.
        (
            "type",
            JournalFilter { journal_type: Some(JournalType::Jnls), ..all() },
            walk("journals_by_number"),
        ),
        ("created", JournalFilter { created: seconds(1000, 9000), ..all() }, walk("journals_by_number")),
    ];
    with_rows(&[JOURNALS], async |store, planner| {
        for (name, filter, expected) in &cases {
            for paging in pages(Position(0, 5000)) {
                let expected = expected.clone().resuming(paging, "number");
                planner.check((name, paging), store.journals(filter, paging), expected).await;
            }
        }
    })
    .await;
}
