//! The store's driver beside sea-orm's own connection, on SQLite and on the PostgreSQL server that
//! `REVOLVE_TEST_POSTGRES` names, if any. `docs/architecture.md` has the figures.

#[allow(dead_code, reason = "the benchmark uses only a part")]
#[path = "../../src/limits.rs"]
mod limits;
#[allow(dead_code, unused_imports, reason = "the benchmark uses only a part")]
mod store;
mod ways;

/// What `limits` needs to compile. No amount of it is used here.
mod values {
    pub mod money {
        pub struct Money;

        impl Money {
            pub const fn from_cents(_: i64) -> Self {
                Self
            }

            pub const fn from_dollars(_: i64) -> Self {
                Self
            }
        }
    }
}

use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use entity::entry::{Column, Entity, Model};
use entity::names::{EntryTypeName, GroupName, LedgerName};
use sea_orm::{ColumnTrait, EntityTrait, QueryFilter, QueryOrder, QuerySelect, Select};

use self::store::driver::on_own_thread;
use self::ways::Way;

/// The binary's allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const ROUNDS: usize = 15;
const PAGE_ROWS: i64 = 100;
/// The reads are of one account, which has this many entries.
const READ_ACCOUNT: i64 = 0;
const READ_ROWS: i64 = 1000;

/// Each insert is for a new account, so that both ways append to the table.
static NEXT_ACCOUNT: AtomicI64 = AtomicI64::new(READ_ACCOUNT + 1);

#[derive(Clone, Copy)]
enum Case {
    Insert { rows: i64, is_bulk: bool },
    Page,
    ByKey,
}

/// Each case, with how often it runs in a round.
const CASES: [(&str, Case, i64); 5] = [
    ("commit 500 rows as the store does", Case::Insert { rows: 500, is_bulk: true }, 10),
    ("commit 500 rows by sea-orm's statement", Case::Insert { rows: 500, is_bulk: false }, 10),
    ("commit 10 rows as the store does", Case::Insert { rows: 10, is_bulk: true }, 100),
    ("read a page of 100 rows", Case::Page, 100),
    ("read a row by key", Case::ByKey, 1000),
];

#[tokio::main]
async fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    compare("SQLite", Way::both_on_sqlite(&folder.path().join("driver.db")).await?).await?;
    if let Ok(server) = std::env::var("REVOLVE_TEST_POSTGRES") {
        compare("PostgreSQL", Way::both_on_postgres(&server).await?).await?;
    }
    Ok(())
}

async fn compare(database: &str, ways: [Way; 2]) -> Result<()> {
    ways[0].insert(entries(READ_ACCOUNT, 0..READ_ROWS), true).await?;
    println!("\n{database:<42} {:>10} {:>10} {:>6} {:>9}", "driver µs", "sea-orm µs", "ratio", "CPU ratio");
    for (name, case, count) in CASES {
        let mut times = [Vec::new(), Vec::new()];
        let mut ticks = [0, 0];
        // This connects, and prepares the statements.
        for way in &ways {
            round(way.clone(), case, 2).await?;
        }
        for at in (0..ROUNDS).flat_map(|round| [round % 2, 1 - round % 2]) {
            let before = processor_ticks();
            times[at].extend(round(ways[at].clone(), case, count).await?);
            ticks[at] += processor_ticks() - before;
            if let Case::Insert { rows, .. } = case {
                check_last_insert(&ways, rows).await?;
            }
        }
        let [driver, sea_orm] = times.map(median);
        println!(
            "  {name:<40} {:>10} {:>10} {:>6} {:>9}",
            driver.as_micros(),
            sea_orm.as_micros(),
            ratio(sea_orm.as_nanos(), driver.as_nanos()),
            ratio(ticks[1], ticks[0]),
        );
    }
    Ok(())
}

/// Times a case `count` times. As in the server, the driver writes on a thread of its own, and the rest are tasks.
async fn round(way: Way, case: Case, count: i64) -> Result<Vec<Duration>> {
    let is_writer = matches!((&way, case), (Way::Driver { .. }, Case::Insert { .. }));
    let work = async move {
        let mut times = Vec::new();
        for turn in 0..count {
            times.push(time(&way, case, turn).await?);
        }
        Ok(times)
    };
    if is_writer { on_own_thread(async move || work.await) } else { tokio::spawn(work) }.await?
}

async fn time(way: &Way, case: Case, turn: i64) -> Result<Duration> {
    let first = turn * 37 % (READ_ROWS - PAGE_ROWS);
    let started_at = Instant::now();
    let (found, count) = match case {
        Case::Insert { rows, is_bulk } => {
            let rows = entries(NEXT_ACCOUNT.fetch_add(1, Ordering::Relaxed), 0..rows);
            let started_at = Instant::now();
            way.insert(rows, is_bulk).await?;
            return Ok(started_at.elapsed());
        }
        Case::Page => {
            (way.all(journal(READ_ACCOUNT, first).limit(PAGE_ROWS.unsigned_abs())).await?, PAGE_ROWS)
        }
        Case::ByKey => (Vec::from_iter(way.one(Entity::find_by_id((READ_ACCOUNT, first))).await?), 1),
    };
    let elapsed = started_at.elapsed();
    // Only the first read of a round is checked, so that checking adds little to the processor's time.
    ensure!(turn > 0 || found == entries(READ_ACCOUNT, first..first + count), "a read gave other rows");
    Ok(elapsed)
}

async fn check_last_insert(ways: &[Way; 2], rows: i64) -> Result<()> {
    let account = NEXT_ACCOUNT.load(Ordering::Relaxed) - 1;
    for way in ways {
        ensure!(
            way.all(journal(account, 0)).await? == entries(account, 0..rows),
            "an insert left other rows"
        );
    }
    Ok(())
}

fn journal(account: i64, first: i64) -> Select<Entity> {
    Entity::find()
        .filter(Column::AccountId.eq(account))
        .filter(Column::Sequence.gte(first))
        .order_by_asc(Column::Sequence)
}

fn entries(account_id: i64, sequences: std::ops::Range<i64>) -> Vec<Model> {
    let purchase = |sequence: i64| {
        let token = format!("{account_id:018}{sequence:018}");
        let amount = 1000 + sequence;
        let at = 1_750_000_000_000_000 + sequence;
        Model {
            account_id,
            sequence,
            token: token.clone(),
            entry_type: EntryTypeName("authorization.clearing".to_owned()),
            entry_group: GroupName("PURCHASE".to_owned()),
            amount,
            balance_impact: amount,
            running_balance: amount * sequence,
            card_token: Some("card-000000000001".to_owned()),
            user_token: "user-000000000001".to_owned(),
            detail_token: token,
            requested_at: at,
            impact_at: at,
            created_at: at,
            memo: "Corner grocery".to_owned(),
            detail: r#"{"card_acceptor":{"name":"Corner grocery","mcc":"5411","city":"Oakland"}}"#.to_owned(),
            placement: Some(r#"{"cycle":1,"day":12}"#.to_owned()),
            debit: Some(LedgerName("card_receivable".to_owned())),
            credit: Some(LedgerName("network_settlement".to_owned())),
            moved: Some(amount),
            commit_number: account_id,
            hash: sequence.to_be_bytes().repeat(4),
            ..Model::default()
        }
    };
    sequences.map(purchase).collect()
}

/// The user and system time of this process, which leaves out PostgreSQL's. It is 0 where there is no `/proc`.
fn processor_ticks() -> u128 {
    let status = std::fs::read_to_string("/proc/self/stat").unwrap_or_default();
    let after_name = status.rsplit(')').next().unwrap_or_default();
    after_name.split_whitespace().skip(11).take(2).filter_map(|ticks| ticks.parse::<u128>().ok()).sum()
}

fn median(mut times: Vec<Duration>) -> Duration {
    times.sort();
    times[times.len() / 2]
}

fn ratio(part: u128, whole: u128) -> String {
    let hundredths = (100 * part).checked_div(whole);
    hundredths.map_or("-".to_owned(), |it| format!("{}.{:02}", it / 100, it % 100))
}
