//! The routes that a card processor calls, and the exceptions that they leave.

use super::http::route::Route;

pub fn routes() -> Vec<Route> {
    Vec::new()
}
