//! A credit account, and its statuses.

use std::sync::Arc;

use chrono_tz::Tz;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_tuple::Serialize_tuple;
use serde_with::skip_serializing_none;
use strum::{Display, EnumString};

use super::delinquency::Delinquency;
use super::entry::Entry;
use super::entry_type::{EntryType, Group};
use super::fee::FeeHistory;
use super::interest::CycleType;
use super::period::Period;
use super::statement::{EntryRun, Totals, YearToDate};
use super::terms::Terms;
use crate::values::clock::Timestamp;
use crate::values::ledger::LedgerId;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

pub use crate::values::ledger::AccountId;

/// The version of the billing state that this release writes. [`crate::credit::upgrade`] converts version 1.
pub const BILLING_FORMAT: u8 = 2;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Account {
    pub id: AccountId,
    pub token: Token,
    pub user_token: Token,
    pub status: AccountStatus,
    pub credit_limit: Money,
    /// What is owed: the sum of the entries' balance impacts.
    pub balance: Money,
    /// Credit that is spoken for: the sum of the entries' hold impacts.
    pub hold: Money,
    pub last_sequence: i64,
    pub last_ordinal: i64,
    // These are shared, because every command works on a copy of the account and few commands change them.
    pub profile: Arc<Profile>,
    pub terms: Arc<Terms>,
    pub billing: Billing,
    pub delinquency: Delinquency,
    pub created_at: Timestamp,
    /// When its terms, limit or status last changed.
    pub updated_at: Timestamp,
    /// The time of its latest write. It never goes back, even if a server's clock does.
    pub written_at: Timestamp,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Profile {
    pub labels: Labels,
    /// The start of the account's first cycle.
    pub began_at: Timestamp,
    pub activated_at: Option<Timestamp>,
    pub status_since: Timestamp,
    /// The status that was last asked for. It is present only while a sanction has replaced it.
    pub requested: Option<StatusRequest>,
    /// The transition to the present status. The entry that books a charge-off refers to it.
    pub last_transition: Option<Token>,
    /// If this is false, a listing of the account's entries can skip the search for disputes.
    pub has_disputes: bool,
    /// Whether a processor has ever reported an event before the one that it follows. Until then, a new event
    /// need not look for what has gone ahead of it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_early_events: bool,
    /// The account's first card. An entry that no card made carries this card's token.
    pub first_card: Option<Token>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct StatusRequest {
    pub status: AccountStatus,
    pub at: Timestamp,
}

/// The open cycle, and the running sums that statements and commands need.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Billing {
    /// The version of this state. It is zero for the first format, which recorded no version.
    #[serde(default)]
    pub format: u8,
    pub period: Period,
    /// The sequence number of the last entry that was recorded before the latest statement was issued.
    pub after_sequence: i64,
    /// The authorizations that went ahead of the latest statement's close, and wait for the next statement.
    pub carried_in: Option<EntryRun>,
    /// This is present only from the end of the open cycle until its close.
    pub ahead_of_close: Option<AheadOfClose>,
    /// The totals of the entries that are not yet on a statement.
    pub totals: Totals,
    pub latest_cycle_type: Option<CycleType>,
    pub year_to_date: YearToDate,
    pub previous_rewards: Money,
    pub fees: FeeHistory,
    #[serde(default)]
    pub funds: Funds,
    /// The part of the balance that the ledger carries under charge-offs.
    #[serde(default, skip_serializing_if = "Money::is_zero")]
    pub written_off: Money,
    pub upgraded: Option<Upgraded>,
}

/// The authorizations to which a close has yielded. They were recorded after the end of its cycle, so its
/// statement neither lists them nor counts their hold.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct AheadOfClose {
    pub entries: EntryRun,
    pub held: Money,
}

/// The sums that decide how much money may be sent back to the holder.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize_tuple, Deserialize)]
pub struct Funds {
    /// The sum of all payments and credits, less those that were taken back.
    pub received: Money,
    /// The part of `received` that is still in the hold: payments that have not cleared, and open disputes.
    pub uncleared: Money,
    /// The sum of the credit balances that were sent back.
    pub refunded: Money,
}

/// Marks an account that was first written in the first format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Upgraded {
    /// The sequence number of the last entry that the first release posted.
    pub last_sequence: i64,
    /// Whether that release left something wrong which `revolve recompute` has not yet corrected.
    pub needs_recompute: bool,
}

/// The caller's own names and references for the account. No rule reads them.
#[skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Labels {
    pub name: Option<Text>,
    pub description: Option<Text>,
    pub bundle_token: Option<Token>,
    pub credit_product_token: Option<Token>,
    pub external_offer_id: Option<Text>,
    pub card_level: Option<CardLevel>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum CardLevel {
    Premium,
    Traditional,
    #[default]
    Na,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[strum(serialize_all = "SCREAMING_SNAKE_CASE")]
pub enum AccountStatus {
    Unactivated,
    Active,
    Suspended,
    Terminated,
    ChargeOff,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AccountTransition {
    pub from: AccountStatus,
    pub to: AccountStatus,
}

impl AccountStatus {
    pub fn may_become(self, next: Self) -> bool {
        use AccountStatus::*;
        matches!(
            (self, next),
            (Unactivated, Active | Terminated)
                | (Active, Suspended | Terminated | ChargeOff)
                | (Suspended, Active | Terminated | ChargeOff)
                | (Terminated, ChargeOff)
        )
    }
}

impl Account {
    pub fn available_credit(&self) -> Money {
        self.credit_beside(self.hold)
    }

    /// The available credit that the open cycle's statement prints.
    pub fn available_credit_at_close(&self) -> Money {
        self.credit_beside(self.hold - self.billing.ahead_of_close.map_or(Money::ZERO, |it| it.held))
    }

    fn credit_beside(&self, hold: Money) -> Money {
        (self.credit_limit - self.balance - hold).at_least_zero()
    }

    /// The status that the account would have without any sanction.
    pub fn requested(&self) -> StatusRequest {
        self.profile.requested.unwrap_or(StatusRequest { status: self.status, at: self.profile.status_since })
    }

    /// When the scheduler must next look at the account itself. Its records have due times of their own.
    pub fn due_at(&self) -> Timestamp {
        let deadline = self.billing.period.next_deadline().next();
        self.delinquency.sanction.map_or(deadline, |sanction| sanction.at.min(deadline))
    }

    /// The UUID by which the brokerage and ledger-line APIs know the account.
    pub fn ledger_id(&self) -> Token {
        if uuid::Uuid::try_parse(self.token.as_str()).is_ok() {
            self.token.clone()
        } else {
            LedgerId::Card(self.id).token()
        }
    }

    pub fn zone(&self) -> Tz {
        self.terms.calendar.zone
    }
}

impl AheadOfClose {
    /// Any other entry waits for the close, so these follow one another without a gap.
    pub fn including(earlier: Option<Self>, entry: &Entry) -> Self {
        let first = earlier.map_or(entry.sequence, |it| it.entries.first);
        let held = earlier.map_or(Money::ZERO, |it| it.held) + entry.hold_impact;
        Self { entries: EntryRun { first, last: entry.sequence }, held }
    }
}

impl Funds {
    pub fn record(&mut self, entry: &Entry) {
        match entry.group {
            Group::Payment | Group::Dispute => {
                self.received -= entry.balance_impact;
                self.uncleared += entry.hold_impact;
            }
            Group::Refund | Group::OriginalCredit | Group::Reward => self.received -= entry.balance_impact,
            // Taking back a charge frees money that has come in some other way.
            Group::Adjustment
                if matches!(entry.entry_type, EntryType::FeeAdjustment | EntryType::InterestAdjustment) => {}
            Group::Adjustment => self.received += (-entry.balance_impact).at_least_zero(),
            Group::BalanceRefund => self.refunded += entry.balance_impact,
            Group::Purchase
            | Group::CashAdvance
            | Group::BalanceTransfer
            | Group::Interest
            | Group::Fee
            | Group::Internal => {}
        }
    }
}
