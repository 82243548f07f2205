//! Random terms, and random things for a holder to try.

use chrono::{Days, NaiveDate};
use chrono_tz::Tz;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::credit::model::cycle::Calendar;
use crate::credit::model::dispute::DisputeStatus;
use crate::credit::tests::model::facts::Terms;

#[derive(Clone, Copy, Debug)]
pub enum Move {
    Buy,
    BuyAbroad,
    Withdraw,
    Transfer,
    Pay,
    PayMinimum,
    PayStatement,
    PayBackdated,
    Return,
    PresentAgain,
    Refund,
    RefundLinked,
    Dispute,
    Resolve(DisputeStatus),
    WinInPart,
    Waive,
}

/// One thing to try, some days after the last. `pick` chooses what it is done to.
#[derive(Clone, Debug)]
pub struct Step {
    pub days: u64,
    pub minute: u32,
    pub action: Move,
    pub cents: i64,
    pub pick: Index,
}

#[derive(Clone, Debug)]
pub struct History {
    pub zone: Tz,
    pub terms: Terms,
    pub steps: Vec<Step>,
}

/// A fee that half of the accounts do not have.
fn optional(most: i64) -> impl Strategy<Value = i64> {
    prop_oneof![Just(0), 1..most]
}

prop_compose! {
    fn terms()(
        opened_after in 0..1100_u64,
        cycle_day in 1..=28_u32,
        due_day in prop_oneof![Just(31), 1..=28_u32, Just(0)],
        limit in select(&[1_000_000, 300_000, 40_000][..]),
        aprs in [0..3600_i64, 0..3600_i64, 0..3600_i64],
        penalties in [0..5000_i64, 0..5000_i64],
        over_limit_fee in optional(5000),
        minimum_interest in optional(400),
        monthly_fee in optional(1500),
        annual_fee in optional(15_000),
        rates in [optional(600), optional(600), optional(600)],
    ) -> Terms {
        // Few days are far enough from the close, so one that always is gets drawn more often.
        let due_day = if due_day == 0 { (cycle_day + 23) % 28 + 1 } else { due_day };
        let is_allowed = Calendar::new(Tz::UTC, cycle_day, due_day).is_ok();
        Terms {
            opened: NaiveDate::from_ymd_opt(2026, 1, 1).unwrap() + Days::new(opened_after),
            cycle_day,
            due_day: if is_allowed { due_day } else { 31 },
            limit,
            aprs,
            late_fee: penalties[0],
            returned_payment_fee: penalties[1],
            over_limit_fee,
            minimum_interest,
            monthly_fee,
            annual_fee,
            cash_fee_rate: rates[0],
            transfer_fee_rate: rates[1],
            foreign_fee_rate: rates[2],
        }
    }
}

fn moves() -> Vec<Move> {
    use DisputeStatus::{AhLost, AhWon, Refunded, Reversed};
    use Move::*;
    let weights = [
        (6, &[Buy, PayStatement, Dispute][..]),
        (3, &[PayMinimum, Return, Waive, Resolve(AhLost)]),
        (2, &[BuyAbroad, Withdraw, Pay, PayBackdated, RefundLinked]),
        (
            1,
            &[
                Transfer,
                PresentAgain,
                Refund,
                WinInPart,
                Resolve(AhWon),
                Resolve(Reversed),
                Resolve(Refunded),
            ],
        ),
    ];
    weights.into_iter().flat_map(|(weight, moves)| moves.repeat(weight)).collect()
}

prop_compose! {
    fn steps()(
        days in prop_oneof![0..3_u64, 0..25_u64, 0..25_u64],
        // The shortest day has 23 hours.
        minute in 0..1380_u32,
        action in select(moves()),
        cents in prop_oneof![1..5000_i64, 1..200_000_i64],
        pick in any::<Index>(),
    ) -> Step {
        Step { days, minute, action, cents, pick }
    }
}

pub fn histories() -> impl Strategy<Value = History> {
    let zones = select(&[Tz::America__New_York, Tz::America__Santiago, Tz::Australia__Lord_Howe][..]);
    let steps = proptest::collection::vec(steps(), 1..70);
    (zones, terms(), steps).prop_map(|(zone, terms, steps)| History { zone, terms, steps })
}
