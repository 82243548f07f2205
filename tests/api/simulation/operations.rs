//! The requests, each with the answer that the model expects.

use serde_json::{Value, json};

use super::Simulation;
use super::model::{Card, Holder, INSTANT_CENTS, LIMIT, Recipient, SHARE_CENTS, Transfer};
use crate::harness::{text, with};

const CARDS: usize = 4;
const HOLDERS: usize = 3;

fn dollars(cents: i64) -> String {
    format!("{}{}.{:02}", if cents < 0 { "-" } else { "" }, cents.abs() / 100, cents.abs() % 100)
}

fn noon(day: u64) -> String {
    format!("{}T17:00:00Z", chrono::NaiveDate::from_ymd_opt(2026, 1, 1).unwrap() + chrono::Days::new(day))
}

fn take_any<T>(random: &mut fastrand::Rng, items: &mut Vec<T>) -> Option<T> {
    random.choice(0..items.len()).map(|at| items.remove(at))
}

impl Simulation {
    pub fn open_accounts(&mut self) {
        for card in 0..CARDS {
            let bears_interest = card % 2 == 1;
            let usages = json!([{ "type": "PURCHASE", "aprs": [{ "type": "GO_TO", "schedule": [{ "value": if bears_interest { 24 } else { 0 } }] }] }]);
            let account = json!({
                "token": format!("a{card}"), "user_token": "u", "status": "ACTIVE", "credit_limit": dollars(LIMIT), "usages": usages,
                "config": { "billing_cycle_day": 1 + 9 * card },
            });
            self.post("/accounts", account, 201);
            self.post(
                &format!("/accounts/a{card}/cards"),
                json!({ "token": format!("c{card}"), "user_token": "u" }),
                201,
            );
            self.model.cards.push(Card { bears_interest, ..Card::default() });
        }
        for holder in 0..HOLDERS {
            let path = if holder == 0 { "/v1/firm/accounts" } else { "/v1/accounts" };
            let id = text(&self.post(path, json!({ "name": "Sweep" }), 200)["id"]);
            self.model.holders.push(Holder { id, ..Holder::default() });
        }
    }

    pub fn step(&mut self) {
        let card = self.random.usize(..CARDS);
        let cents = self.random.i64(1..60_000);
        match self.random.u8(..20) {
            0..=1 => self.authorize(card, cents),
            2 => self.end_authorization(card, cents),
            3..=5 => self.clear(card, cents),
            6..=7 => self.pay(card, cents),
            8 => self.return_payment(card),
            9 => self.dispute_or_adjust(card),
            10 => self.import(card, cents),
            11 => self.deposit(cents),
            12..=14 => self.transfer(card, cents),
            15 => self.decide_transfer(),
            16 => drop(self.post(
                "/cardtransactions/refund",
                json!({ "card_token": "c0", "amount": dollars(-cents) }),
                400,
            )),
            17 => self.retry_an_old_request(),
            _ => {
                self.model.pass(self.random.u64(4..20));
                self.post("/sandbox/clock", json!({ "now": noon(self.model.day) }), 200);
            }
        }
    }

    fn new_token(&self) -> String {
        format!("t{}", self.trace.len())
    }

    fn event(&mut self, card: usize, event: &str, extra: Value) -> Value {
        let body = with(json!({ "token": self.new_token(), "card_token": format!("c{card}") }), extra);
        self.post(&format!("/cardtransactions/{event}"), body, 201)["transaction"].take()
    }

    /// Picks an impact time up to 40 days in the past.
    fn some_earlier_time(&mut self) -> String {
        noon(self.model.day.saturating_sub(self.random.u64(..80).saturating_sub(40)))
    }

    fn authorize(&mut self, card: usize, cents: i64) {
        let answer = self.event(card, "authorization", json!({ "amount": dollars(cents) }));
        let is_approved = answer["state"] == "PENDING";
        let model = &mut self.model.cards[card];
        assert!(
            is_approved == (cents <= model.available()) || (model.bears_interest && !is_approved),
            "{answer}"
        );
        model.authorizations.extend(is_approved.then(|| (text(&answer["token"]), cents, self.model.day)));
    }

    fn end_authorization(&mut self, card: usize, cents: i64) {
        let Some((token, ..)) = take_any(&mut self.random, &mut self.model.cards[card].authorizations) else {
            return;
        };
        let follows = json!({ "preceding_related_transaction_token": token });
        if self.random.bool() {
            self.event(card, "authorization.clearing", with(follows, json!({ "amount": dollars(cents) })));
            self.model.cards[card].balance += cents;
        } else {
            self.event(card, "authorization.reversal", follows.clone());
            self.post("/cardtransactions/authorization.reversal", follows, 409);
        }
    }

    fn clear(&mut self, card: usize, cents: i64) {
        let is_refund = self.random.u8(..4) == 0;
        let when = self.some_earlier_time();
        let event = if is_refund { "refund" } else { "authorization.clearing" };
        let token =
            text(&self.event(card, event, json!({ "amount": dollars(cents), "impact_time": when }))["token"]);
        self.model.cards[card].balance += if is_refund { -cents } else { cents };
        self.model.cards[card].purchases.extend((!is_refund).then_some((token, cents)));
    }

    fn pay(&mut self, card: usize, cents: i64) {
        let token = self.new_token();
        let path = format!("/accounts/a{card}/payments");
        let payment = json!({ "token": token, "amount": dollars(cents), "payment_source_token": "bank" });
        if self.random.bool() {
            self.post(&path, with(payment, json!({ "method": "ACH" })), 201);
            self.post(&format!("{path}/{token}/transitions"), json!({ "status": "COMPLETED" }), 201);
            self.model.cards[card].payments.push((token, cents));
        } else {
            let when = self.some_earlier_time();
            self.post(&path, with(payment, json!({ "method": "CASH", "impact_time": when })), 201);
        }
        self.model.cards[card].balance -= cents;
    }

    /// Returns the latest payment, since a replay reaches back only so far.
    fn return_payment(&mut self, card: usize) {
        let Some((token, cents)) = std::mem::take(&mut self.model.cards[card].payments).pop() else { return };
        let path = format!("/accounts/a{card}/payments/{token}/transitions");
        self.post(&path, json!({ "status": "RETURNED" }), 201);
        self.post(&path, json!({ "status": "COMPLETED" }), 400);
        self.model.cards[card].balance += cents;
    }

    fn dispute_or_adjust(&mut self, card: usize) {
        let Some((entry, cents)) = std::mem::take(&mut self.model.cards[card].purchases).pop() else {
            return;
        };
        let token = self.new_token();
        let part = self.random.i64(1..=cents);
        let account = format!("/accounts/a{card}");
        let outcome = ["AH_WON", "AH_LOST", "adjusted"][self.random.usize(..3)];
        if outcome == "adjusted" {
            let adjustment = json!({ "original_ledger_entry_token": entry, "amount": dollars(-part), "description": "Goodwill", "reason": "OTHER" });
            self.post(&format!("{account}/adjustments"), adjustment, 201);
        } else {
            let dispute = json!({ "token": token, "ledger_entry_token": entry, "amount": dollars(part), "category": "FRAUD" });
            self.post(&format!("{account}/disputes"), dispute, 201);
            self.post(
                &format!("{account}/disputes/{token}/transitions"),
                json!({ "status": outcome, "amount": dollars(part) }),
                201,
            );
        }
        self.model.cards[card].balance -= if outcome == "AH_LOST" { 0 } else { part };
    }

    /// Imports one file twice from the command line, while the server runs.
    fn import(&mut self, card: usize, cents: i64) {
        let rows = format!(
            "type,token,card_token,amount\nauthorization.clearing,{},c{card},{}\n",
            self.new_token(),
            dollars(cents)
        );
        std::fs::write(self.server.database.folder.path().join("rows.csv"), &rows).unwrap();
        self.trace.push(rows);
        for summary in ["Posted: 1. Already imported: 0.", "Posted: 0. Already imported: 1."] {
            assert!(self.server.database.run("import", &["rows.csv"]).1.starts_with(summary));
        }
        self.model.cards[card].balance += cents;
    }

    fn deposit(&mut self, cents: i64) {
        let holder = self.random.usize(..HOLDERS);
        let shares = self.random.i64(1..20);
        let path = format!("/v1/accounts/{}/deposits", self.model.holders[holder].id);
        self.post(&path, json!({ "amount": dollars(cents) }), 200);
        self.post(&path, json!({ "symbol": "ACME", "qty": shares, "price": dollars(SHARE_CENTS) }), 200);
        let owns = &mut self.model.holders[holder].owns;
        *owns = [owns[0] + cents, owns[1] + shares];
    }

    /// Uses Alpaca's API or Webull's to move cash to or from the firm, shares from it, or cash to a card.
    fn transfer(&mut self, card: usize, cents: i64) {
        let customer = self.random.usize(1..HOLDERS);
        let cents = 1 + cents / 5;
        let shares = self.random.i64(1..10);
        let (from, to, asset, units) = match self.random.u8(..4) {
            0 => (0, Recipient::Holder(customer), 0, cents),
            1 => (customer, Recipient::Holder(0), 0, cents),
            2 => (0, Recipient::Holder(customer), 1, shares),
            _ => (customer, Recipient::Card(card), 0, cents),
        };
        let recipient = match to {
            Recipient::Holder(to) => self.model.holders[to].id.clone(),
            Recipient::Card(to) => format!("a{to}"),
        };
        let body = json!({ "from_account": self.model.holders[from].id, "to_account": recipient, "client_request_id": self.new_token() });
        let (kind, what) = match asset {
            0 => ("cash", json!({ "entry_type": "JNLC", "amount": dollars(units), "currency": "USD" })),
            _ => (
                "position",
                json!({ "entry_type": "JNLS", "symbol": "ACME", "qty": units, "quantity": units }),
            ),
        };
        let (path, refusal, id) = match self.random.bool() {
            true => ("/v1/journals".to_owned(), 403, "id"),
            false => (format!("/openapi/broker/journal/{kind}/create"), 417, "journal_id"),
        };
        if units > self.model.available(from, asset) {
            return drop(self.post(&path, with(body, what), refusal));
        }
        let answer = self.post(&path, with(body, what), 200);
        let transfer = Transfer { id: text(&answer[id]), from, to, asset, units };
        let is_instant = units * [1, SHARE_CENTS][asset] <= INSTANT_CENTS;
        assert_eq!(["pending", "SUBMITTED"].contains(&&*text(&answer["status"])), !is_instant, "{answer}");
        if is_instant { self.model.execute(transfer) } else { self.model.pending.push(transfer) }
    }

    fn decide_transfer(&mut self) {
        let Some(transfer) = take_any(&mut self.random, &mut self.model.pending) else { return };
        let is_approved = self.random.bool();
        self.post(
            &format!("/v1/journals/{}/{}", transfer.id, if is_approved { "approve" } else { "reject" }),
            json!({}),
            200,
        );
        if is_approved {
            self.model.execute(transfer);
        }
    }
}
