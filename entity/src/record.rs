//! A card, authorization, payment or other thing that an account owns.

use sea_orm::entity::prelude::*;

use crate::names::{RecordKind, RecordStatus};

crate::table! {
    #[derive(Clone, Debug, Default, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "records")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub account_id: i64,
        #[sea_orm(primary_key, auto_increment = false)]
        pub kind: RecordKind,
        #[sea_orm(primary_key, auto_increment = false)]
        pub token: String,
        pub ordinal: i64,
        pub status: Option<RecordStatus>,
        pub tag: Option<String>,
        pub due_at: Option<i64>,
        pub created_at: i64,
        pub updated_at: i64,
        pub body: String,
    }
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    #[sea_orm(
        belongs_to = "super::account::Entity",
        from = "Column::AccountId",
        to = "super::account::Column::Id"
    )]
    Account,
}

impl Related<super::account::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::Account.def()
    }
}

impl ActiveModelBehavior for ActiveModel {}
