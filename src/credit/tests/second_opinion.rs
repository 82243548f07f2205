//! The rules against a second model of them.

use chrono::Days;
use proptest::prelude::*;

use super::histories::{Setup, seeded, setups};
use super::model::{Deed, Figures, Model};
use super::rig::Rig;
use crate::clock::Timestamp;
use crate::credit::model::cycle::Calendar;
use crate::money::Money;

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn statements_match_an_independent_model(
        setup in setups().prop_map(|setup| Setup { extras: 0, ..setup }),
        deeds in proptest::collection::vec((0..25_u64, 0..1380_u32, 0..6_u8, 1..200_000_i64), 1..50),
    ) {
        let Calendar { zone, cycle_day, due_day } = setup.calendar;
        let (apr_hundredths, late_fee) = (setup.apr_hundredths, setup.late_fee_cents);
        let mut model = Model { opened: setup.opened, cycle_day, due_day, apr_hundredths, late_fee, history: Vec::new() };
        let (mut rig, mut day) = (Rig::open_at(setup.start(), setup.new_account()), setup.opened);
        for (days, minutes, choice, cents) in deeds {
            day = day + Days::new(days);
            rig.now = Timestamp::start_of(day, zone).plus_minutes(minutes).max(rig.now);
            let last = model.statements(day).pop().unwrap_or_default();
            let (deed, cents) = match choice {
                0 => (Deed::Refund, cents / 10 + 1),
                1 => (Deed::Payment, last.closing.max(1)),
                2 => (Deed::Payment, (last.minimum - cents % 2).max(1)),
                _ => (Deed::Purchase, cents),
            };
            let amount = Money::from_cents(cents).to_string();
            match deed {
                Deed::Purchase => drop(rig.buy(&amount)),
                Deed::Refund => drop(rig.start("refund", &amount)),
                Deed::Payment => drop(rig.pay(&amount)),
            }
            model.history.push((day, deed, cents));
        }
        let issued = rig.written.statements.iter().map(|it| Figures {
            interest: it.totals.interest.cents(),
            fees: it.totals.fees.cents(),
            closing: it.closing_balance.cents(),
            past_due: it.past_due.cents(),
            minimum: it.minimum_payment.cents(),
        });
        prop_assert_eq!(issued.collect::<Vec<_>>(), model.statements(day));
    }
}
