//! Every state against every action. An illegal move names both, and changes nothing.

use serde_json::{Value, json};

use crate::harness::{Account, Server, text};

/// Each state, with the states on the way to it from the first, and those that it may become.
type Table<'a> = &'a [(&'a str, &'a str, &'a str)];

fn check(resource: &str, table: Table, create: impl Fn(&Account) -> Value) {
    let server = Server::new();
    let account = Account::open(&server);
    for (state, path, allowed) in table {
        for (target, ..) in table {
            let made = create(&account);
            path.split_whitespace()
                .for_each(|step| drop(account.transition(resource, &made, step).created()));
            let look = || {
                (
                    account.get(&format!("/{resource}/{}", text(&made["token"]))).ok(),
                    account.get("").ok(),
                    account.get("/journalentries").ok(),
                )
            };
            let before = look();
            assert_eq!(before.0["status"], *state);
            let reply = account.transition(resource, &made, target);
            if allowed.split(' ').any(|allowed| allowed == *target) {
                reply.created();
                assert_eq!(look().0["status"], *target);
            } else {
                reply.refused(400, &format!("status {state} {target}"));
                assert_eq!(look(), before);
            }
        }
    }
    server.database.assert_verifies();
}

#[test]
fn payments() {
    let table = [
        ("INITIATED", "", "PENDING PROCESSING SUBMITTED COMPLETED CANCELLED SYS_ERROR ACH_ERROR"),
        ("PENDING", "PENDING", "PROCESSING SUBMITTED COMPLETED CANCELLED SYS_ERROR ACH_ERROR"),
        ("PROCESSING", "PROCESSING", "SUBMITTED COMPLETED CANCELLED SYS_ERROR ACH_ERROR"),
        ("SUBMITTED", "SUBMITTED", "COMPLETED CANCELLED SYS_ERROR ACH_ERROR"),
        ("COMPLETED", "COMPLETED", "RETURNED REFUNDED"),
        ("CANCELLED", "CANCELLED", ""),
        ("SYS_ERROR", "SYS_ERROR", ""),
        ("ACH_ERROR", "ACH_ERROR", ""),
        ("RETURNED", "COMPLETED RETURNED", ""),
        ("REFUNDED", "COMPLETED REFUNDED", ""),
    ];
    check("payments", &table, |account| account.ach("1"));
}

#[test]
fn disputes() {
    let table = [
        ("ACTIVE", "", "REVERSED AH_WON AH_LOST REFUNDED"),
        ("REVERSED", "REVERSED", ""),
        ("AH_WON", "AH_WON", ""),
        ("AH_LOST", "AH_LOST", ""),
        ("REFUNDED", "REFUNDED", ""),
    ];
    check("disputes", &table, |account| account.dispute(&account.buy("1"), "1").created());
}

#[test]
fn refunds() {
    let table = [
        ("INITIATED", "", "PENDING PROCESSING SUBMITTED COMPLETED CANCELLED"),
        ("PENDING", "PENDING", "PROCESSING SUBMITTED COMPLETED CANCELLED"),
        ("PROCESSING", "PROCESSING", "SUBMITTED COMPLETED CANCELLED"),
        ("SUBMITTED", "SUBMITTED", "COMPLETED CANCELLED"),
        ("COMPLETED", "COMPLETED", "RETURNED"),
        ("CANCELLED", "CANCELLED", ""),
        ("RETURNED", "COMPLETED RETURNED", ""),
    ];
    check("refunds", &table, |account| {
        account.pay("1");
        account.post("/refunds", json!({ "type": "CREDIT_BALANCE_REFUND", "method": "ACH" })).created()
    });
}

#[test]
fn payment_schedules() {
    let table = [
        ("ACTIVE", "", "COMPLETED TERMINATED"),
        ("COMPLETED", "COMPLETED", ""),
        ("TERMINATED", "TERMINATED", ""),
    ];
    check("paymentschedules", &table, |account| {
        let schedule = account
            .post(
                "/paymentschedules",
                json!({ "frequency": "MONTHLY", "amount_category": "MINIMUM_PAYMENT" }),
            )
            .created();
        let transitions = format!("/paymentschedules/{}/transitions", text(&schedule["token"]));
        let listed = account.get(&transitions).items();
        assert_eq!([account.get(&format!("{transitions}/{}", text(&listed[0]["token"]))).ok()], *listed);
        schedule
    });
}

#[test]
fn cards() {
    let server = Server::new();
    let account = Account::open(&server);
    for (state, allowed) in
        [("ACTIVE", "SUSPENDED TERMINATED"), ("SUSPENDED", "ACTIVE TERMINATED"), ("TERMINATED", "")]
    {
        for target in ["ACTIVE", "SUSPENDED", "TERMINATED"] {
            let card = account.issue_card("holder");
            let change = |to| server.post("/cardtransitions", json!({ "card_token": card, "state": to }));
            change(state);
            if allowed.contains(target) {
                drop(change(target).created())
            } else {
                change(target).refused(400, &format!("{state} {target}"))
            }
            assert_eq!(
                account.get(&format!("/cards/{card}")).ok()["status"],
                if allowed.contains(target) { target } else { state }
            );
        }
    }
}
