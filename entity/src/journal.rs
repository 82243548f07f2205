//! A transfer between accounts, as it is now.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, Default, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "journals")]
pub struct Model {
    #[sea_orm(primary_key, auto_increment = false)]
    pub token: String,
    pub number: i64,
    pub entry_type: String,
    pub status: String,
    pub from_id: i64,
    pub to_id: i64,
    pub due_at: Option<i64>,
    pub created_at: i64,
    pub body: String,
}

crate::plain_table!();
