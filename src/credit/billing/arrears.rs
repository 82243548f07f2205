//! What is past due, since when, and when that reaches the days at which the settings impose a sanction.
//!
//! The cycle's credits and its due date are followed in the order of their impact times, so the dates come out
//! the same however late each was learned.

use chrono::Days;

use super::minimum::Received;
use super::worksheet::Worksheet;
use crate::credit::model::account::AccountStatus;
use crate::credit::model::activity::{Flow, FlowTotal};
use crate::credit::model::delinquency::{Sanction, SanctionDays};
use crate::credit::model::standing::{ArrearsHistory, BalanceApart, ChargedOff, Due, total_of};
use crate::values::clock::Timestamp;
use crate::values::money::Money;

/// What is unpaid of the minimum payments.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Arrears {
    /// One for each missed statement, oldest first.
    pub missed: Vec<Due>,
    pub not_yet_due: Money,
}

/// Where the arrears stand once a cycle has been followed.
#[derive(Default)]
pub(super) struct ArrearsProgress {
    /// The unpaid minimums, oldest first.
    pub dues: Vec<Due>,
    pub next_sanction: Option<Sanction>,
    /// Payments beyond all the minimums.
    pub overpaid: Money,
    pub last_credit_at: Option<Timestamp>,
}

/// Of two at one instant, the earlier in this list comes first.
#[derive(Clone, Copy)]
enum ArrearsEvent<'a> {
    Credit(&'a FlowTotal),
    DisputeLost(&'a BalanceApart),
    ChargeOffRequested,
    DueDate,
}

struct Timeline<'a> {
    sheet: &'a Worksheet<'a>,
    history: ArrearsHistory,
    /// The instant up to which the cycle has been followed.
    reached: Timestamp,
    received: Received,
    is_past_due_date: bool,
    /// What lost disputes have brought back: the minimums that had been missed, and the balance.
    restored: Vec<Due>,
    restored_balance: Money,
    /// Until a dispute is lost, payments go to the minimum that the statement asked for.
    paid_before_loss: Option<Money>,
    /// After a charge-off, the dues stay as they were until the rest of the debt is paid.
    frozen: Option<Vec<Due>>,
}

impl Arrears {
    pub fn past_due(&self) -> Money {
        total_of(&self.missed)
    }

    pub fn total(&self) -> Money {
        self.past_due() + self.not_yet_due
    }
}

/// Takes `amount` from the oldest dues, and gives what is left of it.
pub(super) fn clear_oldest(dues: &mut Vec<Due>, mut amount: Money) -> Money {
    for due in dues.iter_mut() {
        let share = amount.min(due.amount);
        due.amount -= share;
        amount -= share;
    }
    dues.retain(|due| due.amount.is_positive());
    amount
}

/// Drops the newest dues until no more is due than is owed.
pub(super) fn limit_to(dues: &mut Vec<Due>, owed: Money) {
    let excess = (total_of(dues) - owed.at_least_zero()).at_least_zero();
    dues.reverse();
    clear_oldest(dues, excess);
    dues.reverse();
}

impl Worksheet<'_> {
    /// Follows the cycle up to `as_of`, and leaves the dates in the standing.
    pub fn follow_arrears(&mut self, as_of: Timestamp) -> ArrearsProgress {
        let mut timeline = Timeline {
            sheet: self,
            history: self.standing.arrears,
            reached: self.period.cycle.opens_at,
            received: Received::default(),
            is_past_due_date: false,
            restored: Vec::new(),
            restored_balance: Money::ZERO,
            paid_before_loss: None,
            frozen: self.standing.arrears.charged_off.map(|_| self.standing.dues.clone()),
        };
        let mut last_credit_at = None;
        timeline.review();
        for (at, event) in self.events() {
            timeline.pass_to(at);
            timeline.apply(event);
            timeline.review();
            if matches!(event, ArrearsEvent::Credit(_)) {
                last_credit_at = Some(at);
            }
        }
        timeline.pass_to(as_of.min(self.period.cycle.closes_at));
        let asked = self.standing.minimum() + total_of(&timeline.restored);
        let progress = ArrearsProgress {
            dues: timeline.dues(),
            next_sanction: timeline.next_sanction(),
            overpaid: (timeline.received.payments - asked).at_least_zero(),
            last_credit_at,
        };
        self.standing.arrears = timeline.history;
        progress
    }

    fn events(&self) -> Vec<(Timestamp, ArrearsEvent<'_>)> {
        let credits = self.activity.totals().iter().filter(|total| {
            total.impact < Money::ZERO || matches!(total.flow, Flow::LinkedCredit(_) | Flow::CashBack)
        });
        let lost = self.standing.apart.iter().filter(|apart| apart.loss.lost_on.cycle == self.number());
        let passed_due_date = self.period.due_at().filter(|_| self.period.at_due_date.is_some());
        let mut events: Vec<_> = credits
            .map(|total| (total.at.unwrap_or_else(|| self.start_of(total.day)), ArrearsEvent::Credit(total)))
            .chain(lost.map(|apart| (apart.loss.lost_at, ArrearsEvent::DisputeLost(apart))))
            .chain(self.period.charged_off_at.map(|at| (at, ArrearsEvent::ChargeOffRequested)))
            .chain(passed_due_date.map(|at| (at, ArrearsEvent::DueDate)))
            .collect();
        events.sort_by_key(|(at, _)| *at);
        events
    }

    /// A charged-off account is delinquent for as long as it owes anything.
    pub fn settle_charged_off(&mut self, progress: &mut ArrearsProgress, owed: Money) {
        let history = &mut self.standing.arrears;
        let Some(charged_off) = history.charged_off else { return };
        limit_to(&mut progress.dues, owed);
        if owed.is_positive() {
            history.since.get_or_insert(charged_off.at);
            history.cured_at = None;
        } else if history.since.take().is_some() {
            history.cured_at = progress.last_credit_at.max(Some(charged_off.at));
        }
    }
}

impl Timeline<'_> {
    fn dues(&self) -> Vec<Due> {
        if let Some(frozen) = &self.frozen {
            return frozen.clone();
        }
        let standing = &self.sheet.standing;
        let mut dues = standing.dues.clone();
        let paid_before_loss = self.paid_before_loss.unwrap_or_default();
        let payments_left =
            self.received.payments - paid_before_loss + clear_oldest(&mut dues, paid_before_loss);
        for restored in &self.restored {
            match dues.binary_search_by_key(&restored.due_at, |due| due.due_at) {
                Ok(index) => dues[index].amount += restored.amount,
                Err(index) => dues.insert(index, *restored),
            }
        }
        let balance_left = standing.balances.total() + self.restored_balance - self.received.all();
        let beyond_balance = total_of(&dues) - balance_left.at_least_zero();
        clear_oldest(&mut dues, payments_left.max(beyond_balance).at_least_zero());
        dues
    }

    fn oldest_missed(&self) -> Option<Timestamp> {
        let pending = self.sheet.period.due_at().filter(|_| !self.is_past_due_date);
        self.dues().first().map(|due| due.due_at).filter(|due_at| Some(*due_at) != pending)
    }

    fn apply(&mut self, event: ArrearsEvent) {
        match event {
            ArrearsEvent::Credit(total) => self.received.add(total),
            ArrearsEvent::DueDate => self.is_past_due_date = true,
            ArrearsEvent::ChargeOffRequested => self.charge_off(true),
            ArrearsEvent::DisputeLost(apart) => {
                self.paid_before_loss.get_or_insert(self.received.payments);
                self.restored.extend(&apart.missed);
                self.restored_balance += apart.owed_on(apart.loss.lost_on);
                if !apart.missed.is_empty() && self.oldest_missed().is_some() {
                    self.history.since = self.history.since.into_iter().chain(apart.delinquent_since).min();
                }
            }
        }
    }

    fn review(&mut self) {
        match self.oldest_missed() {
            Some(due_at) => {
                self.history.since.get_or_insert(due_at);
                self.history.cured_at = None;
            }
            None if self.history.charged_off.is_none() && self.history.since.is_some() => {
                self.history.since = None;
                self.history.cured_at = Some(self.reached);
            }
            None => {}
        }
    }

    /// Imposes the sanctions that fall due up to `instant`.
    fn pass_to(&mut self, instant: Timestamp) {
        while let Some(sanction) = self.next_sanction().filter(|sanction| sanction.at <= instant) {
            self.reached = sanction.at;
            if sanction.status == AccountStatus::ChargeOff {
                self.charge_off(false);
            } else {
                self.history.suspended_at = Some(sanction.at);
            }
        }
        self.reached = self.reached.max(instant);
    }

    fn charge_off(&mut self, by_request: bool) {
        self.frozen = Some(self.dues());
        self.history.charged_off.get_or_insert(ChargedOff { at: self.reached, by_request });
    }

    /// One spell of arrears suspends an account once, so that staff can reactivate it.
    fn next_sanction(&self) -> Option<Sanction> {
        if self.history.since.is_none() || self.history.charged_off.is_some() {
            return None;
        }
        let may_suspend = self.history.suspended_at < self.history.since;
        let suspension = self.reaches(|days| days.suspend_after).filter(|_| may_suspend);
        let charge_off = self.reaches(|days| days.charge_off_after);
        let suspension = suspension.map(|at| Sanction { at, status: AccountStatus::Suspended });
        let charge_off = charge_off.map(|at| Sanction { at, status: AccountStatus::ChargeOff });
        suspension.into_iter().chain(charge_off).min_by_key(|sanction| sanction.at)
    }

    /// The first instant from here on at which the oldest missed payment is as old as the setting of that day.
    fn reaches(&self, setting: impl Fn(SanctionDays) -> Option<u32>) -> Option<Timestamp> {
        let zone = self.sheet.pricing.terms.calendar.zone;
        let steps = self.sheet.period.sanction_days.steps();
        steps.iter().enumerate().find_map(|(index, step)| {
            let days = Days::new(setting(step.value)?.into());
            let old_enough = Timestamp::start_of(self.oldest_missed()?.day_in(zone) + days, zone);
            let at = old_enough.max(self.sheet.start_of(step.from_day)).max(self.reached);
            steps.get(index + 1).is_none_or(|next| at < self.sheet.start_of(next.from_day)).then_some(at)
        })
    }
}
