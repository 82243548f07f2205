//! Which shards a request touches. The others are renamed on their workers, so that touching one fails.

use reqwest::Method;
use serde_json::json;

use super::{Shard, cluster, sandbox_on, shards};
use crate::harness::{Account, Database, Reply, Server, text};

fn hide(shards: &[Shard]) {
    assert!(!shards.is_empty());
    for shard in shards {
        let (_, table) = shard.name.rsplit_once('.').unwrap_or(("", &shard.name));
        shard.execute(&format!("ALTER TABLE {} RENAME TO hidden_{table}", shard.name));
    }
}

#[test]
#[ignore = "needs a Citus cluster"]
fn a_read_of_one_account_touches_one_shard() {
    let database = cluster().database();
    let server = sandbox_on(&database);
    let account = Account::open(&server);
    let authorization = account.event("authorization", "20");
    let purchase = account.follow(&authorization, "authorization.clearing", "20");
    let dispute = text(&account.dispute(&purchase, "5").created()["token"]);
    let payment = text(&account.pay("1")["token"]);
    account.event("authorization", "5000");
    server.advance("2026-04-05");
    let statement = text(&account.statements()[0]["token"]);
    let purchase = text(&purchase["token"]);
    let listed =
        format!("/transactions?account_token={}&start_date=2026-03-01&sort_by=-created_time", account.token);
    let newest = server.get(&format!("{listed}&state=ALL&count=1")).ok();
    assert_eq!(newest["data"][0]["state"], "DECLINED");
    let after_decline = text(&newest["next_cursor"]);
    let own = [
        String::new(),
        "/balances".to_owned(),
        "/payoff".to_owned(),
        "/billingcycle".to_owned(),
        "/delinquencystate".to_owned(),
        "/changes".to_owned(),
        "/cards".to_owned(),
        "/payments".to_owned(),
        format!("/payments/{payment}"),
        format!("/disputes/{dispute}"),
        "/journalentries".to_owned(),
        "/journalentries?expand=detailObject&sort_by=-impactTime".to_owned(),
        "/journalentries?start_created_time=2026-03-01T00:00:00Z&groups=PAYMENT".to_owned(),
        format!("/journalentries/{purchase}"),
        "/statements".to_owned(),
        format!("/statements/{statement}"),
        format!("/statements/{statement}/journalentries"),
        format!("/statements/{statement}/interestcharges/days"),
        "/transactions?start_date=2026-03-01".to_owned(),
    ];
    let mut paths = Vec::from_iter(own.iter().map(|rest| account.path(rest)));
    paths.extend([
        format!("/accounts?card_token={}", account.card),
        format!("/cards/{}", account.card),
        format!("{listed}&state=PENDING,CLEARED"),
        format!("{listed}&state=ALL&cursor={after_decline}"),
        format!("/transactions/{purchase}"),
        format!("/transactions/{purchase}/related"),
        format!("/transactions?card_token={}&start_date=2026-03-01", account.card),
    ]);
    let read_all = || {
        let search = "/a/api/acct-svcs/v1/default/transactions/search";
        let lines = server.post(search, json!({ "accountId": account.token })).ok();
        assert_ne!(lines["transactions"], json!([]));
        (lines, Vec::from_iter(paths.iter().map(|path| server.get(path).ok())))
    };
    let before = read_all();

    let others = "logicalrelid <> CAST('tokens' AS regclass)
        AND shardid <> get_shard_id_for_distribution_column(logicalrelid, 1)";
    hide(&shards(&database, others));
    assert_eq!(read_all(), before);
    server.get("/accounts").refused(503, "database");
}

#[test]
#[ignore = "needs a Citus cluster"]
fn a_token_is_looked_up_in_its_own_shard_alone() {
    let database = cluster().database();
    let server = sandbox_on(&database);
    let account = Account::open_with(&server, json!({ "token": "kept" }));
    let others = "logicalrelid = CAST('tokens' AS regclass)
        AND shardid <> get_shard_id_for_distribution_column(logicalrelid, CAST('kept' AS TEXT))";
    hide(&shards(&database, others));
    account.get("").ok();
    let statuses = Vec::from_iter((0..40).map(|number| server.get(&format!("/accounts/{number}")).status));
    assert!(statuses.contains(&503) && statuses.iter().all(|it| [404, 503].contains(it)), "{statuses:?}");
}

/// A new connection costs a worker far more than a commit does.
#[test]
#[ignore = "needs a Citus cluster"]
fn a_commit_to_many_shards_opens_no_connection() {
    let cluster = cluster();
    let database = cluster.database_with(&cluster.workers[..1]);
    let server = Server::on_with(&database, &[("REVOLVE_WRITERS", "1")]);
    let accounts = Vec::from_iter((0..12).map(|_| Account::open(&server)));
    let buy_on_all = || {
        let line =
            |it: &Account| json!({ "type": "authorization.clearing", "card_token": it.card, "amount": 1 });
        let lines = String::from_iter(accounts.iter().map(|it| format!("{}\n", line(it))));
        Reply::of(server.request(Method::POST, "/v3/cardtransactions/batch").body(lines)).ok();
    };
    buy_on_all();
    let (_, name) = database.location.rsplit_once('/').unwrap();
    let worker = Database { location: format!("{}/postgres", cluster.workers[0]), ..database.clone() };
    worker.execute(&format!("ALTER DATABASE {name} ALLOW_CONNECTIONS false"));
    buy_on_all();
    worker.execute(&format!("ALTER DATABASE {name} ALLOW_CONNECTIONS true"));
    assert!(accounts.iter().all(|it| it.balances() == "2.00 998.00"));
}
