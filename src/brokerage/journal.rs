//! A brokerage journal: cash or shares on their way from one account to another.

use chrono::NaiveDate;
use chrono::{Datelike, Weekday};
use chrono_tz::Tz;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;
use strum::{Display, EnumString};

use super::account::Asset;
use super::quantity::Quantity;
use crate::limits::DESCRIPTION_CHARS_MAX;
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;
use crate::values::refusal::Refusal;
use crate::values::text::Limited;
use crate::values::text::{Text, Token};

pub const MARKET_ZONE: Tz = Tz::America__New_York;
const MARKET_CLOSE_MINUTES: u32 = 16 * 60;

pub type Description = Limited<DESCRIPTION_CHARS_MAX>;

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NewJournal {
    pub from: Token,
    pub to: Token,
    pub asset: Asset,
    pub price: Option<Quantity>,
    pub description: Option<Description>,
    pub transmitter: Transmitter,
    pub client_request: Option<ClientRequest>,
}

/// The travel rule's facts about the sender.
#[skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Transmitter {
    pub transmitter_name: Option<Text>,
    pub transmitter_account_number: Option<Text>,
    pub transmitter_address: Option<Text>,
    pub transmitter_financial_institution: Option<Text>,
    pub transmitter_timestamp: Option<Timestamp>,
}

/// The fields that only Webull's requests have.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ClientRequest {
    pub id: Token,
    pub instrument_type: Option<Token>,
    pub market: Option<Token>,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BrokerageJournal {
    pub token: Token,
    /// The request, with the price that was used. A credit account is named here by its UUID instead of its
    /// token.
    pub asked: NewJournal,
    pub from_id: AccountId,
    pub to_id: AccountId,
    pub card: Option<CardLeg>,
    pub status: JournalStatus,
    /// The time at which it leaves `pending` by itself, and the status that it then takes.
    pub due: Option<(Timestamp, JournalStatus)>,
    pub executed_on: Option<NaiveDate>,
    pub reason: Option<String>,
    pub created_at: Timestamp,
}

/// A brokerage journal into a credit account is a payment there.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CardLeg {
    pub account: Token,
    pub payment: Token,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case", ascii_case_insensitive)]
pub enum JournalStatus {
    Queued,
    SentToClearing,
    Pending,
    Executed,
    Rejected,
    Canceled,
    Refused,
    Deleted,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, Display, EnumString, JsonSchema)]
#[serde(rename_all = "UPPERCASE")]
#[strum(serialize_all = "UPPERCASE", ascii_case_insensitive)]
pub enum JournalType {
    Jnlc,
    Jnls,
}

/// The status that a brokerage journal left, if any, and the one it reached.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct StatusChange(pub Option<JournalStatus>, pub JournalStatus);

impl JournalStatus {
    pub fn is_outcome(self) -> bool {
        !matches!(self, Self::Queued | Self::SentToClearing | Self::Pending)
    }
}

impl BrokerageJournal {
    pub fn journal_type(&self) -> JournalType {
        if self.asked.asset.symbol().is_some() { JournalType::Jnls } else { JournalType::Jnlc }
    }
}

/// The next 16:00 in New York on a weekday. Market holidays are not known.
pub fn end_of_market_day(now: Timestamp) -> Timestamp {
    let weekdays = now
        .day_in(MARKET_ZONE)
        .iter_days()
        .filter(|day| !matches!(day.weekday(), Weekday::Sat | Weekday::Sun));
    // The clocks change on Sundays only, so a weekday's hours are all there.
    let mut closes =
        weekdays.map(|day| Timestamp::start_of(day, MARKET_ZONE).plus_minutes(MARKET_CLOSE_MINUTES));
    closes.find(|close| *close > now).expect("another weekday")
}

/// The status in `/fixtures/status=rejected/fixtures/`, which is how a sandbox's caller picks an outcome.
pub fn fixture(description: &str) -> Result<Option<JournalStatus>, Refusal> {
    let pairs = description
        .split_once("/fixtures/")
        .and_then(|(_, rest)| rest.split_once("/fixtures"))
        .map_or("", |(pairs, _)| pairs);
    let Some(status) = pairs.split(',').find_map(|pair| pair.trim().strip_prefix("status=")) else {
        return Ok(None);
    };
    let status =
        status.parse().ok().filter(|it| matches!(it, JournalStatus::Pending | JournalStatus::Rejected));
    status.map(Some).ok_or_else(|| {
        Refusal::invalid("description", "may have a fixture status of pending or rejected only".to_owned())
    })
}
