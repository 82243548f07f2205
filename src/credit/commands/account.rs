//! Opening an account, taking one over from another system, and changing its limit, terms and labels.

use std::sync::Arc;

use chrono_tz::Tz;
use serde::Serialize;
use serde_with::skip_serializing_none;

use super::draft::{Draft, Posting};
use super::schedule::Moment;
use super::state::{AccountState, Context, Halt};
use super::terms::TermsChange;
use super::{replay, terms};
use crate::credit::model::account::{
    Account, AccountStatus, BILLING_FORMAT, Billing, CardLevel, Funds, Labels, Profile,
};
use crate::credit::model::adjustment::Adjustment;
use crate::credit::model::balances::{BalanceType, Part, Share};
use crate::credit::model::change::{Change, Changeable};
use crate::credit::model::cycle::{Calendar, DUE_AT_NEXT_CLOSE};
use crate::credit::model::delinquency::Delinquency;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::event::EventKind;
use crate::credit::model::fee::FeeHistory;
use crate::credit::model::interest::CycleType;
use crate::credit::model::period::{ByDay, Period};
use crate::credit::model::standing::{Due, FirstYearRoom, Printed, Standing};
use crate::credit::model::statement::{Totals, YearToDate};
use crate::limits::{AMOUNT_MAX, CREDIT_LIMIT_MAX};
use crate::values::ledger::AccountId;
use crate::values::money::Money;
use crate::values::refusal::{Refusal, within};
use crate::values::text::{Text, Token};

const MONTHS_PER_YEAR: u32 = 12;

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
    pub name: Option<Text>,
    pub description: Option<Text>,
    pub card_level: Option<CardLevel>,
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

/// The state of the account that `new` describes. Executing its command completes it.
pub fn open(
    id: AccountId,
    token: Option<Token>,
    new: &NewAccount,
    context: &Context,
) -> Result<AccountState, Refusal> {
    let now = context.now;
    let zone = new.time_zone.unwrap_or(context.policy.time_zone);
    let calendar = Calendar::new(zone, new.cycle_day.unwrap_or(1), new.due_day.unwrap_or(DUE_AT_NEXT_CLOSE))?;
    let today = now.day_in(zone);
    let cycle =
        if new.takeover.is_some() { calendar.cycle_around(today) } else { calendar.first_cycle(today) };
    let terms = terms::first(calendar, &new.terms, &cycle)?;
    let credit_limit = checked_limit(new.credit_limit)?;
    let opening = Standing { first_year: FirstYearRoom::for_limit(credit_limit), ..Standing::default() };
    let billing = Billing {
        format: BILLING_FORMAT,
        period: Period {
            interest_options: ByDay::all_cycle(terms.interest.clone()),
            ..Period::new(cycle, opening)
        },
        after_sequence: 0,
        carried_in: None,
        ahead_of_close: None,
        totals: Totals::default(),
        latest_cycle_type: None,
        year_to_date: YearToDate::default(),
        previous_rewards: Money::ZERO,
        fees: FeeHistory {
            first_year_ends_at: now.plus_months(MONTHS_PER_YEAR),
            last_annual_cycle: None,
            last_waiver_sequence: 0,
        },
        funds: Funds::default(),
        written_off: Money::ZERO,
        upgraded: None,
    };
    Ok(AccountState::of_new(Account {
        id,
        token: token.unwrap_or_else(context.new_token),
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
            requested: None,
            last_transition: None,
            has_disputes: false,
            has_early_events: false,
            first_card: None,
        }),
        terms: Arc::new(terms),
        billing,
        delinquency: Delinquency::default(),
        created_at: now,
        updated_at: now,
        written_at: now,
    }))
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
                self.cycle_type.is_some_and(|it| it != latest_cycle_type(&account.billing)),
            ),
        ];
        match differences.into_iter().find(|(_, differs)| *differs) {
            Some((field, _)) => Err(Refusal::invalid(field, "cannot be changed by an update")),
            None => Ok(()),
        }
    }
}

/// Before its first statement, an account revolves only if it was taken over that way.
fn latest_cycle_type(billing: &Billing) -> CycleType {
    let was_revolving = billing.period.opening.one_before_unpaid;
    let at_opening = if was_revolving { CycleType::Revolving } else { CycleType::Transacting };
    billing.latest_cycle_type.unwrap_or(at_opening)
}

fn checked_limit(limit: Money) -> Result<Money, Refusal> {
    within("credit_limit", limit, Money::ZERO, CREDIT_LIMIT_MAX)
}

/// Starts the first cycle as if the other system's statement had just closed.
pub fn take_over(draft: &mut Draft, takeover: &Takeover) -> Result<(), Refusal> {
    let balance = within("migration.statement_balance", takeover.statement_balance, -AMOUNT_MAX, AMOUNT_MAX)?;
    let minimum = within(
        "migration.minimum_payment_due",
        takeover.minimum_payment_due,
        Money::ZERO,
        balance.at_least_zero(),
    )?;
    let cycle = draft.cycle();
    let closed_at = cycle.opens_at.previous();
    if !balance.is_zero() {
        let adjustment = Adjustment::new(EntryType::Adjustment, balance, "Balance brought forward".into());
        let adjustment = draft.create(None, Adjustment { impact_at: Some(closed_at), ..adjustment });
        draft.post(Posting::about(
            &adjustment,
            EntryType::Adjustment,
            balance,
            closed_at,
            adjustment.description.clone(),
        ));
    }
    let Account { terms, billing, last_sequence, .. } = &mut draft.account;
    // The adjustment belongs to that statement, not to this cycle's.
    billing.after_sequence = *last_sequence;
    billing.totals = Totals::default();
    let due = terms.calendar.due_date(&cycle);
    let owed =
        Share { slice: terms.slice(BalanceType::Purchase, Part::Principal, cycle.opens_at), amount: balance };
    let opening = &mut billing.period.opening;
    opening.balances.owed.extend(balance.is_positive().then_some(owed));
    opening.balances.surplus = (-balance).at_least_zero();
    opening.dues.extend(minimum.is_positive().then_some(Due { closed_at, due_at: due.at, amount: minimum }));
    opening.due = Some(due);
    opening.printed = Printed { balance, minimum, past_due: Money::ZERO };
    opening.one_before_unpaid = takeover.revolving;
    Ok(())
}

pub fn update(draft: &mut Draft, change: &AccountChange) -> Result<(), Halt> {
    change.fixed.check(&draft.account)?;
    let capped_from =
        replay::checked_time(draft, "apr_upper_limit_effective_date", change.terms.apr_cap_from)?;
    // A backdated cap changes the cycles since.
    draft.day_of(capped_from)?;
    let today = draft.open_day(draft.now).day;
    let moment = Moment { now: draft.now, next_cycle: draft.cycle().closes_at.next() };
    let index_rates = draft.index_rates();
    let account = &mut draft.account;
    let before = Changeable::of(account);
    relabel(&mut Arc::make_mut(&mut account.profile).labels, change);
    if let Some(limit) = change.credit_limit {
        account.credit_limit = checked_limit(limit)?;
    }
    terms::change(Arc::make_mut(&mut account.terms), &change.terms, moment, index_rates)?;
    // A cheaper interest option starts today, and a dearer one with the next cycle.
    let options = &mut account.billing.period.interest_options;
    options.set(today, options.on(today).cheaper(&account.terms.interest));
    record_change(draft, before);
    Ok(())
}

fn relabel(labels: &mut Labels, change: &AccountChange) {
    labels.name = change.name.clone().or(labels.name.take());
    labels.description = change.description.clone().or(labels.description.take());
    // An account without a level shows the default one, which a client may send back.
    let new_level = change.card_level.filter(|level| *level != labels.card_level.unwrap_or_default());
    labels.card_level = new_level.or(labels.card_level);
}

/// An update that changes nothing leaves no trace.
fn record_change(draft: &mut Draft, before: Changeable) {
    let after = Changeable::of(&draft.account);
    if after == before {
        return;
    }
    draft.account.updated_at = draft.now;
    let change = draft.create(None, Change { before, after, created_by: draft.author().cloned() });
    draft.announce(EventKind::AccountChange, &change.token);
}
