//! What each type of journal entry means. This table is the only place that says so.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::{Display, EnumIter, EnumString};

use super::balances::BalanceType;
use crate::values::ledger::{Ledger, Movement};
use crate::values::money::Money;

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    Display,
    EnumString,
    EnumIter,
    JsonSchema,
)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[strum(serialize_all = "SCREAMING_SNAKE_CASE")]
pub enum Group {
    Purchase,
    CashAdvance,
    BalanceTransfer,
    Refund,
    OriginalCredit,
    Payment,
    Interest,
    Fee,
    Dispute,
    Adjustment,
    Reward,
    BalanceRefund,
    Internal,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum Status {
    Pending,
    Posted,
}

/// The part that a card event plays in its chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChainRole {
    Opens,
    Increments,
    Advises,
    Reverses,
    Expires,
    Clears,
    /// The event is authorized and cleared in one message.
    StandsAlone,
    /// The event takes back one that has posted, as if that had never been made.
    Undoes,
}

/// How an entry moves the balance, and the ledger account on the other side of the receivable.
#[derive(Clone, Copy)]
enum OnBalance {
    Keeps,
    /// The balance rises by the amount, which on an adjustment can be negative.
    Raises(Ledger),
    Lowers(Ledger),
    /// The balance rises by the part of a dispute that was held and not won.
    RaisesByRest(Ledger),
}

/// How an entry moves the hold.
#[derive(Clone, Copy)]
enum OnHold {
    Leaves,
    Adds,
    Subtracts,
    Releases,
    /// A card event may be learned out of its order, so its chain works out what it does to the hold.
    ByChain,
}

struct Meaning {
    group: Group,
    status: Status,
    balance: OnBalance,
    hold: OnHold,
    /// The debit and credit of a movement between two control accounts.
    settles: Option<(Ledger, Ledger)>,
}

macro_rules! entry_types {
    ($($variant:ident $name:literal $group:ident $status:ident $balance:expr, $hold:ident
       $(, $debit:ident from $credit:ident)?;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, EnumString)]
        pub enum EntryType {
            $(#[serde(rename = $name)] #[strum(serialize = $name)] $variant,)*
        }

        impl EntryType {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            fn meaning(self) -> Meaning {
                use {Ledger::*, OnBalance::*};
                match self {
                    $(Self::$variant => Meaning {
                        group: Group::$group,
                        status: Status::$status,
                        balance: $balance,
                        hold: OnHold::$hold,
                        settles: None $(.or(Some(($debit, $credit))))?,
                    },)*
                }
            }
        }
    };
}

// Each row gives the variant, its stored name, its group and status, its effects on the balance and on the
// hold, and any movement between two control accounts.
entry_types! {
    Authorization          "authorization"                           Purchase Pending Keeps,                     ByChain;
    AuthorizationIncrement "authorization.incremental"               Purchase Pending Keeps,                     ByChain;
    AuthorizationAdvice    "authorization.advice"                    Purchase Pending Keeps,                     ByChain;
    AuthorizationReversal  "authorization.reversal"                  Purchase Pending Keeps,                     ByChain;
    AuthorizationExpiry    "authorization.reversal.issuerexpiration" Purchase Pending Keeps,                     ByChain;
    Clearing               "authorization.clearing"                  Purchase Posted  Raises(NetworkSettlement), ByChain;
    PinDebitClearing       "pindebit.authorization.clearing"         Purchase Posted  Raises(NetworkSettlement), ByChain;
    PinDebit               "pindebit"                                Purchase Posted  Raises(NetworkSettlement), ByChain;
    PinDebitReversal       "pindebit.reversal"                       Purchase Posted  Lowers(NetworkSettlement), ByChain;

    RefundAuthorization "refund.authorization"                           Refund Pending Keeps,                     ByChain;
    RefundAdvice        "refund.authorization.advice"                    Refund Pending Keeps,                     ByChain;
    RefundReversal      "refund.authorization.reversal"                  Refund Pending Keeps,                     ByChain;
    RefundExpiry        "refund.authorization.reversal.issuerexpiration" Refund Pending Keeps,                     ByChain;
    RefundClearing      "refund.authorization.clearing"                  Refund Posted  Lowers(NetworkSettlement), ByChain;
    Refund              "refund"                                         Refund Posted  Lowers(NetworkSettlement), ByChain;
    PinDebitRefund      "pindebit.refund"                                Refund Posted  Lowers(NetworkSettlement), ByChain;
    PinDebitRefundReversal "pindebit.refund.reversal"                    Refund Posted  Raises(NetworkSettlement), ByChain;

    CreditAuthorization   "originalcredit.authorization"                           OriginalCredit Pending Keeps,                     ByChain;
    CreditReversal        "originalcredit.authorization.reversal"                  OriginalCredit Pending Keeps,                     ByChain;
    CreditExpiry          "originalcredit.authorization.reversal.issuerexpiration" OriginalCredit Pending Keeps,                     ByChain;
    CreditClearing        "originalcredit.authorization.clearing"                  OriginalCredit Posted  Lowers(NetworkSettlement), ByChain;
    CreditCapture         "originalcredit.authpluscapture"                         OriginalCredit Posted  Lowers(NetworkSettlement), ByChain;
    CreditCaptureReversal "originalcredit.authpluscapture.reversal"                OriginalCredit Posted  Raises(NetworkSettlement), ByChain;

    Payment             "account.payment"                         Payment Pending Lowers(CashInTransit), Adds;
    PaymentCompleted    "account.payment.completed"               Payment Posted  Keeps,                 Subtracts, Cash from CashInTransit;
    PaymentHeld         "account.payment.completed.hold"          Payment Posted  Keeps,                 Leaves, Cash from CashInTransit;
    PaymentHoldReleased "account.payment.completed.hold.released" Payment Posted  Keeps,                 Subtracts;
    PaymentCanceled     "account.payment.canceled"                Payment Posted  Raises(CashInTransit), Releases;
    PaymentReturned     "account.payment.returned"                Payment Posted  Raises(Cash),          Releases;
    PaymentRefunded     "account.payment.refunded"                Payment Posted  Raises(Cash),          Releases;

    Interest "account.interest" Interest Posted Raises(InterestIncome), Leaves;

    LateFee                 "account.fee.payment.late"              Fee Posted Raises(FeeIncome), Leaves;
    ReturnedPaymentFee      "account.fee.payment.returned"          Fee Posted Raises(FeeIncome), Leaves;
    MinimumInterestFee      "account.fee.interest.minimum"          Fee Posted Raises(FeeIncome), Leaves;
    MinimumInterestReversal "account.fee.interest.minimum.reversal" Fee Posted Lowers(FeeIncome), Leaves;
    AnnualFee               "account.fee.annual"                    Fee Posted Raises(FeeIncome), Leaves;
    MonthlyFee              "account.fee.monthly"                   Fee Posted Raises(FeeIncome), Leaves;
    ForeignFee              "account.fee.foreigntransaction"        Fee Posted Raises(FeeIncome), Leaves;
    OverLimitFee            "account.fee.overlimit"                 Fee Posted Raises(FeeIncome), Leaves;
    CardReplacementFee      "account.fee.cardreplacement"           Fee Posted Raises(FeeIncome), Leaves;
    CashAdvanceFee          "account.fee.cashadvance"               Fee Posted Raises(FeeIncome), Leaves;
    BalanceTransferFee      "account.fee.balancetransfer"           Fee Posted Raises(FeeIncome), Leaves;
    AccountFee              "account.fee.account"                   Fee Posted Raises(FeeIncome), Leaves;

    Dispute            "account.dispute"                  Dispute Pending Lowers(DisputeSuspense),       Adds;
    DisputeWon         "account.dispute.won"              Dispute Posted  RaisesByRest(DisputeSuspense), Releases, NetworkSettlement from DisputeSuspense;
    DisputeReversal    "account.dispute.reversal"         Dispute Posted  Raises(DisputeSuspense),       Releases;
    DisputeLost        "account.dispute.lost"             Dispute Posted  Raises(DisputeSuspense),       Releases;
    DisputeLostInGrace "account.dispute.lost.graceperiod" Dispute Posted  Raises(DisputeSuspense),       Releases;

    Adjustment         "account.adjustment"          Adjustment Posted Raises(Adjustments),    Leaves;
    PurchaseAdjustment "account.adjustment.purchase" Adjustment Posted Raises(Adjustments),    Leaves;
    FeeAdjustment      "account.adjustment.fee"      Adjustment Posted Raises(FeeIncome),      Leaves;
    InterestAdjustment "account.adjustment.interest" Adjustment Posted Raises(InterestIncome), Leaves;
    RewardAdjustment   "account.adjustment.reward"   Adjustment Posted Raises(RewardsExpense), Leaves;

    CashBack             "account.reward.cashback"               Reward Posted Lowers(RewardsExpense), Leaves;
    AutoCashBack         "account.reward.auto.cashback"          Reward Posted Lowers(RewardsExpense), Leaves;
    AutoCashBackReversal "account.reward.auto.cashback.reversal" Reward Posted Raises(RewardsExpense), Leaves;

    BalanceRefund         "account.balancerefund"          BalanceRefund   Posted Raises(Cash), Leaves;
    BalanceRefundReversal "account.balancerefund.reversal" BalanceRefund   Posted Lowers(Cash), Leaves;
    BalanceTransfer       "account.balancetransfer"        BalanceTransfer Posted Raises(Cash), Leaves;
    ChargeOff             "account.chargeoff"              Internal        Posted Keeps,        Leaves, ChargeOffs from CardReceivable;
    ChargeOffReversal     "account.chargeoff.reversal"     Internal        Posted Keeps,        Leaves, CardReceivable from ChargeOffs;
}

impl Group {
    pub fn balance_type(self) -> BalanceType {
        match self {
            Self::CashAdvance => BalanceType::CashAdvance,
            Self::BalanceTransfer => BalanceType::BalanceTransfer,
            Self::Purchase
            | Self::Refund
            | Self::OriginalCredit
            | Self::Payment
            | Self::Interest
            | Self::Fee
            | Self::Dispute
            | Self::Adjustment
            | Self::Reward
            | Self::BalanceRefund
            | Self::Internal => BalanceType::Purchase,
        }
    }
}

impl EntryType {
    pub fn usual_group(self) -> Group {
        self.meaning().group
    }

    /// An ATM withdrawal uses the purchase types in a group of its own.
    pub fn groups(self) -> impl Iterator<Item = Group> {
        let usual = self.usual_group();
        [usual].into_iter().chain((usual == Group::Purchase).then_some(Group::CashAdvance))
    }

    /// The part that the type plays in a chain of card events, or `None` if it is not a card event.
    pub fn role(self) -> Option<ChainRole> {
        use EntryType::*;
        match self {
            Authorization | RefundAuthorization | CreditAuthorization | CreditCapture => {
                Some(ChainRole::Opens)
            }
            AuthorizationIncrement => Some(ChainRole::Increments),
            AuthorizationAdvice | RefundAdvice => Some(ChainRole::Advises),
            AuthorizationReversal | RefundReversal | CreditReversal | CreditCaptureReversal => {
                Some(ChainRole::Reverses)
            }
            AuthorizationExpiry | RefundExpiry | CreditExpiry => Some(ChainRole::Expires),
            Clearing | PinDebitClearing | RefundClearing | CreditClearing => Some(ChainRole::Clears),
            PinDebit | Refund | PinDebitRefund => Some(ChainRole::StandsAlone),
            PinDebitReversal | PinDebitRefundReversal => Some(ChainRole::Undoes),
            Payment
            | PaymentCompleted
            | PaymentHeld
            | PaymentHoldReleased
            | PaymentCanceled
            | PaymentReturned
            | PaymentRefunded
            | Interest
            | LateFee
            | ReturnedPaymentFee
            | MinimumInterestFee
            | MinimumInterestReversal
            | AnnualFee
            | MonthlyFee
            | ForeignFee
            | OverLimitFee
            | CardReplacementFee
            | CashAdvanceFee
            | BalanceTransferFee
            | AccountFee
            | Dispute
            | DisputeWon
            | DisputeReversal
            | DisputeLost
            | DisputeLostInGrace
            | Adjustment
            | PurchaseAdjustment
            | FeeAdjustment
            | InterestAdjustment
            | RewardAdjustment
            | CashBack
            | AutoCashBack
            | AutoCashBackReversal
            | BalanceRefund
            | BalanceRefundReversal
            | BalanceTransfer
            | ChargeOff
            | ChargeOffReversal => None,
        }
    }

    pub fn is_card_event(self) -> bool {
        self.role().is_some()
    }

    /// Whether the type charges a purchase or a withdrawal. Only such entries can be disputed.
    pub fn is_clearing(self) -> bool {
        matches!(self, Self::Clearing | Self::PinDebitClearing | Self::PinDebit)
    }

    /// Whether the type credits a merchant's refund.
    pub fn is_posted_refund(self) -> bool {
        matches!(self, Self::Refund | Self::RefundClearing | Self::PinDebitRefund)
    }

    pub fn status(self) -> Status {
        self.meaning().status
    }

    /// `held` is the part of the account's hold that this entry's chain is responsible for.
    pub fn balance_impact(self, amount: Money, held: Money) -> Money {
        match self.meaning().balance {
            OnBalance::Keeps => Money::ZERO,
            OnBalance::Raises(_) => amount,
            OnBalance::Lowers(_) => -amount,
            OnBalance::RaisesByRest(_) => held - amount,
        }
    }

    /// `chain_impact` is what a card event has changed in the hold of its chain.
    pub fn hold_impact(self, amount: Money, held: Money, chain_impact: Money) -> Money {
        match self.meaning().hold {
            OnHold::Leaves => Money::ZERO,
            OnHold::Adds => amount,
            OnHold::Subtracts => -amount,
            OnHold::Releases => -held,
            OnHold::ByChain => chain_impact,
        }
    }

    /// `written_off` is the part of the balance impact that goes to charge-offs, and not to the receivable.
    pub fn movements(self, amount: Money, balance_impact: Money, written_off: Money) -> Vec<Movement> {
        let Meaning { balance, settles, .. } = self.meaning();
        let holders = match balance {
            OnBalance::Keeps => [None, None],
            OnBalance::Raises(other) | OnBalance::Lowers(other) | OnBalance::RaisesByRest(other) => [
                Movement::of(written_off, Ledger::ChargeOffs, other),
                Movement::of(balance_impact - written_off, Ledger::CardReceivable, other),
            ],
        };
        let settling = settles.and_then(|(debit, credit)| Movement::of(amount, debit, credit));
        holders.into_iter().flatten().chain(settling).collect()
    }
}
