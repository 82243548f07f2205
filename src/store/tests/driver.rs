//! Tests that values and transactions pass intact through each database's library.

use std::pin::pin;
use std::time::Duration;

use entity::entry;
use entity::names::LedgerName;
use futures_util::FutureExt;
use sea_orm::{DbBackend, EntityTrait, QueryOrder};

use super::new_store;
use crate::limits::{COPY_ROWS_MIN, READ_CONNECTIONS_MAX, ROWS_PER_STATEMENT_MAX, SILENT_CLIENT_TIMEOUT};
use crate::store::driver::{Database, Row};
use crate::store::{Location, Opening, Store, bulk};

fn awkward_rows(account_id: i64, count: usize) -> Vec<entry::Model> {
    const TEXTS: [&str; 8] = ["", "NULL", "\\N", "\\.\n", "'; --", "{a,\"b\"}\t$1 ?", "\u{1}", "é😀"];
    const NUMBERS: [i64; 5] = [0, -1, i64::MIN, -i64::MAX, i64::MAX];
    let row = |(sequence, at): (i64, usize)| entry::Model {
        account_id,
        sequence,
        amount: NUMBERS[at % 5],
        memo: TEXTS[at % 8].to_owned(),
        placement: TEXTS.get((at + 8) % 9).map(|text| (*text).to_owned()),
        debit: (at % 2 == 1).then(|| LedgerName("cash".to_owned())),
        credit: (at % 2 == 1).then(|| LedgerName("fee_income".to_owned())),
        moved: (at % 2 == 1).then_some(i64::MAX),
        hash: vec![0xff, 0][..at % 3].to_vec(),
        ..entry::Model::default()
    };
    (1..).zip(0..count).map(row).collect()
}

async fn count(database: &Database) -> i64 {
    database.execute("SELECT COUNT(*) FROM entries").await.unwrap().only(Row::take).unwrap()
}

#[tokio::test]
async fn rows_come_back_as_they_were_written_however_many_there_are() {
    let folder = tempfile::tempdir().unwrap();
    let mut written = Vec::new();
    let store = new_store(&folder).await;
    for (account, count) in (1..).zip([1, COPY_ROWS_MIN - 1, COPY_ROWS_MIN, ROWS_PER_STATEMENT_MAX + 1]) {
        written.extend(awkward_rows(account, count));
        bulk::insert(&store.writer, awkward_rows(account, count)).await.unwrap();
    }
    let all =
        entry::Entity::find().order_by_asc(entry::Column::AccountId).order_by_asc(entry::Column::Sequence);
    assert_eq!(store.reader.all(all).await.unwrap(), written);

    written.reverse();
    let keys = written.iter().map(|row| [row.account_id.into(), row.sequence.into()]);
    let keys = keys.chain([[9_i64.into(), 9_i64.into()]]);
    assert_eq!(bulk::find::<entry::Entity, _>(&store.reader, keys).await.unwrap(), written);
}

#[tokio::test]
async fn a_key_that_is_taken_fails_the_transaction_and_not_the_connection() {
    let folder = tempfile::tempdir().unwrap();
    let store = new_store(&folder).await;
    bulk::insert(&store.writer, awkward_rows(1, 2).split_off(1)).await.unwrap();
    for rows in [3, ROWS_PER_STATEMENT_MAX] {
        let transaction = store.writer.begin_write().await.unwrap();
        let error = bulk::insert(&transaction, awkward_rows(1, rows)).await.unwrap_err();
        // SQLite has one writer at a time, so there it can only be a bug.
        assert_eq!(error.is_lost_race(), store.writer.backend() == DbBackend::Postgres, "{error}");
        assert!(!error.is_outage(), "{error}");
        drop(transaction);
        assert_eq!(count(&store.writer).await, 1);
    }
}

#[tokio::test]
async fn a_transaction_that_is_given_up_at_any_point_leaves_all_or_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let store = new_store(&folder).await;
    let lift_guard = match store.writer.backend() {
        DbBackend::Sqlite => "DROP TRIGGER entries_delete_guard",
        _ => "DROP TRIGGER entries_guard ON entries",
    };
    store.writer.execute(lift_guard).await.unwrap();
    for polls in 1..100 {
        let is_finished = {
            let mut work = pin!(async {
                let transaction = store.writer.begin_write().await.unwrap();
                bulk::insert(&transaction, awkward_rows(1, COPY_ROWS_MIN)).await.unwrap();
                bulk::insert(&transaction, awkward_rows(2, 1)).await.unwrap();
                transaction.commit().await.unwrap();
            });
            let mut is_finished = false;
            for _ in 0..polls {
                tokio::time::sleep(Duration::from_millis(1)).await;
                is_finished = is_finished || (&mut work).now_or_never().is_some();
            }
            is_finished
        };
        // This uses the same connection, which must have left its transaction.
        let next = store.writer.begin_write().await.unwrap();
        let stored = usize::try_from(count(&next).await).unwrap();
        assert!(stored == COPY_ROWS_MIN + 1 || (stored == 0 && !is_finished), "{stored} after {polls}");
        next.execute("DELETE FROM entries").await.unwrap();
        next.commit().await.unwrap();
        assert_eq!(count(&store.reader).await, 0);
        if is_finished {
            return assert!(polls > 1, "nothing was given up");
        }
    }
    panic!("it never finished");
}

#[tokio::test]
async fn sqlites_log_is_copied_and_starts_over_once_the_writer_rests() {
    let folder = tempfile::tempdir().unwrap();
    let location = Location::Sqlite(folder.path().join("log.db"));
    let store = Store::open(&location, Opening::OrCreateLive).await.unwrap();
    let log = async || -> (i64, i64, i64) {
        let mut found = store.writer.execute("PRAGMA wal_checkpoint(NOOP)").await.unwrap();
        found.only(|row| Ok((row.take()?, row.take()?, row.take()?))).unwrap()
    };
    let large = entry::Model { hash: vec![0; 4_000_000], ..awkward_rows(1, 1).remove(0) };
    bulk::insert(&store.writer, vec![large]).await.unwrap();
    let (_, written, copied) = log().await;
    assert!(written > 900 && copied == 0, "{written}, {copied}");

    let checkpoints = tokio::spawn(store.clone().checkpoint_regularly());
    for _ in 0..1200 {
        let (_, _, copied) = log().await;
        if copied < written {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }
    checkpoints.abort();
    store.checkpoints.as_ref().unwrap().database.close().await;
    bulk::insert(&store.writer, awkward_rows(2, 1)).await.unwrap();
    let (_, written, _) = log().await;
    assert!(written < 10);
    assert_eq!(count(&store.reader).await, 2);
}

/// An import must notice a server and make room for it, even if it only meets rows that it has posted before.
#[tokio::test]
async fn a_group_commit_counts_the_commits_of_other_processes_and_not_its_own() {
    let folder = tempfile::tempdir().unwrap();
    let store = super::new_store(&folder).await;
    let other = Store { numbers_drawn: Default::default(), ..store.clone() };
    let mut counts = Vec::new();
    for committer in [&store, &other, &other, &store] {
        let write = committer.begin().await.unwrap();
        write.log(Vec::new()).await.unwrap();
        write.commit().await.unwrap();
        let (_, outset) = store.begin_group_commit().await.unwrap();
        counts.push(outset.commits_of_others);
    }
    assert_eq!(counts, [0, 1, 2, 2]);
}

#[tokio::test]
async fn keys_and_readiness_are_read_while_every_reader_is_taken() {
    let folder = tempfile::tempdir().unwrap();
    let store = new_store(&folder).await;
    let mut taken = Vec::new();
    for _ in 0..READ_CONNECTIONS_MAX {
        taken.push(store.reader.begin_snapshot().await.unwrap());
    }
    assert!(store.api_keys().await.unwrap().is_empty());
    assert_eq!(store.signing_secret().await.unwrap().len(), 32);
    store.check_ready().await.unwrap();
}

#[tokio::test]
async fn a_commit_of_a_transaction_that_the_database_has_given_up_is_not_confirmed() {
    let folder = tempfile::tempdir().unwrap();
    let store = new_store(&folder).await;
    let write = store.begin().await.unwrap();
    bulk::insert(&write.transaction, awkward_rows(1, 1)).await.unwrap();
    let failing = match store.writer.backend() {
        DbBackend::Sqlite => "UPDATE OR ROLLBACK log_head SET id = 2",
        _ => "UPDATE log_head SET id = 2",
    };
    assert!(!write.transaction.execute(failing).await.err().unwrap().is_unconfirmed());
    let error = write.commit().await.unwrap_err();
    assert!(error.is_unconfirmed() && error.is_outage() && !error.is_lost_race(), "{error}");
    assert_eq!(count(&store.writer).await, 0);
}

#[tokio::test]
async fn a_transaction_outlasts_the_limit_on_silence_while_its_process_runs() {
    let folder = tempfile::tempdir().unwrap();
    let store = new_store(&folder).await;
    let write = store.begin().await.unwrap();
    bulk::insert(&write.transaction, awkward_rows(1, 1)).await.unwrap();
    if store.writer.backend() == DbBackend::Postgres {
        tokio::time::sleep(SILENT_CLIENT_TIMEOUT + Duration::from_secs(1)).await;
    }
    write.commit().await.unwrap();
    assert_eq!(count(&store.reader).await, 1);
}
