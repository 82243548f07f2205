use super::rig::{Rig, account, at, money};
use crate::credit::commands::card_event::{CardEvent, PRECEDING};
use crate::credit::commands::command::Action;
use crate::credit::model::account::AccountStatus;
use crate::credit::model::card::CardStatus;
use crate::credit::model::entry::ChainLink;
use crate::credit::model::entry_type::{EntryType, Group};
use crate::credit::model::transaction::{DeclineReason, TransactionState};
use crate::values::refusal::{Reason, Refusal};

fn rig() -> Rig {
    Rig::open("2026-03-01", account("20"))
}

#[test]
fn a_hold_follows_increments_advice_and_partial_reversals() {
    let mut rig = rig();
    let first = rig.start("authorization", "100");
    for (name, amount, hold) in [
        ("authorization.incremental", "20", "120"),
        ("authorization.advice", "90", "90"),
        ("authorization.reversal", "30", "60"),
    ] {
        rig.follow(&first, name, amount).unwrap();
        rig.assert_balance_and_hold("0", hold);
    }
    let reversal = rig.last_entry().token.clone();
    rig.on("2026-03-03").follow(&first, "authorization.clearing", "75").unwrap();
    rig.assert_balance_and_hold("75", "0");
    assert_eq!(rig.last_entry().link, Some(ChainLink { related: reversal, root: first.token }));
    assert_eq!(rig.last_entry().requested_at, at("2026-03-01"));
}

#[test]
fn a_hold_is_never_released_twice() {
    let endings = [
        "authorization.clearing",
        "authorization.reversal",
        "authorization.reversal.issuerexpiration",
        "time",
    ];
    for (first, second) in endings.into_iter().flat_map(|first| endings.map(|second| (first, second))) {
        let mut rig = rig();
        let authorization = rig.start("authorization", "100");
        rig.on("2026-03-06").start("authorization", "500");
        for (index, ending) in [first, second].into_iter().enumerate() {
            if ending == "time" {
                rig.on("2026-03-10");
            } else {
                let is_allowed = index == 0 || ending == "authorization.clearing";
                assert_eq!(
                    rig.follow(&authorization, ending, "100").is_ok(),
                    is_allowed,
                    "{first}, then {second}"
                );
            }
            assert_eq!(rig.account().hold, money("500"), "{first}, then {second}");
        }
    }
}

#[test]
fn a_reversal_defaults_to_what_is_open_and_cannot_exceed_it() {
    let mut rig = rig();
    let authorization = rig.start("authorization", "100");
    let refusal = rig.follow(&authorization, "authorization.reversal", "100.01");
    assert_eq!(refusal, Err(Refusal::invalid("amount", "must be from 0.01 to 100.00")));
    let whole = CardEvent::new(EntryType::AuthorizationReversal).after(&authorization);
    assert_eq!(rig.send(whole).unwrap().amount, money("100"));
}

#[test]
fn a_clearing_that_is_not_final_keeps_the_rest_of_the_hold_until_it_expires() {
    let mut rig = rig();
    let authorization = rig.start("authorization", "100");
    rig.send(CardEvent { partial: true, ..rig.event("authorization.clearing", "30").after(&authorization) })
        .unwrap();
    // Seven days of 24 hours, across the change to daylight saving.
    rig.on("2026-03-08T12:59:59.999").assert_balance_and_hold("30", "70");
    rig.on("2026-03-08T13:00:00").assert_balance_and_hold("30", "0");
    assert_eq!(rig.amounts(EntryType::AuthorizationExpiry), ["70.00"]);
}

#[test]
fn credits_hold_nothing_and_expire_under_their_own_types() {
    let mut rig = rig();
    let refund = rig.start("refund.authorization", "40");
    rig.follow(&refund, "refund.authorization.advice", "35").unwrap();
    rig.start("original.credit.authorization", "60");
    rig.assert_balance_and_hold("0", "0");
    rig.on("2026-03-20").assert_balance_and_hold("0", "0");
    assert_eq!(rig.amounts(EntryType::RefundExpiry), ["35.00"]);
    assert_eq!(rig.amounts(EntryType::CreditExpiry), ["60.00"]);
}

#[test]
fn a_captured_credit_is_reversed_at_most_once() {
    let mut rig = rig();
    let credit = rig.start("original.credit.auth_plus_capture", "50");
    rig.on("2026-03-20").assert_balance_and_hold("-50", "0");
    rig.follow(&credit, "originalcredit.authpluscapture.reversal", "50").unwrap();
    assert!(matches!(
        rig.follow(&credit, "originalcredit.authpluscapture.reversal", "50"),
        Err(Refusal { reason: Reason::Conflict, .. })
    ));
    rig.assert_balance_and_hold("0", "0");
}

#[test]
fn a_linked_refund_shares_the_root_of_its_purchase_but_not_its_hold() {
    let mut rig = rig();
    let authorization = rig.start("authorization", "100");
    let clearing = rig
        .send(CardEvent { partial: true, ..rig.event("authorization.clearing", "30").after(&authorization) });
    let refund = rig.follow(&clearing.unwrap(), "refund.authorization", "30").unwrap();
    rig.follow(&refund, "refund.authorization.clearing", "30").unwrap();
    assert_eq!(rig.last_entry().link, Some(ChainLink { related: refund.token, root: authorization.token }));
    rig.assert_balance_and_hold("0", "70");
}

#[test]
fn an_event_cannot_follow_one_of_another_kind() {
    for (first, second) in [
        ("refund.authorization", "authorization.clearing"),
        ("authorization", "refund.authorization.reversal"),
        ("authorization", "authorization"),
        ("authorization.clearing", "authorization.incremental"),
        ("originalcredit.authorization", "originalcredit.authpluscapture.reversal"),
        ("originalcredit.authpluscapture", "originalcredit.authorization.clearing"),
    ] {
        let mut rig = rig();
        let earlier = rig.start(first, "10");
        assert!(
            matches!(rig.follow(&earlier, second, "10"), Err(Refusal { reason: Reason::Invalid, field, .. }) if field == PRECEDING),
            "{second}"
        );
    }
}

#[test]
fn requests_to_spend_are_declined_and_reports_of_spending_never_are() {
    type Obstacle = fn(&mut Rig);
    let obstacles: [(Obstacle, _); 3] =
        [
            (|rig| drop(rig.buy("9990")), DeclineReason::InsufficientCredit),
            (|rig| rig.become_(AccountStatus::Suspended), DeclineReason::AccountNotActive),
            (
                |rig| {
                    drop(rig.run(Action::TransitionCard {
                        card_token: rig.card.clone(),
                        to: CardStatus::Suspended,
                    }))
                },
                DeclineReason::CardSuspended,
            ),
        ];
    for (obstacle, reason) in obstacles {
        let mut rig = rig();
        let open = rig.start("authorization", "5");
        obstacle(&mut rig);
        let entries = rig.written.entries.len();
        let declined = rig.start("authorization", "5.01");
        assert_eq!(declined.state, TransactionState::Declined(reason));
        assert_eq!(rig.follow(&open, "authorization.incremental", "5.01").unwrap().state, declined.state);
        assert_eq!(rig.start("pindebit", "5.01").state, declined.state);
        assert_eq!(rig.written.entries.len(), entries);

        assert_eq!(
            rig.follow(&declined, "authorization.clearing", "5.01").unwrap().state,
            TransactionState::Completion
        );
        assert_eq!(
            rig.send(CardEvent { forced: true, ..rig.event("pindebit", "99") }).unwrap().state,
            TransactionState::Completion
        );
        assert_eq!(rig.start("refund.authorization", "99").state, TransactionState::Pending);
    }
}

#[test]
fn an_atm_withdrawal_keeps_its_group_along_the_chain() {
    let mut rig = rig();
    let withdrawal = rig.start("authorization.atm.withdrawal", "60");
    rig.follow(&withdrawal, "authorization.clearing", "60").unwrap();
    assert!(rig.entries().all(|entry| entry.group == Group::CashAdvance));
    assert!(
        CardEvent::named("refund.atm.withdrawal").is_none() && CardEvent::named("account.payment").is_none()
    );
}
