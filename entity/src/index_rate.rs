//! A value of a public index, such as the prime rate. Rows are only ever added.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, Default, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "index_rates")]
pub struct Model {
    #[sea_orm(primary_key, auto_increment = false)]
    pub name: String,
    #[sea_orm(primary_key, auto_increment = false)]
    pub effective_at: i64,
    pub value: String,
    pub recorded_at: i64,
}

crate::plain_table!();
