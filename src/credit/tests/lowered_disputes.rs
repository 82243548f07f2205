//! Lowering an open dispute, which gives up the rest as lost. 36.5% is a tenth of a percent a day.

use super::rig::{Rig, account};
use crate::credit::model::dispute::DisputeStatus::{Active, AhLost, AhWon};
use crate::credit::model::fee::FeeType;
use crate::values::text::Token;

/// Buys 1,000 in March, pays nothing, and disputes `amount` of it on May 2.
fn disputing(amount: &str) -> (Rig, Token) {
    let mut rig = Rig::open("2026-03-01", account("36.5").with_fee(FeeType::LatePayment, "25").due_on(25));
    let purchase = rig.buy("1000").token;
    let dispute = rig.on("2026-05-02").dispute(&purchase, amount).unwrap();
    (rig, dispute)
}

#[track_caller]
fn assert_twins(one: &mut Rig, other: &mut Rig, day: &str) {
    assert_eq!(one.on(day).situation(), other.on(day).situation());
    assert_eq!(one.account().hold, other.account().hold);
    assert_eq!(one.audit(), [""; 0]);
}

#[test]
fn a_dispute_that_is_lowered_at_once_is_as_one_that_was_opened_for_less() {
    let (mut lowered, dispute) = disputing("600");
    lowered.resolve(&dispute, Active, Some("450"));
    let (mut smaller, _) = disputing("450");
    assert_twins(&mut lowered, &mut smaller, "2026-05-03");
    assert_twins(&mut lowered, &mut smaller, "2026-08-02");
}

#[test]
fn lowering_a_dispute_and_winning_it_is_winning_a_part() {
    let (mut lowered, dispute) = disputing("600");
    lowered.on("2026-06-28").resolve(&dispute, Active, Some("450"));
    assert_eq!(lowered.audit(), [""; 0]);
    lowered.resolve(&dispute, AhWon, None);
    let (mut partly_won, dispute) = disputing("600");
    partly_won.on("2026-06-28").resolve(&dispute, AhWon, Some("450"));
    assert_twins(&mut lowered, &mut partly_won, "2026-08-02");
}

#[test]
fn lowering_a_dispute_and_losing_it_owes_the_whole_again() {
    let (mut lowered, dispute) = disputing("600");
    lowered.on("2026-05-10").resolve(&dispute, Active, Some("450"));
    lowered.on("2026-05-20").resolve(&dispute, AhLost, None);
    let (mut lost, dispute) = disputing("600");
    lost.on("2026-05-20").resolve(&dispute, AhLost, None);
    assert_twins(&mut lowered, &mut lost, "2026-08-02");
}
