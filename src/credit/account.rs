//! A credit account: opening it, changing it, and its statuses.

use std::sync::Arc;

use chrono_tz::Tz;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;
use strum::{Display, EnumString};

use super::adjustment::{self, Adjustment, AdjustmentReason};
use super::balances::{BalanceType, Part};
use super::billing::Billing;
use super::book::Context;
use super::cycle::{Calendar, DUE_AT_NEXT_CLOSE};
use super::delinquency::Delinquency;
use super::draft::{Counts, Draft, Halt, Posting};
use super::entry_type::EntryType;
use super::event::EventKind;
use super::fee::FeeHistory;
use super::interest::CycleType;
use super::period::{Due, Period, Standing};
use super::record::{Kind, Lifecycle, Record};
use super::refusal::{Refusal, within};
use super::replay::{self, Cause, Replay};
use super::schedule::Moment;
use super::statement::Totals;
use super::terms::{Terms, TermsChange};
use crate::clock::Timestamp;
pub use crate::ledger::AccountId;
use crate::ledger::{Ledger, LedgerId};
use crate::limits::{AMOUNT_MAX, CREDIT_LIMIT_MAX};
use crate::money::Money;
use crate::text::{Text, Token};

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
    // Shared, since every command works on a copy of the account and few change these.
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
    /// The start of its first cycle.
    pub began_at: Timestamp,
    pub activated_at: Option<Timestamp>,
    pub status_since: Timestamp,
    /// Spares the lists of other accounts a search for disputes.
    pub has_disputes: bool,
    /// Entries that no card made carry this one.
    pub first_card: Option<Token>,
}

/// What the caller calls the account. No rule reads these.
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

impl Lifecycle for AccountTransition {}

#[skip_serializing_none]
#[derive(Clone, Debug, Serialize)]
pub struct NewAccount {
    pub user_token: Token,
    pub credit_limit: Money,
    pub active: bool,
    pub labels: Labels,
    pub time_zone: Option<Tz>,
    pub cycle_day: Option<u32>,
    pub due_day: Option<u32>,
    pub terms: TermsChange,
    pub takeover: Option<Takeover>,
}

/// The last statement that another system issued.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Takeover {
    pub statement_balance: Money,
    pub minimum_payment_due: Money,
    /// The statement before that one was not paid in full.
    pub revolving: bool,
}

#[skip_serializing_none]
#[derive(Clone, Debug, Default, Serialize)]
pub struct AccountChange {
    pub credit_limit: Option<Money>,
    pub terms: TermsChange,
    pub fixed: Fixed,
}

/// What an update may repeat but not change.
#[skip_serializing_none]
#[derive(Clone, Debug, Default, Serialize)]
pub struct Fixed {
    pub user_token: Option<Token>,
    pub time_zone: Option<Tz>,
    pub cycle_day: Option<u32>,
    pub due_day: Option<u32>,
    pub cycle_type: Option<CycleType>,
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
    pub fn new(id: AccountId, token: Token, new: &NewAccount, context: &Context) -> Result<Self, Refusal> {
        let zone = new.time_zone.unwrap_or(context.policy.time_zone);
        let calendar =
            Calendar::new(zone, new.cycle_day.unwrap_or(1), new.due_day.unwrap_or(DUE_AT_NEXT_CLOSE))?;
        let (now, today) = (context.now, context.now.day_in(zone));
        let cycle =
            if new.takeover.is_some() { calendar.cycle_around(today) } else { calendar.first_cycle(today) };
        let mut terms = Terms::new(calendar);
        let (start, next_cycle) = (cycle.opens_at, cycle.closes_at.next());
        let from_the_start = TermsChange { apr_cap_from: None, ..new.terms.clone() };
        terms.change(&from_the_start, Moment { now: start, earliest: start, next_cycle })?;
        let credit_limit = checked_limit(new.credit_limit)?;
        Ok(Self {
            id,
            token,
            user_token: new.user_token.clone(),
            status: if new.active { AccountStatus::Active } else { AccountStatus::Unactivated },
            credit_limit,
            balance: Money::ZERO,
            hold: Money::ZERO,
            last_sequence: 0,
            last_ordinal: 0,
            profile: Arc::new(Profile {
                labels: new.labels.clone(),
                began_at: cycle.opens_at,
                activated_at: new.active.then_some(now),
                status_since: now,
                has_disputes: false,
                first_card: None,
            }),
            terms: Arc::new(terms),
            billing: Billing::new(
                Period::new(cycle, Standing::default()),
                FeeHistory::new(now, credit_limit),
            ),
            delinquency: Delinquency::default(),
            created_at: now,
            updated_at: now,
            written_at: now,
        })
    }

    pub fn available_credit(&self) -> Money {
        (self.credit_limit - self.balance - self.hold).at_least_zero()
    }

    /// Where the ledger carries what the holder owes. After a charge-off, payments are recoveries.
    pub fn holder_ledger(&self) -> Ledger {
        if self.status == AccountStatus::ChargeOff { Ledger::ChargeOffs } else { Ledger::CardReceivable }
    }

    /// When the scheduler must next look at it, apart from its records.
    pub fn due_at(&self) -> Timestamp {
        let deadline = self.billing.next_deadline().next();
        self.delinquency.sanction.map_or(deadline, |(at, _)| at.min(deadline))
    }

    /// The UUID by which the other APIs know it.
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

impl Fixed {
    fn check(&self, account: &Account) -> Result<(), Refusal> {
        let calendar = account.terms.calendar;
        let differences = [
            ("user_token", self.user_token.as_ref().is_some_and(|user| *user != account.user_token)),
            ("config.time_zone", self.time_zone.is_some_and(|zone| zone != calendar.zone)),
            ("config.billing_cycle_day", self.cycle_day.is_some_and(|day| day != calendar.cycle_day)),
            ("config.payment_due_day", self.due_day.is_some_and(|day| day != calendar.due_day)),
            (
                "latest_statement_cycle_type",
                self.cycle_type.is_some() && self.cycle_type != account.billing.latest_cycle_type,
            ),
        ];
        match differences.into_iter().find(|(_, differs)| *differs) {
            Some((field, _)) => Err(Refusal::invalid(field, "cannot be changed by an update")),
            None => Ok(()),
        }
    }
}

fn checked_limit(limit: Money) -> Result<Money, Refusal> {
    within("credit_limit", limit, Money::ZERO, CREDIT_LIMIT_MAX)
}

/// Starts the first cycle as if the other system's statement had just closed.
pub fn take_over(draft: &mut Draft, takeover: &Takeover) -> Result<(), Refusal> {
    let balance = within("migration.statement_balance", takeover.statement_balance, -AMOUNT_MAX, AMOUNT_MAX)?;
    let minimum = takeover.minimum_payment_due;
    within("migration.minimum_payment_due", minimum, Money::ZERO, balance.at_least_zero())?;
    let (cycle, calendar) = (draft.cycle(), draft.account.terms.calendar);
    let (closed_at, due_at) = (cycle.opens_at.previous(), calendar.due_within(&cycle));
    if !balance.is_zero() {
        let brought_forward =
            Adjustment::new(EntryType::Adjustment, balance, "Balance brought forward".into());
        adjustment::post(
            draft,
            None,
            Adjustment { impact_at: Some(closed_at), ..brought_forward },
            None,
            Counts::Never,
        );
    }
    let account = &mut draft.account;
    // The adjustment belongs to that statement, not to this cycle's.
    (account.billing.after_sequence, account.billing.totals) = (account.last_sequence, Totals::default());
    let opening = &mut account.billing.period.opening;
    opening
        .balances
        .debit(account.terms.slice(BalanceType::Purchase, Part::Principal, cycle.opens_at), balance);
    opening.dues.extend(minimum.is_positive().then_some(Due { closed_at, due_at, amount: minimum }));
    opening.due = Some((due_at, due_at.day_in(calendar.zone)));
    opening.one_before_unpaid = takeover.revolving;
    Ok(())
}

pub fn update(draft: &mut Draft, change: &AccountChange) -> Result<(), Halt> {
    change.fixed.check(&draft.account)?;
    let capped_from =
        replay::checked_time(draft, "apr_upper_limit_effective_date", change.terms.apr_cap_from)?;
    let (replay, _) = Replay::from_instant(draft, capped_from)?;
    let (now, cycle, account) = (draft.now, draft.cycle(), &mut draft.account);
    if let Some(limit) = change.credit_limit {
        account.credit_limit = checked_limit(limit)?;
    }
    let moment = Moment { now, earliest: cycle.opens_at, next_cycle: cycle.closes_at.next() };
    Arc::make_mut(&mut account.terms).change(&change.terms, moment)?;
    account.updated_at = now;
    replay.settle(draft, &Cause { reason: AdjustmentReason::Other, source: None });
    Ok(())
}

pub fn transition(
    draft: &mut Draft,
    token: Option<Token>,
    to: AccountStatus,
) -> Result<Record<AccountTransition>, Refusal> {
    let from = draft.account.status;
    if from.may_become(to) {
        Ok(change_status(draft, token, to, draft.now))
    } else {
        Err(Refusal::illegal_move(Kind::Account, from, to))
    }
}

pub fn change_status(
    draft: &mut Draft,
    token: Option<Token>,
    to: AccountStatus,
    at: Timestamp,
) -> Record<AccountTransition> {
    let transition = draft.create(token, AccountTransition { from: draft.account.status, to });
    draft.announce(EventKind::AccountTransition, &transition.token);
    let balance = draft.account.balance;
    if to == AccountStatus::ChargeOff && !balance.is_zero() {
        draft.post(Posting::about(&transition, EntryType::ChargeOff, balance, at, "Charge-off".into()));
    }
    let profile = Arc::make_mut(&mut draft.account.profile);
    profile.status_since = at;
    if to == AccountStatus::Active {
        profile.activated_at.get_or_insert(at);
    }
    (draft.account.status, draft.account.updated_at) = (to, draft.now);
    transition
}
