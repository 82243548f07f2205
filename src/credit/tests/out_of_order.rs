//! A chain's hold is that of its events in their right order, whenever each is learned.

use super::rig::{Rig, account, at};
use crate::credit::commands::card_event::{CardEvent, Channel, Decision};
use crate::credit::commands::command::Action;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::transaction::TransactionState;
use crate::values::refusal::Reason;

/// Reports an event that is written `TOKEN TYPE AMOUNT PRECEDING`. An amount of `-` is none, and one that ends in
/// `+` is of a clearing that is not final.
fn report(rig: &mut Rig, line: &str, minute: Option<u32>) {
    let words = Vec::from_iter(line.split(' '));
    let mut event = rig.event(words[1], &words[2].trim_end_matches('+').replace('-', "0"));
    event.amount = event.amount.filter(|_| words[2] != "-");
    event.partial = words[2].ends_with('+');
    event.detail.preceding = words.get(3).map(|token| token.parse().unwrap());
    event.reported_at = minute.map(|minute| at("2026-03-01").plus_minutes(minute));
    let event = CardEvent { channel: Channel::Webhook, decision: Some(Decision::Approved), ..event };
    rig.execute(Some(words[0].parse().unwrap()), Action::CardEvent(Box::new(event))).unwrap();
}

fn orders(count: u32) -> Vec<Vec<u32>> {
    (0..count).fold(vec![Vec::new()], |orders, new| {
        let with_new =
            |order: Vec<u32>| (0..=order.len()).map(move |at| [&order[..at], &[new], &order[at..]].concat());
        orders.into_iter().flat_map(with_new).collect()
    })
}

fn assert_every_order_ends_with(lines: &[&str], is_timed: bool, balance: &str, hold: &str) {
    for order in orders(lines.len().try_into().unwrap()) {
        let mut rig = Rig::open("2026-03-01", account("0").limited_to("50"));
        order.iter().for_each(|at| report(&mut rig, lines[*at as usize], is_timed.then_some(*at)));
        let figures = [rig.account().balance, rig.account().hold].map(|it| it.to_string());
        assert_eq!(
            figures,
            [format!("{balance}.00"), format!("{hold}.00")],
            "{lines:?} in the order {order:?}"
        );
        assert_eq!(rig.audit(), [""; 0], "{lines:?} in the order {order:?}");
        rig.on("2026-03-09").assert_balance_and_hold(balance, "0");
    }
}

#[test]
fn the_usual_lives_end_alike_in_any_order_with_or_without_times() {
    let opened = "h authorization 100";
    let raised = "i authorization.incremental 40 h";
    let lives: [(&[&str], _, _); 9] = [
        (&[opened, raised, "c authorization.clearing 130 h"], "130", "0"),
        (&[opened, raised, "j authorization.incremental 5 i", "c authorization.clearing 130 j"], "130", "0"),
        (&[opened, raised, "j authorization.incremental 5 i", "r authorization.reversal - h"], "0", "0"),
        (&[opened, raised, "r authorization.reversal 140 h"], "0", "0"),
        (&[opened, raised, "r authorization.reversal 100 i"], "0", "40"),
        (&[opened, raised, "a authorization.advice 80 h"], "0", "80"),
        (&[opened, "a authorization.advice 80 h", "i authorization.incremental 40 a"], "0", "120"),
        (&[opened, raised, "c authorization.clearing 60+ i", "d authorization.clearing 30+ c"], "90", "50"),
        (
            &[
                "h refund.authorization 30",
                "a refund.authorization.advice 20 h",
                "c refund.authorization.clearing 20 h",
            ],
            "-20",
            "0",
        ),
    ];
    for (lines, balance, hold) in lives {
        assert_every_order_ends_with(lines, false, balance, hold);
        assert_every_order_ends_with(lines, true, balance, hold);
    }
}

#[test]
fn the_processors_times_order_what_no_link_does() {
    let lines = [
        "h authorization 100",
        "a authorization.advice 60 h",
        "b authorization.advice 80 h",
        "i authorization.incremental 15 h",
    ];
    assert_every_order_ends_with(&lines, true, "0", "95");
}

#[test]
fn an_advice_after_the_final_clearing_holds_nothing_and_a_clearing_of_nothing_frees_the_hold() {
    let opened = "h authorization 100";
    assert_every_order_ends_with(
        &[opened, "c authorization.clearing 60 h", "a authorization.advice 60 h"],
        true,
        "60",
        "0",
    );
    assert_every_order_ends_with(&[opened, "c authorization.clearing 0 h"], true, "0", "0");
}

#[test]
fn a_refund_finds_the_clearing_that_came_before_its_authorization() {
    let mut rig = Rig::open("2026-03-01", account("0").with_cash_back("2"));
    for line in ["c authorization.clearing 100 h", "h authorization 100", "r refund 100 h"] {
        report(&mut rig, line, None);
    }
    rig.assert_balance_and_hold("0", "0");
    assert!(rig.dispute(&"c".parse().unwrap(), "0.01").is_err());
}

#[test]
fn a_follow_up_dated_within_its_holds_life_posts_after_the_expiry() {
    let mut rig = Rig::open("2026-03-01", account("0"));
    let hold = rig.start("authorization", "100");
    rig.on("2026-03-20");
    let mut follow = |name, amount, day| {
        rig.send(CardEvent { impact_at: Some(at(day)), ..rig.event(name, amount).after(&hold) })
    };
    follow("authorization.incremental", "20", "2026-03-02").unwrap();
    assert_eq!(follow("authorization.reversal", "120.01", "2026-03-03").unwrap_err().field, "amount");
    assert_eq!(follow("authorization.reversal", "120", "2026-03-09").unwrap_err().reason, Reason::Conflict);
    follow("authorization.reversal", "120", "2026-03-03").unwrap();
    assert_eq!(follow("authorization.advice", "5", "2026-03-04").unwrap_err().reason, Reason::Conflict);
    rig.assert_balance_and_hold("0", "0");
    assert_eq!(rig.audit(), [""; 0]);
}

#[test]
fn an_increment_that_is_approved_after_the_expiry_is_a_new_hold() {
    let mut rig = Rig::open("2026-03-01", account("0"));
    let hold = rig.start("authorization", "100");
    rig.on("2026-03-10");
    rig.send(CardEvent {
        channel: Channel::Jit,
        ..rig.event("authorization.incremental", "40").after(&hold)
    })
    .unwrap();
    rig.on("2026-03-16").assert_balance_and_hold("0", "40");
    rig.on("2026-03-18").assert_balance_and_hold("0", "0");
    assert_eq!(rig.amounts(EntryType::AuthorizationExpiry), ["100.00", "40.00"]);
}

#[test]
fn an_authorization_of_nothing_verifies_the_card_and_an_advice_of_nothing_frees_the_hold() {
    let mut rig = Rig::open("2026-03-01", account("0").limited_to("50"));
    let hold = rig.start("authorization", "50");
    let verification = rig.start("authorization", "0");
    assert_eq!(verification.state, TransactionState::Cleared);
    rig.follow(&hold, "authorization.advice", "0").unwrap();
    rig.assert_balance_and_hold("0", "0");
    assert!(rig.follow(&hold, "authorization.incremental", "1").is_err());
    rig.follow(&verification, "authorization.incremental", "30").unwrap();
    rig.assert_balance_and_hold("0", "30");
    assert!(rig.send(rig.event("pindebit", "0")).is_err());
}
