//! Reads a row of the type `account.payment`.

use chrono_tz::Tz;

use super::card_events::RowAccount;
use super::columns::is_payment_type;
use super::fields::Fields;
use super::spelling;
use crate::credit::commands::command::{Action, Command};
use crate::credit::commands::payment::RETRY_OF;
use crate::credit::model::payment::{NewPayment, PaymentMethod};
use crate::values::refusal::Refusal;
use crate::values::text::Token;

/// A payment counts from the first of these that it has.
const TIMES: [&str; 3] = ["impact_time", "user_transaction_time", "created_time"];
/// These would change what a card event posts, and have no meaning for a payment.
const NOT_FOR_PAYMENTS: [&str; 2] = ["cash_back_amount", "currency_conversion"];

/// A payment as a row states it.
pub struct StatedPayment {
    pub token: Token,
    pub account: Token,
    pub asked: NewPayment,
    pub names_its_method: bool,
    /// The row says that no money moved.
    pub has_failed: bool,
}

impl StatedPayment {
    pub fn command(&self) -> Command {
        let action = Action::Pay(Box::new(self.asked.clone()));
        Command { token: Some(self.token.clone()), ..Command::on(&self.account, action) }
    }
}

impl Fields<'_> {
    pub fn is_payment(&self) -> bool {
        self.values.get("type").and_then(|name| name.as_str()).is_some_and(is_payment_type)
    }

    pub fn payment(&self, token: Token, account: Option<&RowAccount>) -> Result<StatedPayment, Refusal> {
        let zone = account.map_or(Tz::UTC, |it| it.zone);
        let account = self.token("account_token")?.or(account.map(|it| it.account.clone()));
        let account = account.ok_or_else(|| Refusal::invalid("account_token", "is required"))?;
        self.check_dollars()?;
        if let Some(column) = NOT_FOR_PAYMENTS.into_iter().find(|column| self.has(column)) {
            return Err(Refusal::invalid(column, "cannot be given for a payment"));
        }
        let amount = self.money("amount")?.ok_or_else(|| Refusal::invalid("amount", "is required"))?;
        let impact_at = match TIMES.into_iter().find(|column| self.has(column)) {
            Some(column) => self.time(column, zone)?,
            None if self.has("settlement_date") => {
                return Err(Refusal::invalid("settlement_date", "does not date a payment; give impact_time"));
            }
            None => None,
        };
        let method = self.choice("method")?;
        let description = self.text("memo")?.unwrap_or_else(|| "Payment".into());
        let asked = NewPayment {
            impact_at,
            source_token: self.token("payment_source_token")?,
            metadata: self.text("metadata")?,
            hold_days: self.count("hold_days")?,
            retry_of: self.token(RETRY_OF)?,
            ..NewPayment::new(amount, method.unwrap_or(PaymentMethod::Cash), description)
        };
        // An export gives the status of the entry, which for every payment is PENDING.
        let may_be_on_its_way = method == Some(PaymentMethod::Ach) || self.is_exported();
        let has_failed = self.read("state", |text| match spelling::state(text).as_str() {
            "DECLINED" | "ERROR" => Ok(true),
            "COMPLETION" | "CLEARED" => Ok(false),
            "INITIATED" | "PENDING" | "PROCESSING" | "SUBMITTED" if may_be_on_its_way => Ok(false),
            _ => Err(format!("{text:?} must be COMPLETED, DECLINED or ERROR, or PENDING for an ACH payment")),
        })?;
        Ok(StatedPayment {
            token,
            account,
            asked,
            names_its_method: method.is_some(),
            has_failed: has_failed == Some(true),
        })
    }
}
