use serde_json::{Value, json};

use super::{Reply, Server, fields, text, with};

/// A firm account with 5,000 and an empty customer account, on Monday, March 2.
#[derive(Clone)]
pub struct Books<'a> {
    pub server: &'a Server,
    pub firm: String,
    pub customer: String,
}

impl<'a> Books<'a> {
    pub fn open(server: &'a Server) -> Self {
        server.advance("2026-03-02");
        Self::open_now(server)
    }

    pub fn open_now(server: &'a Server) -> Self {
        let firm = text(&server.post("/v1/firm/accounts", json!({ "name": "Sweep" })).ok()["id"]);
        let customer =
            text(&server.post("/v1/accounts", json!({ "identity": { "given_name": "Test" } })).ok()["id"]);
        server.post(&format!("/v1/accounts/{firm}/deposits"), json!({ "amount": 5000 })).ok();
        Self { server, firm, customer }
    }

    /// Asks for a cash journal from the firm to the customer, unless `extra` says otherwise.
    pub fn journal(&self, extra: Value) -> Reply {
        self.server.post(
            "/v1/journals",
            with(
                json!({ "entry_type": "JNLC", "from_account": self.firm, "to_account": self.customer }),
                extra,
            ),
        )
    }

    #[track_caller]
    pub fn send(&self, amount: &str) -> Value {
        self.journal(json!({ "amount": amount })).ok()
    }

    pub fn decide(&self, journal: &Value, action: &str) -> Reply {
        self.server.post(&format!("/v1/journals/{}/{action}", text(&journal["id"])), json!({}))
    }

    pub fn status(&self, journal: &Value) -> String {
        text(&self.server.get(&format!("/v1/journals/{}", text(&journal["id"]))).ok()["status"])
    }

    /// Gives the firm's cash and available cash, and then the customer's.
    pub fn cash(&self) -> String {
        [&self.firm, &self.customer]
            .map(|id| {
                fields(&self.server.get(&format!("/v1/accounts/{id}/balances")).ok(), "cash cash_available")
            })
            .join(" ")
    }
}
