use serde_json::{Value, json};

use super::{Reply, Server, fields, text, with};

/// An active account with a card, as one server sees it.
#[derive(Clone)]
pub struct Account<'a> {
    pub server: &'a Server,
    pub token: String,
    pub card: String,
}

/// The body that opens an account with a limit of 1,000 at 36.5%, which is a tenth of a percent a day.
pub fn account_body() -> Value {
    json!({
        "user_token": "holder", "credit_limit": 1000, "status": "ACTIVE",
        "usages": [{"type": "PURCHASE", "aprs": [{"type": "GO_TO", "schedule": [{"value": "36.5"}]}]}],
    })
}

impl<'a> Account<'a> {
    pub fn open(server: &'a Server) -> Self {
        Self::open_with(server, json!({}))
    }

    pub fn open_with(server: &'a Server, extra: Value) -> Self {
        let token = text(&server.post("/v3/credit/accounts", with(account_body(), extra)).created()["token"]);
        let account = Self { server, token, card: String::new() };
        Self { card: account.issue_card("holder"), ..account }
    }

    pub fn via<'b>(&self, server: &'b Server) -> Account<'b> {
        Account { server, token: self.token.clone(), card: self.card.clone() }
    }

    pub fn path(&self, rest: &str) -> String {
        format!("/v3/credit/accounts/{}{rest}", self.token.replace('/', "%2F"))
    }

    pub fn get(&self, rest: &str) -> Reply {
        self.server.get(&self.path(rest))
    }

    pub fn post(&self, rest: &str, body: Value) -> Reply {
        self.server.post(&self.path(rest), body)
    }

    pub fn update(&self, body: Value) -> Reply {
        self.server.put(&self.path(""), body)
    }

    pub fn issue_card(&self, user: &str) -> String {
        text(&self.post("/cards", json!({ "user_token": user })).created()["token"])
    }

    pub fn send(&self, event: &str, extra: Value) -> Reply {
        self.server
            .post(&format!("/v3/cardtransactions/{event}"), with(json!({ "card_token": self.card }), extra))
    }

    #[track_caller]
    pub fn event(&self, event: &str, amount: &str) -> Value {
        self.send(event, json!({ "amount": amount })).created()["transaction"].take()
    }

    #[track_caller]
    pub fn follow(&self, preceding: &Value, event: &str, amount: &str) -> Value {
        let body = json!({ "amount": amount, "preceding_related_transaction_token": preceding["token"] });
        self.server.post(&format!("/v3/cardtransactions/{event}"), body).created()["transaction"].take()
    }

    #[track_caller]
    pub fn buy(&self, amount: &str) -> Value {
        self.event("authorization.clearing", amount)
    }

    #[track_caller]
    pub fn pay(&self, amount: &str) -> Value {
        self.post("/payments", json!({ "amount": amount, "method": "CASH", "description": "Thank you" }))
            .created()
    }

    #[track_caller]
    pub fn ach(&self, amount: &str) -> Value {
        self.post("/payments", json!({ "amount": amount, "method": "ACH", "payment_source_token": "bank" }))
            .created()
    }

    pub fn dispute(&self, entry: &Value, amount: &str) -> Reply {
        self.post(
            "/disputes",
            json!({ "ledger_entry_token": entry["token"], "amount": amount, "category": "FRAUD" }),
        )
    }

    pub fn transition(&self, resource: &str, of: &Value, status: &str) -> Reply {
        self.post(&format!("/{resource}/{}/transitions", text(&of["token"])), json!({ "status": status }))
    }

    /// Gives the balance and the available credit, joined by a space.
    pub fn balances(&self) -> String {
        fields(&self.get("").ok(), "current_balance available_credit")
    }

    /// Follows the cursor through every page of a list. `list` must end in a query string.
    pub fn all(&self, list: &str) -> Vec<Value> {
        let mut items = Vec::new();
        let mut cursor = String::new();
        loop {
            let page = self.get(&format!("{list}&count=100&cursor={cursor}")).ok();
            items.extend_from_slice(page["data"].as_array().unwrap());
            match page.get("next_cursor") {
                Some(next) => cursor = text(next),
                None => return items,
            }
        }
    }

    /// Gives the account's entries, oldest first.
    pub fn entries(&self, query: &str) -> Vec<Value> {
        self.all(&format!("/journalentries?sort_by=createdTime&{query}"))
    }

    pub fn entry(&self, of: &Value) -> Value {
        self.get(&format!("/journalentries/{}", text(&of["token"]))).ok()
    }

    /// Gives the account's statements, oldest first.
    pub fn statements(&self) -> Vec<Value> {
        self.all("/statements?sort_by=createdTime")
    }
}
