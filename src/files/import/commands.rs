//! Turns a row into the commands that it stands for.

use chrono_tz::Tz;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use super::rows::Columns;
use super::spelling::{self, DateOrder, DecimalMark, Written};
use crate::credit::commands::card_event::CardEvent;
use crate::credit::commands::card_event::PRECEDING;
use crate::credit::commands::command::{Action, Command};
use crate::credit::model::payment::{NewPayment, PaymentMethod};
use crate::credit::model::record::Kind;
use crate::credit::model::record::RecordKey;
use crate::credit::model::transaction::Merchant;
use crate::values::decimal::Exact;
use crate::values::money::Money;
use crate::values::refusal::Refusal;
use crate::values::text::{Text, Token};

pub const EVENT_COLUMNS: Columns = &[
    "type",
    "token",
    "card_token",
    "account_token",
    "amount",
    "impact_time",
    "memo",
    PRECEDING,
    "method",
    "payment_source_token",
    "currency_code",
    "final",
];
pub const ACCOUNT_COLUMNS: Columns = &[
    "token",
    "user_token",
    "card_token",
    "name",
    "status",
    "credit_product_token",
    "credit_limit",
    "apr",
    "late_fee",
    "billing_cycle_day",
    "payment_due_day",
    "time_zone",
    "statement_balance",
    "minimum_payment_due",
    "revolving",
];

/// Reads the body of a request to open an account, whose form only the API knows.
pub type OpenAccount<'a> = &'a (dyn Fn(&Value) -> Result<Command, Refusal> + Sync);

/// How the numbers and dates of a file are written.
#[derive(Clone, Copy, Default)]
pub struct Spelling {
    pub decimal: Option<DecimalMark>,
    /// The decimal mark that the file's format implies, which counts only if no flag gives one.
    pub usual_decimal: Option<DecimalMark>,
    pub date_order: Option<DateOrder>,
}

/// A row's fields. Each refusal names its column.
pub struct Fields<'a> {
    pub values: &'a Map<String, Value>,
    pub spelling: Spelling,
}

/// What a row of events needs to know of its account, if anything.
pub struct RowAccount {
    pub account: Token,
    pub zone: Tz,
}

impl Fields<'_> {
    fn read<T>(
        &self,
        column: &str,
        read: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<Option<T>, Refusal> {
        let read = match self.values.get(column) {
            None => return Ok(None),
            Some(Value::String(text)) => read(text),
            Some(other @ (Value::Number(_) | Value::Bool(_))) => read(&other.to_string()),
            Some(_) => Err("must be a single value".to_owned()),
        };
        read.map(Some).map_err(|reason| Refusal::invalid(column.to_owned(), reason))
    }

    fn value<T: DeserializeOwned>(
        &self,
        column: &str,
        normalize: fn(&str) -> String,
    ) -> Result<Option<T>, Refusal> {
        self.read(column, |text| {
            serde_json::from_value(normalize(text).into()).map_err(|error| error.to_string())
        })
    }

    pub fn token(&self, column: &str) -> Result<Option<Token>, Refusal> {
        self.read(column, |text| {
            // A spreadsheet that has shown a long token as 1.23E+15 has lost the digits for good.
            let is_mangled = text.split_once("E+").is_some_and(|(digits, exponent)| {
                crate::values::decimal::parse(&digits.replace(',', ".")).is_some()
                    && exponent.parse::<u8>().is_ok()
            });
            if is_mangled {
                Err(format!("{text:?} has been turned into a number; format the column as text"))
            } else {
                text.parse().map_err(|rule| format!("{rule}"))
            }
        })
    }

    fn number(&self, column: &str) -> Result<Option<Exact>, Refusal> {
        self.read(column, |text| match self.values[column] {
            Value::Number(_) => {
                crate::values::decimal::parse(text).map(Exact).ok_or_else(|| "is out of range".to_owned())
            }
            _ => spelling::number(
                if column == "apr" { text.trim_end_matches('%') } else { text },
                self.spelling.decimal,
                self.spelling.usual_decimal,
            ),
        })
    }

    fn time(&self) -> Result<Option<Written>, Refusal> {
        self.read("impact_time", |text| spelling::time(text, self.spelling.date_order))
    }

    fn is_payment(&self) -> bool {
        self.values
            .get("type")
            .and_then(Value::as_str)
            .is_some_and(|name| name.eq_ignore_ascii_case("account.payment"))
    }

    /// The token by which to look the account up, if the row needs its zone, or names a payment's account by
    /// its card.
    pub fn account_key(&self) -> Result<Option<(&'static str, RecordKey)>, Refusal> {
        let is_local = self.time()?.is_some_and(|time| !matches!(time, Written::Instant(_)));
        if !is_local && (!self.is_payment() || self.values.contains_key("account_token")) {
            return Ok(None);
        }
        for (column, kind) in
            [("account_token", Kind::Account), ("card_token", Kind::Card), (PRECEDING, Kind::Entry)]
        {
            if let Some(token) = self.token(column)? {
                return Ok(Some((column, (kind, token))));
            }
        }
        Err(Refusal::invalid("account_token", "is required, unless card_token is given"))
    }

    pub fn event(&self, token: Token, row_account: Option<&RowAccount>) -> Result<Command, Refusal> {
        let name = self
            .read("type", |text| Ok(text.to_ascii_lowercase()))?
            .ok_or_else(|| Refusal::invalid("type", "is required"))?;
        let amount = self
            .number("amount")?
            .map(Money::try_from)
            .transpose()
            .map_err(|rule| Refusal::invalid("amount", rule.to_string()))?;
        let impact_at = self
            .time()?
            .map(|time| time.in_zone(row_account.map_or(Tz::UTC, |it| it.zone)))
            .transpose()
            .map_err(|it| Refusal::invalid("impact_time", it))?;
        let memo = self.value::<Text>("memo", str::to_owned)?;
        let account = self.token("account_token")?;
        self.read("currency_code", |code| {
            code.eq_ignore_ascii_case("USD").then_some(()).ok_or_else(|| "must be USD".to_owned())
        })?;
        if self.is_payment() {
            let method = self.value("method", str::to_ascii_uppercase)?.unwrap_or(PaymentMethod::Cash);
            let payment = NewPayment::new(
                amount.ok_or_else(|| Refusal::invalid("amount", "is required"))?,
                method,
                memo.unwrap_or_else(|| "Payment".into()),
            );
            let action = Action::Pay(Box::new(NewPayment {
                impact_at,
                source_token: self.token("payment_source_token")?,
                ..payment
            }));
            return Ok(Command {
                account: account.or(row_account.map(|it| it.account.clone())),
                token: Some(token),
                action,
            });
        }
        let mut event = CardEvent::named(&name).ok_or_else(|| {
            Refusal::invalid("type", format!("{name:?} must be a card event type or account.payment"))
        })?;
        let acceptor = self
            .values
            .get("card_acceptor")
            .map(Merchant::deserialize)
            .transpose()
            .map_err(|error| Refusal::invalid("card_acceptor", error.to_string()))?;
        event.detail.merchant =
            acceptor.or(memo.map(|name| Merchant { name: Some(name), ..Merchant::default() }));
        event.detail.preceding = self.token(PRECEDING)?;
        let partial = self.read("final", spelling::boolean)? == Some(false);
        let action = Action::CardEvent(Box::new(CardEvent {
            card_token: self.token("card_token")?,
            amount,
            impact_at,
            partial,
            ..event
        }));
        Ok(Command { account, token: Some(token), action })
    }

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
        set(&["status"], self.value("status", str::to_ascii_uppercase)?.or(Some("ACTIVE".into())))?;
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
