//! Finds a page of a ledger account's lines, and counts all that match.
//!
//! It goes through the roll-ups from the newest to the oldest. It opens one only if the page lies within it, or if its
//! sums cannot tell how many of its lines match.

use entity::movement::{self, Column};
use sea_orm::sea_query::{Asterisk, Expr, ExprTrait, Order, SelectStatement, WindowStatement};
use sea_orm::{ColumnTrait, Condition, EntityTrait, Iterable, QueryFilter, QuerySelect, QueryTrait};

use super::rollups::{Rollup, Stretch, Sum, Tree};
use super::{LedgerAccount, LineFilter};
use crate::store::driver::Row;
use crate::store::{Database, Result};
use crate::values::clock::Timestamp;
use crate::values::money::Money;

const RECORDED_ORDER: [Column; 4] = [Column::CommitNumber, Column::AccountId, Column::Sequence, Column::Leg];

/// Amounts are scattered through the history, so opening a roll-up seldom settles a filter on them. Up to this level,
/// which is about 65,000 movements, one statement counts instead.
const COUNTED_LEVEL_MAX: i64 = 2;

pub struct Line {
    pub movement: movement::Model,
    /// The ledger account's debits less its credits after this line, in cents.
    pub net: i64,
}

pub struct Search<'a> {
    connection: &'a Database,
    account: LedgerAccount,
    /// The name of the ledger account.
    name: String,
    filter: &'a LineFilter,
    /// The key, as a [`Stretch`] has it, of the one movement that the filter names.
    key: Option<i64>,
    offset: u64,
    count: u64,
    lines: Vec<Line>,
    /// How many lines have matched so far.
    total: i64,
}

/// How many of the lines in a [`Sum`] pass one part of a filter.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Passing {
    None,
    Unknown,
    All,
}

impl Passing {
    fn all_if(passes: bool) -> Self {
        if passes { Self::All } else { Self::None }
    }

    /// For values that lie from `least` to `most`, and inclusive bounds on them.
    fn within(least: i64, most: i64, from: Option<i64>, through: Option<i64>) -> Self {
        let wanted = from.unwrap_or(i64::MIN)..=through.unwrap_or(i64::MAX);
        if wanted.is_empty() || most < *wanted.start() || least > *wanted.end() {
            Self::None
        } else if wanted.contains(&least) && wanted.contains(&most) {
            Self::All
        } else {
            Self::Unknown
        }
    }
}

impl<'a> Search<'a> {
    pub fn new(
        connection: &'a Database,
        account: LedgerAccount,
        filter: &'a LineFilter,
        offset: u64,
        count: u64,
    ) -> Self {
        let name = account.ledger.to_string();
        Self { connection, account, name, filter, key: None, offset, count, lines: Vec::new(), total: 0 }
    }

    /// Gives the page, newest first, and how many lines match in all. What is not rolled up counts only up to
    /// `last_key`.
    pub async fn run(mut self, last_key: i64) -> Result<(Vec<Line>, i64)> {
        if self.filter.movement.is_some() {
            let Some(named) = self.connection.one(movement::Entity::find().filter(self.wanted())).await?
            else {
                return Ok((Vec::new(), 0));
            };
            self.key = Some(if self.account.holder.is_some() { named.sequence } else { named.commit_number });
        }
        let tree = Tree::load(self.connection, self.account.holder).await?;
        let rest = Stretch { last: last_key, ..tree.rest() };
        let mut waiting = Vec::new();
        let rolled_up = self.stack(&mut waiting, tree.roots, 0);
        if self.key.is_none_or(|key| rest.contains(key)) {
            self.read(rest, rolled_up).await?;
        }
        while let Some((rollup, opening)) = waiting.pop() {
            if let Some(matches) = self.matches(&rollup).await?.filter(|matches| !self.is_on_page(*matches)) {
                self.total += matches;
            } else if let Some(children) = rollup.children(self.connection).await? {
                self.stack(&mut waiting, children, opening);
            } else {
                self.read(rollup.stretch, opening).await?;
            }
        }
        Ok((self.lines, self.total))
    }

    /// Stacks consecutive roll-ups, each with the net before it. Gives the net after the last.
    fn stack(&self, waiting: &mut Vec<(Rollup, i64)>, rollups: Vec<Rollup>, opening: i64) -> i64 {
        let mut net = opening;
        for rollup in rollups {
            let debits: i64 =
                rollup.sums.iter().filter(|sum| sum.debit == self.name).map(|sum| sum.cents).sum();
            let credits: i64 =
                rollup.sums.iter().filter(|sum| sum.credit == self.name).map(|sum| sum.cents).sum();
            waiting.push((rollup, net));
            net += debits - credits;
        }
        net
    }

    /// How many more matching lines come before the page.
    fn to_skip(&self) -> u64 {
        self.offset.saturating_sub(self.total.unsigned_abs())
    }

    fn room(&self) -> u64 {
        self.count - self.lines.len() as u64
    }

    /// Whether any of the next `matches` lines belongs on the page.
    fn is_on_page(&self, matches: i64) -> bool {
        self.room() > 0 && matches.unsigned_abs() > self.to_skip()
    }

    /// How many of a roll-up's lines match, or `None` if it is best opened to find out.
    async fn matches(&self, rollup: &Rollup) -> Result<Option<i64>> {
        if let Some(key) = self.key {
            return Ok((!rollup.stretch.contains(key)).then_some(0));
        }
        let known = rollup.sums.iter().map(|sum| match self.passing(sum) {
            Passing::None => Some(0),
            Passing::Unknown => None,
            Passing::All => Some(sum.count),
        });
        let has_amounts = self.filter.least.is_some() || self.filter.most.is_some();
        let counted_level_max = if has_amounts { COUNTED_LEVEL_MAX } else { 0 };
        match known.sum::<Option<i64>>() {
            None if rollup.level <= counted_level_max => self.count_within(rollup.stretch).await.map(Some),
            known => Ok(known),
        }
    }

    /// This says of a sum what [`Self::wanted`] says of a movement.
    fn passing(&self, sum: &Sum) -> Passing {
        let LineFilter { booked, least, most, is_debit, journal, .. } = self.filter;
        let is_own_side = match is_debit {
            Some(true) => sum.debit == self.name,
            Some(false) => sum.credit == self.name,
            None => sum.debit == self.name || sum.credit == self.name,
        };
        let is_in_journal =
            journal.as_ref().is_none_or(|name| name.as_str().to_ascii_lowercase() == sum.journal);
        let [from, through] = [booked.from, booked.through].map(|instant| instant.map(Timestamp::micros));
        let [least, most] = [least, most].map(|amount| amount.map(Money::cents));
        let by_time = Passing::within(sum.earliest_at, sum.latest_at, from, through);
        let by_amount = Passing::within(sum.least_cents, sum.most_cents, least, most);
        Ord::min(Passing::all_if(is_own_side && is_in_journal), Ord::min(by_time, by_amount))
    }

    /// The filter, as a condition on movements.
    fn wanted(&self) -> Condition {
        let LineFilter { booked, least, most, is_debit, journal, movement } = self.filter;
        let side = is_debit.map(|is_debit| if is_debit { Column::Debit } else { Column::Credit });
        Condition::all()
            .add(booked.on(Column::BookedAt))
            .add_option(least.map(|least| Column::Amount.gte(least.cents())))
            .add_option(most.map(|most| Column::Amount.lte(most.cents())))
            .add_option(side.map(|side| side.eq(&self.name)))
            .add_option(journal.as_ref().map(|name| Column::Journal.eq(name.as_str().to_ascii_lowercase())))
            .add_option(movement.map(|(id, sequence, leg)| {
                Column::AccountId
                    .eq(id.0)
                    .and(Column::Sequence.eq(sequence))
                    .and(Column::Leg.eq(i64::from(leg)))
            }))
    }

    /// The ledger account's movements within a stretch.
    fn own(&self, stretch: Stretch) -> Condition {
        stretch.condition().add(Column::Debit.eq(&self.name).or(Column::Credit.eq(&self.name)))
    }

    async fn count_within(&self, stretch: Stretch) -> Result<i64> {
        let matching = movement::Entity::find().filter(self.own(stretch)).filter(self.wanted());
        let count = matching.select_only().expr(Expr::col(Asterisk).count());
        self.connection.query(count.as_query()).await?.only(Row::take)
    }

    /// Counts the matching lines of a stretch, and adds those that belong on the page. `opening` is the net before it.
    async fn read(&mut self, stretch: Stretch, opening: i64) -> Result<()> {
        // The running balances are summed before the filter applies.
        let signed = Expr::case(Column::Debit.eq(&self.name), Expr::col(Column::Amount))
            .finally(Expr::val(0).sub(Expr::col(Column::Amount)));
        let mut window = WindowStatement::new();
        for column in RECORDED_ORDER {
            window.order_by(column, Order::Asc);
        }
        let summed = SelectStatement::new()
            .column(Asterisk)
            .expr_window_as(Expr::Case(Box::new(signed)).sum(), window, "net")
            .from(movement::Entity)
            .cond_where(self.own(stretch))
            .take();
        let page = SelectStatement::new()
            .columns(Column::iter())
            .expr_as(Expr::col("net").cast_as("BIGINT"), "running")
            .expr_window_as(Expr::col(Asterisk).count(), WindowStatement::new(), "total")
            .from_subquery(summed, movement::Entity)
            .cond_where(self.wanted())
            .order_by_columns(RECORDED_ORDER.map(|column| (column, Order::Desc)))
            .limit(self.room())
            .offset(self.to_skip())
            .take();
        let read = |row: &mut Row| Ok((row.model()?, row.take()?, row.take()?));
        let found: Vec<(movement::Model, i64, i64)> = self.connection.query(&page).await?.read(read)?;
        self.total += match found.first() {
            Some((.., matches)) => *matches,
            None if self.room() == 0 => self.count_within(stretch).await?,
            // No line was left after the skip. One that has been posted since must not count, or the page would shift.
            None => Ord::min(self.count_within(stretch).await?, self.to_skip().cast_signed()),
        };
        self.lines.extend(found.into_iter().map(|(movement, net, _)| Line { movement, net: opening + net }));
        Ok(())
    }
}
