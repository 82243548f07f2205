//! A change to cash or a position. Rows are only ever added.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, Default, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "lines")]
pub struct Model {
    #[sea_orm(primary_key, auto_increment = false)]
    pub account_id: i64,
    #[sea_orm(primary_key, auto_increment = false)]
    pub sequence: i64,
    pub source: String,
    pub token: String,
    pub symbol: Option<String>,
    pub change: i64,
    pub description: String,
    pub hash: Vec<u8>,
}

crate::plain_table!();
