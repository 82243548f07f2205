//! The rules against a second model of them, on drawn histories.

mod draws;
mod pair;

use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

use self::draws::{History, histories};
use self::pair::Pair;
use crate::credit::model::balances::BalanceType;
use crate::credit::model::entry::Entry;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::interest::CycleType;
use crate::credit::model::statement::Statement;
use crate::credit::tests::histories::seeded;
use crate::credit::tests::model::facts::{Charge, Deed, Fact, Loss};
use crate::credit::tests::model::{Figures, Grace};

fn figures(statement: &Statement) -> Figures {
    let totals = statement.totals;
    Figures {
        grace: match statement.cycle_type {
            CycleType::Transacting => Grace::Transacting,
            CycleType::BeginningRevolving => Grace::BeginningRevolving,
            CycleType::Revolving => Grace::Revolving,
            CycleType::EndRevolving => Grace::EndRevolving,
        },
        interest: (totals.interest - totals.interest_credited).cents(),
        fees: (totals.fees - totals.fees_credited).cents(),
        closing: statement.closing_balance.cents(),
        past_due: statement.past_due.cents(),
        minimum: statement.minimum_payment.cents(),
    }
}

fn compare(history: &History) -> Result<Pair, TestCaseError> {
    let pair = Pair::play(history);
    let issued: Vec<_> = pair.rig.written.statements.iter().map(figures).collect();
    prop_assert_eq!(issued.len(), pair.model.printed.len());
    for (cycle, (issued, expected)) in issued.iter().zip(&pair.model.printed).enumerate() {
        prop_assert_eq!(issued, expected, "the rules and the model, in cycle {}", cycle);
    }
    prop_assert_eq!(pair.rig.account().balance.cents(), pair.model.balance(pair.today), "the final balance");
    Ok(pair)
}

/// Each thing that the comparison should cover, and whether it occurs in this history.
fn features(Pair { rig, model, .. }: &Pair) -> Vec<(String, bool)> {
    use EntryType::*;
    let terms = &model.terms;
    let has_deed = |is_it: &dyn Fn(Deed) -> bool| model.facts.iter().any(|fact| is_it(fact.deed));
    let has_entry = |entry_type, is_it: &dyn Fn(i64) -> bool| {
        rig.entries().any(|entry| entry.entry_type == entry_type && is_it(entry.amount.cents()))
    };
    let is_part_won =
        |deed| matches!(deed, Deed::Resolve { dispute, won } if 0 < won && won < model.cents(dispute));
    let is_refunded = |deed| match deed {
        Deed::Refund { spending: Some(spending), .. } => {
            model.uncancelled(spending).values().any(|left| *left == 0)
        }
        _ => false,
    };
    let losses = model.losses();
    let is_inside_another = |loss: &Loss| {
        let was_apart = loss.was_billed() && loss.apart_from.due < loss.lost;
        was_apart && losses.iter().any(|other| other.opened < loss.opened && loss.lost < other.lost)
    };
    let is_backdated_past_close = |pair: &[Fact]| pair[1].day < terms.cycle_of(pair[0].day).first;
    let asked_too_little = |pair: &[Figures]| pair[1].past_due > pair[0].minimum;
    let is_return_for_late_fee = |entries: &[&Entry]| {
        let is_fee_added = entries[1].entry_type == FeeAdjustment && entries[1].amount.is_positive();
        entries[0].entry_type == PaymentReturned && is_fee_added && terms.returned_payment_fee > 0
    };
    let has_every_balance = |statement: &Statement| {
        BalanceType::ALL.iter().all(|kind| statement.charges.iter().any(|it| it.slice.kind == *kind))
    };
    let named = [
        ("a dispute still open", (0..model.facts.len()).any(|id| model.is_open(id))),
        ("a dispute won in part", has_deed(&is_part_won)),
        ("a dispute ended by a refund", has_deed(&is_refunded)),
        ("overlapping lost disputes", losses.iter().any(is_inside_another)),
        (
            "a waiver of interest",
            has_deed(&|it| matches!(it, Deed::Waive { charge: Charge::Interest(..), .. })),
        ),
        ("a waiver of a late fee", has_deed(&|it| matches!(it, Deed::Waive { charge: Charge::Late(_), .. }))),
        ("a payment presented again", has_deed(&|it| matches!(it, Deed::Pay { is_retry: true, .. }))),
        ("a linked refund", has_deed(&|it| matches!(it, Deed::Refund { spending: Some(_), .. }))),
        ("a payment dated before a close", model.facts.windows(2).any(is_backdated_past_close)),
        ("a statement that asked too little", model.printed.windows(2).any(asked_too_little)),
        (
            "a return that brings another fee",
            rig.entries().collect::<Vec<_>>().windows(2).any(is_return_for_late_fee),
        ),
        ("the first safe harbor", has_entry(LateFee, &|cents| cents == 3000)),
        ("the repeat safe harbor", has_entry(LateFee, &|cents| cents == 4100)),
        ("the first year's cap", has_entry(MonthlyFee, &|cents| cents < terms.monthly_fee)),
        ("three balances at once", rig.written.statements.iter().any(has_every_balance)),
    ];
    let entry_types = [
        ReturnedPaymentFee,
        OverLimitFee,
        MinimumInterestFee,
        MinimumInterestReversal,
        AnnualFee,
        ForeignFee,
        CashAdvanceFee,
        BalanceTransferFee,
        DisputeWon,
        DisputeLost,
        DisputeLostInGrace,
        DisputeReversal,
    ];
    let graces = [Grace::Transacting, Grace::BeginningRevolving, Grace::Revolving, Grace::EndRevolving];
    let mut features = Vec::from(named.map(|(name, occurs)| (name.to_owned(), occurs)));
    features.extend(entry_types.map(|it| (it.to_string(), has_entry(it, &|_| true))));
    features
        .extend(graces.map(|grace| (format!("{grace:?}"), model.printed.iter().any(|it| it.grace == grace))));
    features
}

/// Compares drawn histories until they have had this many statements, and gives the exact number.
fn compare_statements(wanted: usize, mut runner: TestRunner) -> usize {
    let mut statements = 0;
    let mut occurrences = BTreeMap::<String, usize>::new();
    while statements < wanted {
        let drawn = histories().new_tree(&mut runner).unwrap();
        let Ok(pair) = compare(&drawn.current()) else {
            let smallest = runner.run_one(drawn, |history| compare(&history).map(drop));
            panic!("after {statements} statements: {}", smallest.unwrap_err());
        };
        statements += pair.model.printed.len();
        for (feature, occurs) in features(&pair) {
            *occurrences.entry(feature).or_default() += usize::from(occurs);
        }
    }
    assert!(!occurrences.values().any(|count| *count == 0), "something was never drawn: {occurrences:#?}");
    statements
}

#[test]
fn statements_match_a_second_model() {
    compare_statements(1000, TestRunner::new(seeded()));
}

#[test]
#[ignore = "takes minutes"]
fn a_hundred_thousand_statements_match_a_second_model() {
    let mut seeds = TestRunner::new(seeded());
    let halves = [seeds.new_rng(), seeds.new_rng()].map(|random| {
        std::thread::spawn(move || compare_statements(50_000, TestRunner::new_with_rng(seeded(), random)))
    });
    let statements: usize = halves.into_iter().map(|half| half.join().unwrap()).sum();
    println!("{statements} statements compared");
}
