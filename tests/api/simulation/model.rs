//! What the books must hold, in cents and whole days. It shares no code with the product.
//!
//! It does not compute interest: some accounts bear none, and on the others it is left out of the comparison
//! and checked by `revolve verify`. The rules' own tests have a second model of interest.

pub const LIMIT: i64 = 200_000;
pub const HOLD_DAYS: u64 = 7;
pub const INSTANT_CENTS: i64 = 5000;
pub const SHARE_CENTS: i64 = 1000;

#[derive(Default)]
pub struct Model {
    pub day: u64,
    pub cards: Vec<Card>,
    /// The cash accounts, of which the first is the firm's.
    pub holders: Vec<Holder>,
    pub pending: Vec<Transfer>,
}

#[derive(Default)]
pub struct Card {
    pub bears_interest: bool,
    /// The balance, leaving out interest and its corrections.
    pub balance: i64,
    /// The token, amount and day of each open authorization.
    pub authorizations: Vec<(String, i64, u64)>,
    /// The purchases that have not been disputed or adjusted.
    pub purchases: Vec<(String, i64)>,
    /// The ACH payments that can still be returned.
    pub payments: Vec<(String, i64)>,
}

#[derive(Default)]
pub struct Holder {
    pub id: String,
    /// The cash in cents, and then the number of whole shares.
    pub owns: [i64; 2],
}

#[derive(Clone, Copy)]
pub enum Recipient {
    Holder(usize),
    Card(usize),
}

pub struct Transfer {
    pub id: String,
    pub from: usize,
    pub to: Recipient,
    /// An index into [`Holder::owns`].
    pub asset: usize,
    pub units: i64,
}

impl Card {
    pub fn available(&self) -> i64 {
        (LIMIT - self.balance - self.authorizations.iter().map(|(_, cents, _)| cents).sum::<i64>()).max(0)
    }
}

impl Model {
    pub fn available(&self, holder: usize, asset: usize) -> i64 {
        let reserved =
            self.pending.iter().filter(|it| (it.from, it.asset) == (holder, asset)).map(|it| it.units);
        self.holders[holder].owns[asset] - reserved.sum::<i64>()
    }

    pub fn execute(&mut self, Transfer { from, to, asset, units, .. }: Transfer) {
        self.holders[from].owns[asset] -= units;
        match to {
            Recipient::Holder(to) => self.holders[to].owns[asset] += units,
            Recipient::Card(to) => self.cards[to].balance -= units,
        }
    }

    /// Lets time pass. `days` must be three or more, so that the end of a market day always passes.
    pub fn pass(&mut self, days: u64) {
        self.day += days;
        std::mem::take(&mut self.pending).into_iter().for_each(|transfer| self.execute(transfer));
        for card in &mut self.cards {
            card.authorizations.retain(|(.., day)| day + HOLD_DAYS > self.day);
        }
    }
}
