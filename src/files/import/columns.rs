//! The columns that an import reads, and the other names that people give them.

use std::sync::LazyLock;

use crate::credit::commands::card_event::{CardEvent, PRECEDING};
use crate::credit::commands::payment::RETRY_OF;
use crate::processor;

/// What the rows of a file are.
#[derive(Clone, Copy, PartialEq)]
pub enum Subject {
    /// Card events and payments.
    Events,
    Accounts,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Column {
    pub name: &'static str,
    pub shape: Shape,
}

/// What a column holds, which decides how it may be spelled.
#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Type,
    State,
    Currency,
    Amount,
    Rate,
    Count,
    Time,
    Day,
    Flag,
    Token,
    Text,
    /// One of a list of words.
    Choice,
    Object,
}

/// A row of Revolve's own export is known by these two.
pub const EXPORT_MARKS: [&str; 2] = ["balance_impact", "running_balance"];
const OF_EXPORTS: [(&str, Shape); 2] = [(EXPORT_MARKS[0], Shape::Text), ("group", Shape::Choice)];
/// A rejects file gives its reasons under this name. Anyone else's says there that the row failed.
pub const ERROR: &str = "error";
const OF_PAYMENTS: [(&str, Shape); 5] = [
    ("method", Shape::Choice),
    ("payment_source_token", Shape::Token),
    ("hold_days", Shape::Count),
    ("metadata", Shape::Text),
    (RETRY_OF, Shape::Token),
];
/// These fields of a card event change nothing in a payment.
const OF_CARD_EVENTS_ONLY: [&str; 7] = [
    PRECEDING,
    "original_transaction_token",
    "related_token",
    "final",
    "is_final_clearing",
    "multi_clearing_sequence_number",
    "multi_clearing_sequence_count",
];
const OF_ACCOUNTS: [(&str, Shape); 16] = [
    ("token", Shape::Token),
    ("user_token", Shape::Token),
    ("card_token", Shape::Token),
    ("name", Shape::Text),
    ("status", Shape::State),
    ("credit_product_token", Shape::Token),
    ("credit_limit", Shape::Amount),
    ("currency_code", Shape::Currency),
    ("apr", Shape::Rate),
    ("late_fee", Shape::Amount),
    ("billing_cycle_day", Shape::Count),
    ("payment_due_day", Shape::Count),
    ("time_zone", Shape::Choice),
    ("statement_balance", Shape::Amount),
    ("minimum_payment_due", Shape::Amount),
    ("revolving", Shape::Flag),
];
/// The other fields of the request that opens an account, which only a JSON row can have.
const OF_ACCOUNT_REQUESTS: [(&str, Shape); 7] = [
    ("description", Shape::Text),
    ("bundle_token", Shape::Token),
    ("external_offer_id", Shape::Text),
    ("apr_upper_limit", Shape::Rate),
    ("usages", Shape::Object),
    ("config", Shape::Object),
    ("migration", Shape::Object),
];

/// Each column's other names, in lower case and without separators.
///
/// `token` must never get one. A file with that name was imported under tokens made from its lines, and would
/// post again under its own.
const EVENT_ALIASES: &[(&str, &str)] = &[
    ("type", "transactiontype"),
    ("amount", "amountusd usdamount transactionamount"),
    ("impact_time", "date impactdate datetime timestamp transactiondate transactiontime transdate txndate"),
    ("memo", "description merchantname"),
    ("state", "status transactionstatus transactionstate"),
    ("currency", "ccy"),
    ("method", "paymentmethod"),
];
const ACCOUNT_ALIASES: &[(&str, &str)] = &[
    ("credit_limit", "limit creditline creditlimitusd"),
    ("apr", "purchaseapr"),
    ("status", "accountstatus"),
    ("currency_code", "currency ccy"),
];

static EVENT_COLUMNS: LazyLock<Vec<Column>> = LazyLock::new(|| {
    let of_cards = processor::FIELDS.iter().map(|field| (field.name, shape_of(field.name, field.shape)));
    of_cards
        .chain(OF_PAYMENTS)
        .chain(OF_EXPORTS)
        .chain([(ERROR, Shape::Text)])
        .map(|(name, shape)| Column { name, shape })
        .collect()
});
static ACCOUNT_COLUMNS: LazyLock<Vec<Column>> = LazyLock::new(|| {
    OF_ACCOUNTS.into_iter().chain(OF_ACCOUNT_REQUESTS).map(|(name, shape)| Column { name, shape }).collect()
});

fn shape_of(name: &str, shape: processor::Shape) -> Shape {
    match (shape, name) {
        (processor::Shape::Amount, _) => Shape::Amount,
        (processor::Shape::Time, _) => Shape::Time,
        (processor::Shape::Day, _) => Shape::Day,
        (processor::Shape::Flag, _) => Shape::Flag,
        (processor::Shape::Token, _) => Shape::Token,
        (processor::Shape::Object(_), _) => Shape::Object,
        (processor::Shape::Text, "type") => Shape::Type,
        (processor::Shape::Text, "state") => Shape::State,
        (processor::Shape::Text, "currency" | "currency_code") => Shape::Currency,
        (processor::Shape::Text, _) if name.starts_with("multi_clearing_sequence") => Shape::Count,
        (processor::Shape::Text, _) => Shape::Text,
    }
}

impl Subject {
    pub fn columns(self) -> &'static [Column] {
        match self {
            Self::Events => &EVENT_COLUMNS,
            Self::Accounts => &ACCOUNT_COLUMNS,
        }
    }

    pub fn column(self, name: &str) -> Option<Column> {
        self.columns().iter().copied().find(|column| column.name == name)
    }

    /// The columns by which a header is told from a title.
    pub fn main_columns(self) -> Vec<&'static str> {
        match self {
            Self::Events => vec![
                "type",
                "token",
                "card_token",
                "account_token",
                "amount",
                "impact_time",
                "memo",
                PRECEDING,
                "method",
                "payment_source_token",
                "currency_code",
                "final",
            ],
            Self::Accounts => OF_ACCOUNTS.map(|(name, _)| name).to_vec(),
        }
    }

    pub fn aliases(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Events => EVENT_ALIASES,
            Self::Accounts => ACCOUNT_ALIASES,
        }
    }

    /// Whether the name is one of Marqeta's that change nothing.
    pub fn passes_over(self, name: &str) -> bool {
        self == Self::Events && processor::is_passed_over(name) && !is_marqetas_only_as_object(name)
    }
}

/// Marqeta sends these as objects. With a plain value they are someone's own amount.
pub fn is_marqetas_only_as_object(name: &str) -> bool {
    ["fee", "fees"].contains(&name)
}

impl Column {
    /// Whether the column decides how much is posted, or when.
    pub fn is_decisive(self) -> bool {
        use Shape::*;
        matches!(self.shape, Amount | Rate | Time | Day | Currency | State)
    }

    pub fn is_only_of_exports(self) -> bool {
        OF_EXPORTS.contains(&(self.name, self.shape))
    }

    pub fn is_only_of_json(self) -> bool {
        OF_ACCOUNT_REQUESTS.contains(&(self.name, self.shape))
    }
}

/// Whether a column of events means anything to a payment, or else to a card event.
pub fn is_read_by(column: &str, is_payment: bool) -> bool {
    if is_payment {
        !OF_CARD_EVENTS_ONLY.contains(&column)
    } else {
        !OF_PAYMENTS.iter().any(|(name, _)| *name == column)
    }
}

pub fn is_payment_type(name: &str) -> bool {
    name.eq_ignore_ascii_case("account.payment")
}

pub fn is_event_type(name: &str) -> bool {
    CardEvent::named(&name.to_ascii_lowercase()).is_some()
}
