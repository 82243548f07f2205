//! What a card event says, and whether it says the same as one that came before under its token.

use chrono_tz::Tz;
use serde::Serialize;
use serde_with::skip_serializing_none;

use crate::credit::model::entry_type::EntryType;
use crate::credit::model::transaction::{CardDetail, DeclineReason, OriginalCurrency, Transaction};
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

#[skip_serializing_none]
#[derive(Clone, Debug, Serialize)]
pub struct CardEvent {
    pub entry_type: EntryType,
    /// It is a withdrawal or its like. The name is part of the stored format.
    #[serde(rename = "at_atm")]
    pub is_cash: bool,
    pub card_token: Option<Token>,
    /// A reversal without one reverses all that is open.
    pub amount: Option<Money>,
    pub impact_at: Option<Timestamp>,
    /// More clearings will follow, so this one releases only its own amount.
    pub partial: bool,
    /// The network has already approved it.
    pub forced: bool,
    pub detail: CardDetail,
    /// The processor's own time for it, which counts where `impact_at` is absent.
    pub occurred_at: Option<Timestamp>,
    /// When the processor recorded it, which orders the events of a chain.
    pub reported_at: Option<Timestamp>,
    pub decision: Option<Decision>,
    #[serde(skip_serializing_if = "Channel::is_direct")]
    pub channel: Channel,
    /// It only asks whether the card is good, and is not recorded.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_inquiry: bool,
    /// The preceding transaction only tells which card it is, and the event does not join its chain.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_unrelated: bool,
    /// The ledger has the opposite decision under the same token. Only the engine knows this.
    #[serde(skip)]
    pub overrules: bool,
}

/// What the processor made of an event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Decision {
    Approved,
    Declined(DeclineReason),
}

/// The way by which an event came.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Channel {
    /// A request, a batch or a file, whose events come in their order.
    Direct,
    /// A processor that waits for the answer.
    Jit,
    /// A processor that reports the outcome, in any order. Its word is final.
    Webhook,
}

/// How an event compares with the transaction that already has its token.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Likeness {
    /// Nothing that both of them state differs.
    Same,
    /// The processor decided otherwise than the ledger has it. Only its webhook can change the ledger for that.
    Overruled,
    /// They contradict each other in this field.
    Differs(&'static str),
}

impl Channel {
    pub fn is_direct(&self) -> bool {
        *self == Self::Direct
    }
}

/// The names that Marqeta has beside the journal's own: each with its entry type, and whether it is cash.
const OTHER_NAMES: &[(&str, EntryType, bool)] = &[
    ("authorization.cashback", EntryType::Authorization, false),
    ("authorization.clearing.cashback", EntryType::Clearing, false),
    ("authorization.standin", EntryType::Authorization, false),
    ("authorization.atm.withdrawal", EntryType::Authorization, true),
    ("authorization.clearing.atm.withdrawal", EntryType::Clearing, true),
    ("authorization.quasi.cash", EntryType::Authorization, true),
    ("authorization.clearing.quasi.cash", EntryType::Clearing, true),
    ("account.funding.authorization", EntryType::Authorization, true),
    ("account.funding.authorization.reversal", EntryType::AuthorizationReversal, false),
    ("account.funding.authorization.clearing", EntryType::Clearing, true),
    ("account.funding.auth_plus_capture", EntryType::PinDebit, true),
    ("account.funding.auth_plus_capture.reversal", EntryType::PinDebitReversal, false),
    ("pindebit.authorization", EntryType::Authorization, false),
    ("pindebit.authorization.reversal", EntryType::AuthorizationReversal, false),
    ("pindebit.authorization.reversal.issuerexpiration", EntryType::AuthorizationExpiry, false),
    ("pindebit.cashback", EntryType::PinDebit, false),
    ("pindebit.atm.withdrawal", EntryType::PinDebit, true),
    ("pindebit.quasi.cash", EntryType::PinDebit, true),
    ("original.credit.authorization", EntryType::CreditAuthorization, false),
    ("original.credit.authorization.reversal", EntryType::CreditReversal, false),
    ("original.credit.authorization.reversal.issuerexpiration", EntryType::CreditExpiry, false),
    ("original.credit.authorization.clearing", EntryType::CreditClearing, false),
    ("original.credit.auth_plus_capture", EntryType::CreditCapture, false),
    ("original.credit.auth_plus_capture.reversal", EntryType::CreditCaptureReversal, false),
    ("original.credit.authpluscapture", EntryType::CreditCapture, false),
    ("original.credit.authpluscapture.reversal", EntryType::CreditCaptureReversal, false),
    ("originalcredit.auth_plus_capture", EntryType::CreditCapture, false),
    ("originalcredit.auth_plus_capture.reversal", EntryType::CreditCaptureReversal, false),
];
const INQUIRIES: [&str; 2] = ["pindebit.balanceinquiry", "balanceinquiry"];

fn differ<T: PartialEq>(one: Option<T>, other: Option<T>) -> bool {
    one.zip(other).is_some_and(|(one, other)| one != other)
}

impl CardEvent {
    /// Every name that [`Self::named`] takes.
    pub fn names() -> impl Iterator<Item = String> {
        let own = EntryType::ALL.iter().filter(|it| it.is_card_event()).map(ToString::to_string);
        own.chain(OTHER_NAMES.iter().map(|(name, ..)| *name).chain(INQUIRIES).map(str::to_owned))
    }

    /// The event of this name, in the journal's spelling or that of Marqeta's transaction API.
    pub fn named(name: &str) -> Option<Self> {
        if let Ok(entry_type) = name.parse::<EntryType>() {
            return entry_type.is_card_event().then(|| Self::new(entry_type));
        }
        if let Some(name) = INQUIRIES.into_iter().find(|it| *it == name) {
            return Some(Self::inquiry(name.into()));
        }
        let (name, entry_type, is_cash) = *OTHER_NAMES.iter().find(|(it, ..)| *it == name)?;
        let detail = CardDetail { alias: Some(name.into()), ..CardDetail::default() };
        Some(Self { is_cash, detail, ..Self::new(entry_type) })
    }

    pub fn inquiry(name: Text) -> Self {
        let detail = CardDetail { alias: Some(name), ..CardDetail::default() };
        Self { is_inquiry: true, detail, ..Self::new(EntryType::Authorization) }
    }

    pub fn new(entry_type: EntryType) -> Self {
        Self {
            entry_type,
            is_cash: false,
            card_token: None,
            amount: None,
            impact_at: None,
            partial: false,
            forced: false,
            detail: CardDetail::default(),
            occurred_at: None,
            reported_at: None,
            decision: None,
            channel: Channel::Direct,
            is_inquiry: false,
            is_unrelated: false,
            overrules: false,
        }
    }

    /// The transaction whose chain it continues.
    pub fn follows(&self) -> Option<&Token> {
        self.detail.preceding.as_ref().filter(|_| !self.is_unrelated)
    }

    pub fn declined_for(&self) -> Option<DeclineReason> {
        if let Some(Decision::Declined(reason)) = self.decision { Some(reason) } else { None }
    }

    /// Whether it is an authorization that begins a chain, and that waits for Revolve's decision.
    pub fn asks_for_new_hold(&self) -> bool {
        self.entry_type == EntryType::Authorization
            && self.channel != Channel::Webhook
            && self.decision.is_none()
            && self.detail.preceding.is_none()
            && !self.is_inquiry
            && !self.overrules
    }

    /// The event as one of another type. It keeps the name under which it was sent.
    pub fn recorded_as(&self, entry_type: EntryType) -> Self {
        let mut event = Self { entry_type, ..self.clone() };
        if entry_type != self.entry_type && event.detail.alias.is_none() {
            event.detail.alias = self.entry_type.to_string().try_into().ok();
        }
        event
    }

    /// The ways in differ in how much they tell, so what only one of the two states is no difference. `zone` is
    /// the account's.
    pub fn compared_with(&self, first: &Transaction, zone: Tz) -> Likeness {
        if differ(self.card_token.as_ref(), Some(&first.card_token)) && first.detail.preceding.is_none() {
            return Likeness::Differs("card_token");
        }
        let is_declined = self.declined_for().is_some();
        if self.channel == Channel::Webhook && (is_declined || first.is_declined()) {
            return if is_declined == first.is_declined() { Likeness::Same } else { Likeness::Overruled };
        }
        if is_declined && !first.is_declined() {
            return Likeness::Overruled;
        }
        let is_stated = self.decision.is_some() || self.forced;
        let is_same_name = self.detail.alias.is_some() && self.detail.alias == first.detail.alias;
        // A later event of a chain takes its group and its merchant from the earlier ones.
        let is_first_of_chain = first.detail.preceding.is_none();
        let is_other_group = self.is_cash != first.is_cash && (self.is_cash || is_first_of_chain);
        let is_other_type = self.entry_type != first.entry_type && !first.is_named(self.entry_type);
        let amounts = [Some(first.amount), first.detail.request_amount];
        let is_other_amount =
            [self.amount, self.detail.request_amount].iter().any(|it| it.is_some() && !amounts.contains(it));
        let is_foreign =
            |detail: &CardDetail| detail.original_currency.as_ref().map(OriginalCurrency::is_foreign);
        let lacks_foreign_fee = self.channel == Channel::Webhook
            && first.entry_type.is_clearing()
            && is_foreign(&self.detail) == Some(true)
            && is_foreign(&first.detail) != Some(true);
        let facts = [
            ("state", is_stated && is_declined != first.is_declined()),
            ("type", (is_other_type || is_other_group) && !is_same_name),
            ("amount", is_other_amount),
            ("currency_conversion", lacks_foreign_fee),
        ];
        // A first event that was not dated counts from when it was learned, which says nothing of its time.
        let first_day = (first.impact_at != first.created_at).then(|| first.impact_at.day_in(zone));
        let merchant = |detail: &CardDetail| {
            Some(detail.merchant.as_ref()?.name.as_ref()?.as_str().trim().to_lowercase())
        };
        // Files pad names, and cut them short.
        let is_other_merchant = merchant(&self.detail)
            .zip(merchant(&first.detail))
            .is_some_and(|(one, other)| !one.starts_with(&other) && !other.starts_with(&one));
        let descriptions = [
            ("card_token", differ(self.card_token.as_ref(), Some(&first.card_token))),
            (super::PRECEDING, differ(self.follows(), first.detail.preceding.as_ref())),
            ("impact_time", differ(self.impact_at.map(|at| at.day_in(zone)), first_day)),
            ("currency_conversion", differ(is_foreign(&self.detail), is_foreign(&first.detail))),
            ("card_acceptor", is_first_of_chain && is_other_merchant),
        ];
        // A processor tidies its descriptions between a request and its webhook.
        let checked = facts.into_iter().chain(descriptions.into_iter().filter(|_| self.channel.is_direct()));
        let contradicted = checked.filter(|(_, differs)| *differs).map(|(field, _)| field).next();
        contradicted.map_or(Likeness::Same, Likeness::Differs)
    }
}

impl Transaction {
    /// Whether it was sent under the name of this type, though it was posted as another.
    fn is_named(&self, entry_type: EntryType) -> bool {
        self.detail.alias.as_ref().is_some_and(|alias| alias.as_str() == entry_type.to_string())
    }
}
