from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from aftercast.errors import ConflictError, InputError
from aftercast.store import registry, tables
from aftercast.store.database import SCHEMA_REVISION, Database


def test_the_migrations_build_the_schema_that_the_code_uses(database):
    assert database.schema_revision() == SCHEMA_REVISION
    with database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []


def test_a_database_from_a_newer_release_is_left_alone(database):
    with database.writing() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(ConflictError, match="newer release"):
        Database.open()


def test_coefficients_are_rows(database, add_model, emos):
    add_model(emos)
    query = (
        "SELECT a, b, c, d, unit FROM emos_coefficients WHERE station = 'S002' AND lead_hours = 24"
    )
    with database.reading() as connection:
        (row,) = connection.execute(text(query))
    expected = next(c for c in emos.coefficients() if (c.station, c.lead_hours) == ("S002", 24))
    assert list(row) == [*expected.terms.values(), "m/s"]


def test_versions_stored_at_once_get_distinct_numbers(add_model, emos):
    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(add_model, [emos] * 4)) == [1, 2, 3, 4]


def test_a_failed_transaction_stores_nothing(database, emos):
    with pytest.raises(KeyError), database.writing() as connection:
        registry.add(connection, "gust", emos, promote=True)
        raise KeyError
    with database.reading() as connection:
        assert connection.scalar(text("SELECT count(*) FROM model_versions")) == 0


def test_a_bad_url_is_refused_without_its_password(monkeypatch):
    monkeypatch.setenv("AFTERCAST_DATABASE_URL", "mysql://me:hunter2@127.0.0.1/db")
    with pytest.raises(InputError, match="must be postgresql") as error:
        Database()
    assert "hunter2" not in str(error.value)
