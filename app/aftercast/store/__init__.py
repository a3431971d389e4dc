"""All that Aftercast keeps, in PostgreSQL or embedded SQLite."""
