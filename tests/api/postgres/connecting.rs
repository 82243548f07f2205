//! Poolers, encodings and TLS either work, or are refused at start with what to change.

use super::cluster::{Cluster, PgBouncer};
use super::{assert_cannot_run, database_at, name_of, shared_database};
use crate::harness::{Account, Database, Server, race};

fn serve(database: &Database) -> (i32, String) {
    database.run("serve", &["--listen", "127.0.0.1:0"])
}

#[test]
#[ignore = "run by .ci/faults"]
fn pgbouncer_works_in_session_mode() {
    let pooler = PgBouncer::before(&shared_database(), "pool_mode = session");
    let server = Server::on(&pooler.database);
    let account = Account::open(&server);
    race(|_| (account.buy("1"), account.entries("")));
    // The next server gets the sessions that this one leaves.
    let again = Server::on(&pooler.database);
    let account = account.via(&again);
    drop(server);
    race(|_| (account.buy("1"), account.entries("")));
    assert_eq!(account.balances(), "48.00 952.00");
    pooler.database.assert_verifies();
}

#[test]
#[ignore = "run by .ci/faults"]
fn pgbouncer_is_refused_in_the_modes_that_share_sessions() {
    let database = shared_database();
    for settings in [
        "pool_mode = transaction",
        "pool_mode = transaction\nserver_round_robin = 1\nmin_pool_size = 4",
        "pool_mode = statement",
    ] {
        let pooler = PgBouncer::before(&database, settings);
        assert_cannot_run(serve(&pooler.database), "pool_mode = session");
        assert_cannot_run(pooler.database.run("migrate", &[]), "pool_mode = session");
    }
}

#[test]
#[ignore = "run by .ci/faults"]
fn a_database_that_is_not_utf8_is_refused_and_left_empty() {
    let home = shared_database();
    for encoding in ["latin1", "sql_ascii"] {
        let name = format!("{}_{encoding}", name_of(&home));
        home.execute(&format!("CREATE DATABASE {name} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0"));
        let database = database_at(format!("{}_{encoding}", home.location));
        for outcome in [serve(&database), database.run("migrate", &[]), database.run("verify", &[])] {
            assert_cannot_run(outcome, &format!("{}, and Revolve needs UTF-8", encoding.to_uppercase()));
        }
        assert_eq!(
            database.select("SELECT CAST(tablename AS TEXT) FROM pg_tables WHERE schemaname = 'public'"),
            [""; 0]
        );
    }
}

#[test]
#[ignore = "run by .ci/faults"]
fn a_ledger_in_another_encoding_can_be_copied_out() {
    let home = shared_database();
    let name = format!("{}_latin1", name_of(&home));
    home.execute(&format!("CREATE DATABASE {name} ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0"));
    let database = database_at(format!("{}_latin1", home.location));
    database.execute(include_str!("../../fixtures/format-1-portfolio.postgres.sql"));
    let (code, output) = database.run("copy", &["--to", &home.location]);
    assert_eq!(code, 0, "{output}");
}

/// Gives the cluster a key and the certificate that `signing` makes for it, and admits clients of this kind.
fn use_tls(cluster: &mut Cluster, signing: &str, admitted: &str) {
    cluster.crash();
    cluster.home.run(&format!(
        "cd data; umask 077; openssl ecparam -name prime256v1 -genkey -out server.key; {signing}
         echo 'ssl = on' >>postgresql.conf; echo '{admitted} all all 127.0.0.1/32 trust' >pg_hba.conf"
    ));
    cluster.start();
}

#[test]
#[ignore = "run by .ci/faults"]
fn tls_is_chosen_as_libpq_chooses_it_or_the_error_says_what_to_set() {
    const REQUEST: &str = "openssl req -new -key server.key -subj /CN=elsewhere";
    let self_signed = format!("{REQUEST} -x509 -addext subjectAltName=DNS:elsewhere -out server.crt");
    // From OpenSSL 3.2 on, only the first way makes a certificate of version 1. Before it, only the second does.
    let version_1 = format!(
        "{REQUEST} -x509v1 -config /dev/null -out server.crt || {REQUEST} | openssl x509 -req -signkey server.key -out server.crt"
    );
    let mut cluster = Cluster::new();
    let migrate = |cluster: &Cluster, mode: &str| {
        database_at(format!("{}?sslmode={mode}", cluster.database().location)).run("migrate", &[])
    };
    assert_cannot_run(migrate(&cluster, "require"), "does not support TLS");

    use_tls(&mut cluster, &version_1, "host");
    let (code, output) = migrate(&cluster, "prefer");
    assert!(code == 0 && output.contains("Applied") && output.contains("reached without it"), "{output}");
    assert_cannot_run(migrate(&cluster, "require"), "X.509 version 3");
    use_tls(&mut cluster, &version_1, "hostssl");
    assert_cannot_run(migrate(&cluster, "prefer"), "X.509 version 3");

    use_tls(&mut cluster, &self_signed, "hostnossl");
    assert_eq!(migrate(&cluster, "prefer").0, 0);
    use_tls(&mut cluster, &self_signed, "hostssl");
    assert_cannot_run(migrate(&cluster, "verify-full"), "sslrootcert");
    for mode in ["allow", "prefer", "require"] {
        let server = Server::on(&database_at(format!("{}?sslmode={mode}", cluster.database().location)));
        Account::open(&server).buy("1");
    }
}

#[test]
#[ignore = "run by .ci/faults"]
fn no_password_in_a_url_is_logged() {
    let database = shared_database();
    let location = database.location.replace('@', ":hush@") + "?password=hush&sslpassword=hush";
    let server = Server::on(&database_at(location));
    let log = server.log();
    assert!(
        log.contains("ignoring sslpassword") && log.contains(name_of(&database)) && !log.contains("hush"),
        "{log}"
    );
}
