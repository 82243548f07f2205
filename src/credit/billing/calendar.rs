//! Where cycles start and end, and when their payments are due.

use chrono::{Datelike, Days, Months, NaiveDate};
use chrono_tz::Tz;

use crate::credit::model::cycle::{Calendar, Cycle, DUE_AT_NEXT_CLOSE, DueDate, days_between};
use crate::values::clock::Timestamp;
use crate::values::refusal::{Refusal, within};

/// A holder has at least this long to pay (12 CFR 1026.5(b)(2)).
const DAYS_TO_PAY_MIN: u32 = 21;

const SHORTEST_MONTH_DAYS: u32 = 28;

impl Calendar {
    pub fn new(zone: Tz, cycle_day: u32, due_day: u32) -> Result<Self, Refusal> {
        const FIELD: &str = "config.payment_due_day";
        within("config.billing_cycle_day", cycle_day, 1, SHORTEST_MONTH_DAYS)?;
        if due_day != DUE_AT_NEXT_CLOSE {
            if !(1..=SHORTEST_MONTH_DAYS).contains(&due_day) {
                return Err(Refusal::invalid(FIELD, "must be from 1 to 28, or 31 for the cycle's last day"));
            }
            let fewest_days = (due_day + SHORTEST_MONTH_DAYS - cycle_day) % SHORTEST_MONTH_DAYS + 1;
            if fewest_days < DAYS_TO_PAY_MIN {
                let rule = format!(
                    "must always fall {DAYS_TO_PAY_MIN} days or more after the close, \
                     and day {due_day} can fall {fewest_days} after it"
                );
                return Err(Refusal::invalid(FIELD, rule));
            }
        }
        Ok(Self { zone, cycle_day, due_day })
    }

    /// A new account's first cycle, which is short unless `day` is the cycle day.
    pub fn first_cycle(&self, day: NaiveDate) -> Cycle {
        self.cycle(1, day, Timestamp::start_of(day, self.zone))
    }

    /// The whole cycle that `day` falls in, as an account's first.
    pub fn cycle_around(&self, day: NaiveDate) -> Cycle {
        self.first_cycle(next_day_of_month(day + Days::new(1), self.cycle_day) - Months::new(1))
    }

    pub fn cycle_after(&self, cycle: &Cycle) -> Cycle {
        self.cycle(cycle.number + 1, cycle.last_day + Days::new(1), cycle.closes_at.next())
    }

    /// The due date that falls within `cycle`: that of the statement before it.
    pub fn due_within(&self, cycle: &Cycle) -> Timestamp {
        match self.due_day {
            DUE_AT_NEXT_CLOSE => cycle.closes_at,
            day => Timestamp::end_of(next_day_of_month(cycle.first_day, day), self.zone).min(cycle.closes_at),
        }
    }

    /// The due date of the statement that closes `cycle`.
    pub fn due_after(&self, cycle: &Cycle) -> DueDate {
        self.due_date(&self.cycle_after(cycle))
    }

    pub fn due_date(&self, within: &Cycle) -> DueDate {
        let at = self.due_within(within);
        DueDate { at, day: at.day_in(self.zone) }
    }

    /// The number of the cycle that `instant` falls in, given a cycle at or after it.
    pub fn number_at(&self, instant: Timestamp, later: &Cycle) -> u32 {
        if instant >= later.opens_at {
            return later.number;
        }
        let months = |day: NaiveDate| day.year_ce().1 * 12 + day.month();
        let closes_on = self.first_cycle(instant.day_in(self.zone)).last_day;
        later.number.saturating_sub(months(later.last_day).saturating_sub(months(closes_on))).max(1)
    }

    /// The local day of `instant`, counted from 0 and kept within the cycle.
    pub fn day_index(&self, cycle: &Cycle, instant: Timestamp) -> u32 {
        days_between(cycle.first_day, instant.day_in(self.zone).min(cycle.last_day))
    }

    fn cycle(&self, number: u32, first_day: NaiveDate, opens_at: Timestamp) -> Cycle {
        let last_day = next_day_of_month(first_day + Days::new(1), self.cycle_day) - Days::new(1);
        Cycle { number, first_day, last_day, opens_at, closes_at: Timestamp::end_of(last_day, self.zone) }
    }
}

/// The first date from `from` on that is `day` of its month.
fn next_day_of_month(from: NaiveDate, day: u32) -> NaiveDate {
    let this_month = from.with_day(day).expect("every month has days 1 to 28");
    if this_month < from { this_month + Months::new(1) } else { this_month }
}
