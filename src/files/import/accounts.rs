//! Turns a row of accounts into the commands that it stands for.

use serde_json::{Value, json};

use super::fields::Fields;
use super::spelling;
use crate::credit::commands::command::{Action, Command};
use crate::values::refusal::Refusal;
use crate::values::text::Token;

/// Reads the body of a request to open an account, whose form only the API knows.
pub type OpenAccount<'a> = &'a (dyn Fn(&Value) -> Result<Command, Refusal> + Sync);

impl Fields<'_> {
    /// The commands that open the account and issue its card, if it names one. A JSON row may also have any
    /// field of the API's request.
    pub fn account(&self, token: Token, open: OpenAccount) -> Result<Vec<Command>, Refusal> {
        let mut body = Value::Object(self.values.clone());
        let mut set = |path: &[&str], value: Option<Value>| {
            let slot = |parent: &'_ mut Value| {
                if parent.is_object() || parent.is_null() {
                    Ok(())
                } else {
                    Err(Refusal::invalid(path[0].to_owned(), "must be an object"))
                }
            };
            let Some(value) = value else { return Ok(()) };
            let mut at = &mut body;
            for name in path {
                slot(at)?;
                at = &mut at[name];
            }
            *at = value;
            Ok::<_, Refusal>(())
        };
        let number = |column| Ok::<_, Refusal>(self.number(column)?.map(|it| Value::from(it.0.to_string())));
        let day = |column| {
            self.read(column, |text| {
                text.parse::<u32>()
                    .map(Value::from)
                    .map_err(|_| format!("{text:?} must be a day of the month"))
            })
        };
        set(&["token"], Some(token.as_str().into()))?;
        set(&["status"], self.choice("status")?.or(Some("ACTIVE".into())))?;
        set(&["currency_code"], self.check_dollars()?.then(|| "USD".into()))?;
        set(&["credit_limit"], number("credit_limit")?)?;
        set(&["usages"], number("apr")?.map(|apr| json!([{ "type": "PURCHASE", "aprs": [{ "type": "GO_TO", "schedule": [{ "value": apr }] }] }])))?;
        set(&["config", "fees"], number("late_fee")?.map(|fee| json!([{ "type": "LATE_PAYMENT_FEE", "schedule": [{ "method": "FLAT", "value": fee }] }])))?;
        set(&["config", "billing_cycle_day"], day("billing_cycle_day")?)?;
        set(&["config", "payment_due_day"], day("payment_due_day")?)?;
        set(&["config", "time_zone"], self.values.get("time_zone").cloned())?;
        set(&["migration", "statement_balance"], number("statement_balance")?)?;
        set(&["migration", "minimum_payment_due"], number("minimum_payment_due")?)?;
        set(&["migration", "revolving"], self.read("revolving", spelling::boolean)?.map(Value::from))?;
        let card = self.token("card_token")?.zip(self.token("user_token")?);
        let card = card.map(|(card, user_token)| Command {
            token: Some(card),
            ..Command::on(&token, Action::IssueCard { user_token })
        });
        let opening = open(&body)?;
        // The rules would refuse this too, but would name `usages`, which is not a column of a CSV file.
        if body["usages"].is_null() && body["credit_product_token"].is_null() {
            return Err(Refusal::invalid("apr", "is required without a credit_product_token"));
        }
        Ok([opening].into_iter().chain(card).collect())
    }
}
