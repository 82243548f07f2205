//! An event, written in the commit that caused it.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, Default, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "outbox")]
pub struct Model {
    #[sea_orm(primary_key, auto_increment = false)]
    pub position: i64,
    pub account_id: i64,
    pub kind: String,
    pub token: String,
    pub status_change: Option<String>,
    pub created_at: i64,
    pub logged_at: i64,
}

crate::plain_table!();
