//! A change to cash or a position. Rows are only ever added.

use sea_orm::entity::prelude::*;

use crate::enums::LineSource;

crate::table! {
    #[derive(Clone, Debug, Default, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "lines")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub account_id: i64,
        #[sea_orm(primary_key, auto_increment = false)]
        pub sequence: i64,
        pub source: LineSource,
        pub token: String,
        pub symbol: Option<String>,
        pub change: i64,
        pub description: String,
        pub hash: Vec<u8>,
    }
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    #[sea_orm(
        belongs_to = "super::cash_account::Entity",
        from = "Column::AccountId",
        to = "super::cash_account::Column::Id"
    )]
    CashAccount,
    #[sea_orm(has_many = "super::movement::Entity")]
    Movements,
}

impl Related<super::cash_account::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::CashAccount.def()
    }
}

impl Related<super::movement::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::Movements.def()
    }
}

impl ActiveModelBehavior for ActiveModel {}
