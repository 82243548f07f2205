//! A request that changed something, and the API key that made it. Rows are only ever added.

use sea_orm::entity::prelude::*;

crate::table! {
    #[derive(Clone, Debug, Default, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "writes")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub created_at: i64,
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: i64,
        pub key_id: String,
        pub request: String,
        pub token: Option<String>,
    }
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    /// The key that the settings give has no row.
    #[sea_orm(
        belongs_to = "super::api_key::Entity",
        from = "Column::KeyId",
        to = "super::api_key::Column::Id"
    )]
    ApiKey,
}

impl Related<super::api_key::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::ApiKey.def()
    }
}

impl ActiveModelBehavior for ActiveModel {}
