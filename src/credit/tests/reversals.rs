//! A single message that is reversed counts as never made.

use super::rig::{Rig, account, euros};
use crate::credit::commands::account::NewAccount;
use crate::credit::commands::card_event::CardEvent;
use crate::credit::model::balances::BalanceType;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::fee::FeeType;
use crate::values::refusal::Reason;

fn with_fees() -> NewAccount {
    account("18")
        .with_apr(BalanceType::CashAdvance, "30")
        .with_fee(FeeType::CashAdvance, "5%")
        .with_fee(FeeType::ForeignTransaction, "3%")
        .with_fee(FeeType::LatePayment, "25")
}

#[test]
fn a_reversed_withdrawal_takes_its_fees_and_interest_with_it() {
    for day in ["2026-03-01", "2026-05-10"] {
        let mut rig = Rig::open("2026-03-01", with_fees());
        let mut event = rig.event("pindebit.atm.withdrawal", "200");
        event.detail.original_currency = Some(euros());
        let withdrawal = rig.send(event).unwrap();
        rig.assert_balance_and_hold("216", "0");
        rig.on(day).follow(&withdrawal, "pindebit.reversal", "200").unwrap();
        rig.on("2026-07-02").assert_balance_and_hold("0", "0");
        assert_eq!(rig.audit(), [""; 0], "{day}");
    }
}

#[test]
fn a_debit_is_reversed_in_parts_up_to_what_is_left_of_it() {
    let mut rig = Rig::open("2026-03-01", account("0").with_cash_back("2"));
    let debit = rig.start("pindebit", "100");
    rig.follow(&debit, "pindebit.reversal", "30").unwrap();
    rig.follow(&debit, "refund", "20").unwrap();
    rig.assert_balance_and_hold("49", "0");
    assert!(rig.dispute(&debit.token, "50.01").is_err());
    assert_eq!(rig.follow(&debit, "pindebit.reversal", "50.01").unwrap_err().field, "amount");
    let rest =
        rig.send(CardEvent { amount: None, ..rig.event("pindebit.reversal", "1").after(&debit) }).unwrap();
    assert_eq!(rest.amount.to_string(), "50.00");
    assert_eq!(rig.follow(&debit, "pindebit.reversal", "1").unwrap_err().reason, Reason::Conflict);
    assert!(rig.dispute(&rest.token, "1").is_err());
    rig.on("2026-04-02").assert_balance_and_hold("0", "0");
    assert_eq!(rig.last_statement().totals.purchases.to_string(), "100.00");
}

#[test]
fn a_reversed_refund_never_paid_the_statement_or_took_cash_back() {
    for is_linked in [false, true] {
        let bought = || {
            let mut rig = Rig::open("2026-03-01", with_fees().with_cash_back("2"));
            let purchase = rig.buy("500");
            rig.on("2026-04-10");
            (rig, purchase)
        };
        let (mut twin, _) = bought();
        let (mut rig, purchase) = bought();
        let event = rig.event("pindebit.refund", "500");
        let refund = rig.send(if is_linked { event.after(&purchase) } else { event }).unwrap();
        rig.on("2026-05-10");
        for part in ["199.99", "300.01"] {
            rig.follow(&refund, "pindebit.refund.reversal", part).unwrap();
        }
        assert!(rig.follow(&refund, "pindebit.refund.reversal", "0.01").is_err());
        assert_eq!(
            rig.on("2026-05-11").account().balance,
            twin.on("2026-05-11").account().balance,
            "{is_linked}"
        );
        rig.dispute(&purchase.token, "500").unwrap();
        assert_eq!(rig.audit(), [""; 0]);
    }
}

#[test]
fn a_reversal_names_an_event_of_its_own_kind() {
    let mut rig = Rig::open("2026-03-01", account("0"));
    let debit = rig.start("pindebit", "10");
    let refund = rig.start("pindebit.refund", "10");
    assert!(rig.follow(&debit, "pindebit.refund.reversal", "10").is_err());
    assert!(rig.follow(&refund, "pindebit.reversal", "10").is_err());
    assert!(rig.send(rig.event("pindebit.reversal", "10")).is_err());
    let hold = rig.start("pindebit.authorization", "75");
    let freed = rig.follow(&hold, "pindebit.reversal", "75").unwrap();
    assert_eq!(freed.entry_type, EntryType::AuthorizationReversal);
    rig.assert_balance_and_hold("0", "0");
}
