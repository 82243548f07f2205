//! The statement that a cardholder gets.

mod pages;

use anyhow::{Result, ensure};
use chrono::NaiveDate;

use self::pages::{ACCENT, INK, LEFT, MUTED, Pages, RIGHT, RULE, SHADE, Style};
use super::Issuer;
use super::export::each_entry;
use crate::credit::billing::repayment::{AtMinimum, Estimates, Plan};
use crate::credit::model::account::Account;
use crate::credit::model::entry::Entry;
use crate::credit::model::statement::SummaryLine;
use crate::credit::model::statement::{Statement, YearToDate};
use crate::limits::PDF_ENTRIES_MAX;
use crate::store::{EntryFilter, Store};
use crate::values::decimal::Exact;
use crate::values::money::Money;

const BODY: Style = Style { size: 9, is_bold: false, color: INK };
const STRONG: Style = Style { is_bold: true, ..BODY };
const SMALL: Style = Style { size: 8, color: MUTED, ..BODY };
const HEADING: Style = Style { size: 11, color: ACCENT, ..STRONG };
const TITLE: Style = Style { size: 18, ..HEADING };
const LINE: i16 = 14;
const SUMMARY: (i16, i16) = (LEFT, 264);
const PAYMENT_BOX: (i16, i16) = (300, RIGHT - 12);
const WHOLE: (i16, i16) = (LEFT, RIGHT);
const DESCRIPTION: (i16, i16) = (LEFT + 66, RIGHT - 150);

#[derive(Debug, thiserror::Error)]
#[error("a statement of more than {PDF_ENTRIES_MAX} entries cannot be a PDF; export it as CSV")]
pub struct TooLong;

struct Layout<'a> {
    pages: Pages,
    account: &'a Account,
    statement: &'a Statement,
}

pub async fn statement(
    store: &Store,
    issuer: &Issuer,
    account: Account,
    statement: Statement,
) -> Result<Vec<u8>> {
    let filter = EntryFilter { sequences: Some(statement.sequences()), ..EntryFilter::default() };
    let mut entries = Vec::new();
    each_entry(store, &account, &filter, |entry| {
        entries.extend((!entry.balance_impact.is_zero()).then_some(entry));
        ensure!(entries.len() <= PDF_ENTRIES_MAX, TooLong);
        Ok(())
    })
    .await?;
    entries.sort_by_key(|entry| entry.impact_at);
    let issuer = issuer.clone();
    tokio::task::spawn_blocking(move || {
        Layout { pages: Pages::new(), account: &account, statement: &statement }.render(&issuer, &entries)
    })
    .await?
}

fn long_date(day: NaiveDate) -> String {
    day.format("%B %-d, %Y").to_string()
}

fn duration(plan: Plan) -> String {
    plan.years().map_or_else(
        || format!("{} month{}", plan.months, if plan.months == 1 { "" } else { "s" }),
        |years| format!("{years} years"),
    )
}

impl Layout<'_> {
    fn render(mut self, issuer: &Issuer, entries: &[Entry]) -> Result<Vec<u8>> {
        self.masthead(issuer);
        let top = self.pages.y;
        self.summary();
        let summary_ends = std::mem::replace(&mut self.pages.y, top);
        self.payment_box();
        self.pages.y = self.pages.y.max(summary_ends) + 8;

        let totals = self.statement.totals;
        let sections: [(_, _, &[_]); 3] = [
            ("Transactions", None, &[SummaryLine::Purchases, SummaryLine::Payments, SummaryLine::Credits]),
            ("Fees", Some(("Total fees for this period", totals.fees)), &[SummaryLine::Fees]),
            (
                "Interest charged",
                Some(("Total interest for this period", totals.interest)),
                &[SummaryLine::Interest],
            ),
        ];
        for (title, total, lines) in sections {
            let statement = self.statement;
            self.entries(
                title,
                entries.iter().filter(|entry| lines.contains(&statement.line_of(entry))),
                total,
            );
        }
        self.year_to_date();
        self.interest_calculation();
        let closed = long_date(self.statement.cycle.last_day);
        let token = &self.account.token;
        self.pages.finish(format!("Statement of {closed}"), SMALL, |number, count| {
            [format!("Account {token}  ·  {closed}"), format!("Page {number} of {count}")]
        })
    }

    fn masthead(&mut self, issuer: &Issuer) {
        let pages = &mut self.pages;
        let cycle = self.statement.cycle;
        pages.y += 8;
        let top = pages.y;
        pages.paragraph((LEFT, 320), TITLE, issuer.name.as_str());
        pages.y -= 6;
        issuer.address.iter().for_each(|line| pages.paragraph((LEFT, 320), SMALL, line.as_str()));
        let address_ends = std::mem::replace(&mut pages.y, top);
        pages.right(RIGHT, HEADING, "Credit card statement");
        let name = self.account.profile.labels.name.iter().flat_map(|name| BODY.wrap(name.as_str(), 230));
        for line in [
            format!("{} to {}", long_date(cycle.first_day), long_date(cycle.last_day)),
            format!("Account {}", self.account.token),
        ]
        .into_iter()
        .chain(name)
        {
            pages.y += LINE;
            pages.right(RIGHT, BODY, &line);
        }
        pages.y = pages.y.max(address_ends - LINE) + 14;
        pages.fill([LEFT, pages.y, RIGHT, pages.y + 2], ACCENT);
        pages.y += 32;
    }

    fn heading(&mut self, x: i16, title: &str) {
        self.pages.text(x, HEADING, title);
        self.pages.y += LINE + 4;
    }

    fn figure(&mut self, (left, right): (i16, i16), style: Style, label: &str, value: &str) {
        self.pages.text(left, style, label);
        self.pages.right(right, style, value);
        self.pages.y += LINE;
    }

    fn rule(&mut self, (left, right): (i16, i16)) {
        self.pages.fill([left, self.pages.y - 9, right, self.pages.y - 8], RULE);
        self.pages.y += 4;
    }

    fn summary(&mut self) {
        let it = self.statement;
        let totals = self.statement.totals;
        self.heading(LEFT, "Account summary");
        self.figure(SUMMARY, BODY, "Previous balance", &it.opening_balance.in_dollars());
        let changes = [
            ("Payments", -totals.payments),
            ("Other credits", -totals.credits),
            ("Purchases and advances", totals.purchases),
            ("Fees charged", totals.fees),
            ("Interest charged", totals.interest),
        ];
        for (label, amount) in changes {
            self.figure(
                SUMMARY,
                BODY,
                label,
                &format!("{}{}", if amount.is_positive() { "+" } else { "" }, amount.in_dollars()),
            );
        }
        self.rule(SUMMARY);
        self.figure(SUMMARY, STRONG, "New balance", &it.closing_balance.in_dollars());
        self.pages.y += 10;
        self.figure(SUMMARY, BODY, "Credit limit", &it.credit_limit.in_dollars());
        self.figure(SUMMARY, BODY, "Available credit", &it.available_credit.in_dollars());
        self.figure(SUMMARY, BODY, "Days in billing cycle", &it.cycle.day_count().to_string());
    }

    fn payment_box(&mut self) {
        let it = self.statement;
        let top = self.pages.y - 20;
        self.heading(PAYMENT_BOX.0, "Payment information");
        self.figure(PAYMENT_BOX, STRONG, "New balance", &it.closing_balance.in_dollars());
        self.figure(PAYMENT_BOX, STRONG, "Minimum payment due", &it.minimum_payment.in_dollars());
        if it.past_due.is_positive() {
            self.figure(PAYMENT_BOX, BODY, "Of which past due", &it.past_due.in_dollars());
        }
        self.figure(
            PAYMENT_BOX,
            STRONG,
            "Payment due date",
            &long_date(it.due_at.day_in(self.account.zone())),
        );
        match Estimates::of(it) {
            Some(estimates) => self.warnings(&estimates),
            None => self.note("No payment is due", "You owe nothing on this statement."),
        }
        self.pages.fill([PAYMENT_BOX.0 - 12, top, RIGHT, self.pages.y], SHADE);
        self.pages.y += LINE;
    }

    fn note(&mut self, title: &str, text: &str) {
        self.pages.y += 5;
        self.pages.paragraph(PAYMENT_BOX, Style { size: 8, ..STRONG }, title);
        self.pages.paragraph(PAYMENT_BOX, Style { color: INK, ..SMALL }, text);
    }

    fn warnings(&mut self, estimates: &Estimates) {
        if let Some(fee) = self.statement.late_fee.filter(|fee| fee.is_positive()) {
            self.note("Late payment warning", &format!("If your minimum payment does not reach us by the due date, you may be charged a late fee of up to {}.", fee.in_dollars()));
        }
        let outcome = match estimates.at_minimum {
            AtMinimum::Repaid(plan) => format!(
                "you would pay off this balance in about {}, and pay {} in all.",
                duration(plan),
                plan.total_paid.in_dollars()
            ),
            AtMinimum::NeverShrinks | AtMinimum::NotInALifetime => {
                "we estimate that you would never pay off this balance.".to_owned()
            }
        };
        self.note("Minimum payment warning", &format!("Paying only the minimum costs more interest and takes longer. With no new charges and only minimum payments, {outcome}"));
        if let Some((payment, plan)) = estimates.three_years {
            let saving = estimates
                .saving()
                .map(|saving| format!(", which saves {}", saving.in_dollars()))
                .unwrap_or_default();
            self.note(
                "To pay it off in 3 years",
                &format!(
                    "Pay {} a month. You would pay {} in all{saving}.",
                    payment.in_dollars(),
                    plan.total_paid.in_dollars()
                ),
            );
        }
    }

    fn entries<'e>(
        &mut self,
        title: &str,
        entries: impl Iterator<Item = &'e Entry>,
        total: Option<(&str, Money)>,
    ) {
        let mut entries = entries.peekable();
        self.pages.make_room(5 * LINE);
        self.heading(LEFT, title);
        match (entries.peek(), total) {
            (Some(_), _) => self.column_names(),
            (None, None) => self.figure(WHOLE, SMALL, "None in this period.", ""),
            (None, Some(_)) => {}
        }
        for entry in entries {
            let lines = BODY.wrap(entry.memo.as_str(), DESCRIPTION.1 - DESCRIPTION.0);
            if self.pages.make_room(lines.iter().skip(1).map(|_| LINE).sum()) {
                self.heading(LEFT, &format!("{title}, continued"));
                self.column_names();
            }
            self.pages.text(LEFT, BODY, &entry.impact_at.format_in(self.account.zone(), "%m/%d/%Y"));
            self.pages.text(DESCRIPTION.1 + 12, SMALL, &entry.id());
            self.pages.right(RIGHT, BODY, &entry.balance_impact.in_dollars());
            lines.iter().for_each(|line| self.figure(DESCRIPTION, BODY, line, ""));
        }
        if let Some((label, amount)) = total {
            self.pages.make_room(LINE);
            self.rule(WHOLE);
            self.figure(WHOLE, STRONG, label, &amount.in_dollars());
        }
        self.pages.y += LINE;
    }

    fn column_names(&mut self) {
        self.pages.text(DESCRIPTION.0, SMALL, "Description");
        self.pages.text(DESCRIPTION.1 + 12, SMALL, "Reference");
        self.figure(WHOLE, SMALL, "Date", "Amount");
        self.rule(WHOLE);
    }

    fn year_to_date(&mut self) {
        let YearToDate { year, fees, interest } = self.statement.year_to_date;
        self.pages.make_room(4 * LINE);
        self.heading(LEFT, &format!("{year} totals year to date"));
        self.figure(WHOLE, BODY, &format!("Total fees charged in {year}"), &fees.in_dollars());
        self.figure(WHOLE, BODY, &format!("Total interest charged in {year}"), &interest.in_dollars());
        self.pages.y += LINE;
    }

    fn interest_calculation(&mut self) {
        self.pages.make_room(8 * LINE);
        self.heading(LEFT, "Interest charge calculation");
        let row = |layout: &mut Self, style, [name, apr, balance, amount]: [&str; 4]| {
            layout.pages.make_room(0);
            layout.pages.right(310, style, apr);
            layout.pages.right(470, style, balance);
            layout.figure(WHOLE, style, name, amount);
        };
        row(
            self,
            SMALL,
            [
                "Type of balance",
                "Annual percentage rate",
                "Balance subject to interest rate",
                "Interest charge",
            ],
        );
        self.rule(WHOLE);
        for charge in &self.statement.charges {
            let name = format!(
                "{}{}",
                charge.slice.kind.name(),
                if charge.rate.promotional { " (promotional)" } else { "" }
            );
            let apr = format!("{}%", Exact::from(charge.rate.apr).0);
            let balance = charge.average_daily_balance(&self.statement.cycle).in_dollars();
            row(self, BODY, [&name, &apr, &balance, &charge.amount.in_dollars()]);
        }
        self.pages.y += 4;
        self.pages.paragraph(WHOLE, SMALL, "Interest is figured on the average daily balance, including new transactions, at the annual rate divided by 365.");
    }
}
