//! A balance by day, as SVG. Only the shapes are stretched to the window, so the text keeps its size.

use chrono::NaiveDate;
use maud::{Markup, html};

use super::page::day;
use crate::values::money::Money;

/// The space above the plot, in pixels.
const TOP: i64 = 10;
/// The height of the plot, in pixels.
const HEIGHT: i64 = 160;
const GRID_STEPS: i64 = 4;

pub struct Point {
    pub day: NaiveDate,
    pub balance: Money,
    /// The part of the balance that bore interest.
    pub part: Money,
    pub paid: Money,
    pub starts_cycle: bool,
}

/// The least of 1, 2 and 5 times a power of ten dollars that covers `cents` in the grid's steps.
fn round_step(cents: i64) -> i64 {
    let mut steps = (2..17).flat_map(|power| [1, 2, 5].map(|first| first * 10_i64.pow(power)));
    steps.find(|step| step * GRID_STEPS >= cents).unwrap_or(cents)
}

pub fn draw(points: &[Point]) -> Markup {
    let Some((first, last)) = points.first().zip(points.last()) else { return html! {} };
    let cents = || points.iter().flat_map(|it| [it.balance.cents(), it.part.cents()]).chain([0]);
    let least = cents().min().unwrap_or(0);
    let most = cents().max().unwrap_or(0);
    let step = round_step(most - least);
    let floor = least.div_euclid(step);
    let ceiling = (most + step - 1).div_euclid(step).max(1);
    let y = |amount: Money| TOP + HEIGHT * (ceiling * step - amount.cents()) / ((ceiling - floor) * step);
    let x = |half_days: usize| {
        let hundredths = 5000 * half_days / points.len();
        format!("{}.{:02}%", hundredths / 100, hundredths % 100)
    };
    let steps =
        |of: fn(&Point) -> Money| points.iter().map(|it| format!("V{}h1", y(of(it)))).collect::<String>();
    let area = |of| format!("M0 {0}{1}V{0}Z", y(Money::ZERO), steps(of));
    let has_part = points.iter().any(|it| !it.part.is_zero());
    let has_payments = points.iter().any(|it| it.paid.is_positive());
    let from = first.balance.in_dollars();
    let to = last.balance.in_dollars();
    let summary = format!("The balance went from {from} on {} to {to} on {}.", day(first.day), day(last.day));
    html! {
        svg.chart role="img" aria-label=(summary) height=(TOP + HEIGHT + 24) {
            svg viewBox={ "0 0 " (points.len()) " " (TOP + HEIGHT + 24) } preserveAspectRatio="none" {
                path.area d=(area(|it| it.balance)) {}
                path.part d=(area(|it| it.part)) {}
                path.line d={ "M0 " (y(first.balance)) (steps(|it| it.balance)) } {}
            }
            @for level in (floor..=ceiling).map(|count| Money::from_cents(count * step)) {
                line.grid x1="0" x2="100%" y1=(y(level)) y2=(y(level)) {}
                text x="-8" y=(y(level) + 4) text-anchor="end" { (level.in_dollars().trim_end_matches(".00")) }
            }
            @for (at, point) in points.iter().enumerate() {
                @if point.starts_cycle && at > 0 { line.cycle x1=(x(2 * at)) x2=(x(2 * at)) y1=(TOP) y2=(TOP + HEIGHT) {} }
                rect.day x=(x(2 * at)) y=(TOP) width=(x(2)) height=(HEIGHT) {
                    title { (day(point.day)) ": " (point.balance.in_dollars()) }
                }
                @if point.paid.is_positive() {
                    circle.payment cx=(x(2 * at)) cy=(y(point.balance)) r="5" {
                        title { (day(point.day)) ": paid " (point.paid.in_dollars()) }
                    }
                }
            }
            text x="0" y=(TOP + HEIGHT + 18) { (day(first.day)) }
            text x="100%" y=(TOP + HEIGHT + 18) text-anchor="end" { (day(last.day)) }
        }
        ul.legend {
            li.of-balance { "Balance" }
            @if has_part { li.of-part { "Bore interest" } }
            @if has_payments { li.of-payment { "Payment" } }
            @if points[1..].iter().any(|it| it.starts_cycle) { li.of-cycle { "New cycle" } }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_grid_is_round_and_spans_a_credit_balance_too() {
        let point = |cents| Point {
            day: NaiveDate::MIN,
            balance: Money::from_cents(cents),
            part: Money::ZERO,
            paid: Money::ZERO,
            starts_cycle: false,
        };
        let chart = draw(&[point(-12_345), point(145_000)]).0;
        assert!(
            ["-$500", "$0", "$1,500"].iter().all(|label| chart.contains(&format!(">{label}<"))),
            "{chart}"
        );
        assert!(draw(&[point(0)]).0.contains(">$1<"));
    }
}
