//! A refund gives back its purchase once, whichever entry of the chain it names and whenever the clearings come.

use super::rig::{Rig, account, adjustment, money, number};
use crate::credit::commands::card_event::CardEvent;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::fee::FeeRate;
use crate::credit::model::transaction::Transaction;
use crate::values::text::Token;

fn clear_in_part(rig: &mut Rig, authorization: &Transaction, amount: &str) -> Token {
    let mut event = CardEvent { partial: true, ..rig.event("authorization.clearing", amount) };
    event.detail.preceding = Some(authorization.token.clone());
    rig.send(event).unwrap().token
}

#[test]
fn a_refund_counts_against_its_purchase_whichever_entry_of_the_chain_it_names() {
    let mut rig = Rig::open("2026-03-01", account("0").with_cash_back("2"));
    rig.buy("500");
    let authorization = rig.start("authorization", "100");
    let clearing = rig.follow(&authorization, "authorization.clearing", "100").unwrap();
    rig.update(|terms| terms.cash_back = Some(Some(FeeRate::Percentage(number("5"))))).unwrap();
    rig.follow(&authorization, "refund", "60").unwrap();
    let pending = rig.follow(&clearing, "refund.authorization", "60").unwrap();
    assert!(rig.dispute(&clearing.token, "40.01").is_err());
    rig.follow(&pending, "refund.authorization.clearing", "60").unwrap();
    assert!(rig.run(adjustment(Some(&clearing.token), money("-0.01"))).is_err());
    assert_eq!(rig.amounts(EntryType::AutoCashBackReversal), ["1.20", "0.80"]);
}

#[test]
fn a_refund_gives_back_a_split_purchase_before_between_or_after_its_clearings() {
    for refund_comes_after in 0..=2 {
        let mut rig = Rig::open("2026-03-01", account("0").with_cash_back("2"));
        let authorization = rig.start("authorization", "100");
        let mut clearings = Vec::new();
        for (count, amount) in (0..).zip([Some("60"), Some("40"), None]) {
            if count == refund_comes_after {
                rig.follow(&authorization, "refund", "100").unwrap();
            }
            clearings.extend(amount.map(|amount| clear_in_part(&mut rig, &authorization, amount)));
        }
        for clearing in clearings {
            assert!(rig.dispute(&clearing, "0.01").is_err(), "{refund_comes_after}");
        }
        rig.on("2026-05-01").assert_balance_and_hold("0", "0");
        assert_eq!(rig.audit(), [""; 0]);
    }
}

#[test]
fn a_refund_in_part_before_the_clearing_leaves_the_rest_to_dispute() {
    let mut rig = Rig::open("2026-03-01", account("0"));
    let authorization = rig.start("authorization", "100");
    rig.follow(&authorization, "refund", "30").unwrap();
    let clearing = rig.follow(&authorization, "authorization.clearing", "100").unwrap().token;
    assert!(rig.dispute(&clearing, "70.01").is_err());
    rig.dispute(&clearing, "70").unwrap();
    rig.assert_balance_and_hold("0", "70");
}
