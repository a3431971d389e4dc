"""The Alembic environment and the revisions of Aftercast's database schema."""
