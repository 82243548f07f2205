//! Each command runs with the rights that the manual grants it.

use super::cluster::Cluster;
use super::{assert_cannot_run, database_at};
use crate::harness::{Account, Books, Database, KEY, Receiver, Server, eventually};

/// The database that the manual's SQL makes, as its owner, its server and its reader reach it.
fn as_documented(cluster: &Cluster) -> [Database; 3] {
    let manual = include_str!("../../../docs/postgresql.md");
    let mut blocks = manual.split("```sql\n").skip(1).map(|block| block.split("```").next().unwrap());
    for statement in blocks.next().unwrap().split_terminator(";\n") {
        cluster.database().execute(statement);
    }
    let roles = ["owner", "server", "reader"]
        .map(|role| database_at(format!("postgres://revolve_{role}@127.0.0.1:{}/cards", cluster.port)));
    roles[0].execute(blocks.next().unwrap());
    roles
}

#[test]
#[ignore = "run by .ci/faults"]
fn the_owner_migrates_the_server_writes_and_the_reader_verifies_even_on_a_replica() {
    let cluster = Cluster::new();
    let [owner, data, reader] = as_documented(&cluster);
    assert_cannot_run(data.run("serve", &["--listen", "127.0.0.1:0"]), "run `revolve migrate`");
    assert_cannot_run(data.run("migrate", &[]), "as their owner");
    assert_eq!(owner.run("migrate", &[]).0, 0);

    let mut serve = data.command("serve");
    let server =
        Server::spawn(&data, serve.args(["--clock", "2026-03-01T12:00:00Z"]).env("REVOLVE_API_KEY", KEY));
    let receiver = Receiver::healthy();
    receiver.subscribe(&server, &["*"]);
    let account = Account::open(&server);
    account.buy("12.34");
    Books::open(&server).send("10");
    server.advance("2026-04-02");
    eventually("a delivery", || !data.select("SELECT status FROM deliveries").is_empty());
    assert_eq!(data.run("keys", &["create", "support", "--role", "read"]).0, 0);
    assert_eq!(data.run("close", &[]).0, 0);
    assert!(!server.log().contains("permission denied"));

    let standby = cluster.synchronous_standby();
    let on_replica =
        database_at(reader.location.replace(&cluster.port.to_string(), &standby.port.to_string()));
    for database in [reader, on_replica] {
        database.assert_verifies();
        let (code, output) = database.run("export", &["--account", &account.token]);
        assert!(code == 0 && output.contains("12.34"), "{output}");
        assert_eq!(database.run("copy", &["--to", "copy.db"]).0, 0);
    }
}

#[test]
#[ignore = "run by .ci/faults"]
fn a_database_of_an_earlier_release_waits_for_its_owner_to_upgrade_it() {
    let cluster = Cluster::new();
    let [owner, data, reader] = as_documented(&cluster);
    owner.execute(include_str!("../../fixtures/format-1-portfolio.postgres.sql"));
    let id = "(SELECT id FROM accounts WHERE token = 'right-revolver')";
    owner.execute(&format!("DELETE FROM records WHERE kind = 'payment' AND account_id = {id}"));
    assert_cannot_run(data.run("close", &[]), "run `revolve migrate`");
    assert_cannot_run(reader.run("verify", &[]), "run `revolve migrate`");
    let (code, output) = owner.run("migrate", &[]);
    assert!(code == 0 && output.contains("Applied 0002_billing_facts."), "{output}");

    // The damaged account is still to be converted, which the reader cannot attempt.
    let (code, output) = reader.run("verify", &[]);
    assert!(
        code == 1 && output.contains("Differences: 1.") && output.contains("right-revolver:"),
        "{output}"
    );
}

#[test]
#[ignore = "run by .ci/faults"]
fn a_ledger_is_copied_into_migrated_tables_with_the_rights_of_a_server() {
    let cluster = Cluster::new();
    let [owner, data, _] = as_documented(&cluster);
    assert_eq!(owner.run("migrate", &[]).0, 0);
    let source = Server::new();
    let account = Account::open(&source);
    account.buy("5");
    let (code, output) = source.database.run("copy", &["--to", &data.location]);
    assert_eq!(code, 0, "{output}");
    assert_eq!(account.via(&Server::on(&data)).balances(), "5.00 995.00");
}
