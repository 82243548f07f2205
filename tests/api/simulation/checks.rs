//! The server against the model after each step, and the ledger's own laws at the end.

use serde_json::{Value, json};

use super::Simulation;
use crate::harness::{Account, cents, column, text};

const JACK_HENRY: &str = "/a/api/acct-svcs/v1/default";

/// Alpaca and Jack Henry write amounts as text, with up to two decimals.
fn cents_of_text(value: &Value) -> i64 {
    let written = text(value);
    let (whole, fraction) = written.split_once('.').unwrap_or((&written, ""));
    format!("{whole}{fraction:0<2}").parse().unwrap()
}

impl Simulation {
    fn account(&self, card: usize) -> Account<'_> {
        Account { server: &self.server, token: format!("a{card}"), card: String::new() }
    }

    pub fn check_balances(&self) {
        for (card, model) in self.model.cards.iter().enumerate() {
            let account = self.account(card);
            let shown = self.account(card).get("").ok();
            if model.bears_interest {
                let derived = account
                    .entries("types=account.interest,account.adjustment.interest&fields=balance_impact");
                let interest: i64 = derived.iter().map(|entry| cents(&entry["balance_impact"])).sum();
                assert!(interest >= 0, "a{card} has been paid interest");
                assert_eq!(cents(&shown["current_balance"]) - interest, model.balance, "a{card}");
            } else {
                assert_eq!(
                    [&shown["current_balance"], &shown["available_credit"]].map(cents),
                    [model.balance, model.available()],
                    "a{card}"
                );
            }
        }
        for (at, holder) in self.model.holders.iter().enumerate() {
            let shown = self.server.get(&format!("/v1/accounts/{}/balances", holder.id)).ok();
            let shares =
                shown["positions"].get(0).map_or(0, |position| cents_of_text(&position["qty"]) / 100);
            assert_eq!([cents_of_text(&shown["cash"]), shares], holder.owns, "holder {at}");
            assert_eq!(cents_of_text(&shown["cash_available"]), self.model.available(at, 0), "holder {at}");
        }
    }

    pub fn check_books(&self) {
        let last_line = |id: &str| {
            let found = self
                .server
                .post(&format!("{JACK_HENRY}/transactions/search?count=1"), json!({ "accountId": id }))
                .ok();
            found["transactions"].get(0).map_or(0, |line| cents_of_text(&line["runningBalance"]))
        };
        for card in 0..self.model.cards.len() {
            let account = self.account(card);
            let mut balance = 0;
            let mut carried = 0;
            let entries = account.entries("");
            for entry in &entries {
                balance += cents(&entry["balance_impact"]);
                assert_eq!(cents(&entry["running_balance"]), balance);
            }
            assert_eq!(
                [last_line(&account.token), cents(&account.get("").ok()["current_balance"])],
                [balance; 2]
            );
            for statement in account.statements() {
                let sum = |names: &[&str]| names.iter().map(|name| cents(&statement[name])).sum::<i64>();
                assert_eq!(sum(&["opening_balance"]), carried);
                carried += sum(&["purchases", "fees", "interest"]) - sum(&["payments", "credits"]);
                assert_eq!(sum(&["closing_balance"]), carried);
            }
            assert_eq!(
                self.announced_entries(&account.token),
                column(&entries, "token"),
                "the feed has each entry once, in order"
            );
        }
        self.model.holders.iter().for_each(|holder| assert_eq!(last_line(&holder.id), holder.owns[0]));
        self.server.database.assert_verifies();
    }

    fn announced_entries(&self, account: &str) -> Vec<String> {
        let mut tokens = Vec::new();
        let mut cursor = String::new();
        loop {
            let page = self
                .server
                .get(&format!("/events?events=creditjournalentries&account_token={account}&cursor={cursor}"))
                .ok();
            tokens.extend(
                page["data"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|it| text(&it["data"]["token"]))
                    .filter(|it| !it.is_empty()),
            );
            cursor = text(&page["next_cursor"]);
            if page["is_more"] == false {
                return tokens;
            }
        }
    }
}
