//! The one row that describes the database as a whole: its sandbox clock, last account id and signing secret.

use sea_orm::entity::prelude::*;

crate::table! {
    #[derive(Clone, Debug, Default, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "installation")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i64,
        pub sandbox_clock: Option<i64>,
        pub last_account_id: i64,
        pub signing_secret: String,
    }
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {}

impl ActiveModelBehavior for ActiveModel {}
