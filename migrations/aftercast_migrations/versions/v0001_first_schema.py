"""The first schema."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _columns(kind: Any, *names: str, nullable: bool = False) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=nullable) for name in names]


def _product_table(name: str, key: tuple[str, ...], *columns: sa.Column[Any]) -> None:
    product = sa.Column(
        "product", sa.Text, sa.ForeignKey("products.name", ondelete="CASCADE"), nullable=False
    )
    op.create_table(name, product, *columns, *([sa.PrimaryKeyConstraint(*key)] if key else []))


def upgrade() -> None:
    op.create_table(
        "products",
        sa.Column("name", sa.Text, primary_key=True),
        *_columns(sa.Text, "variable", "unit"),
        *_columns(sa.Integer, "active_version", nullable=True),
        *_columns(sa.BigInteger, "revision"),
        *_columns(sa.BigInteger, "latest_init_time", nullable=True),
        *_columns(sa.JSON, "issued"),
    )
    _product_table(
        "model_versions",
        ("product", "version"),
        *_columns(sa.Integer, "version"),
        *_columns(sa.BigInteger, "created_at", "size_bytes"),
        *_columns(sa.JSON, "manifest"),
        *_columns(sa.Text, "checksum"),
        *_columns(sa.LargeBinary, "artefact"),
    )
    _product_table(
        "promotions",
        ("id",),
        *_columns(sa.Integer, "id", "version"),
        *_columns(sa.BigInteger, "promoted_at"),
        *_columns(sa.Boolean, "rolled_back"),
    )
    _product_table(
        "emos_coefficients",
        (),
        *_columns(sa.Integer, "version"),
        *_columns(sa.Text, "role"),
        *_columns(sa.Text, "station", nullable=True),
        *_columns(sa.Double, "lead_hours", nullable=True),
        *_columns(sa.Integer, "run_hour", "season", nullable=True),
        *_columns(sa.Text, "family", "scale_link", "unit"),
        *(
            sa.Column(name, sa.Double, nullable=name not in "ac")
            for name in ("a", "b", "c", "d", "shape")
        ),
        *_columns(sa.JSON, "terms", nullable=True),
        *_columns(sa.Integer, "training_cases"),
    )
    _product_table(
        "runs",
        ("product", "init_time"),
        *_columns(sa.BigInteger, "init_time", "first_valid_time", "last_valid_time", "received_at"),
    )
    _product_table(
        "forecasts",
        ("product", "init_time", "station"),
        *_columns(sa.BigInteger, "init_time"),
        *_columns(sa.Text, "station", "predictor_names"),
        *_columns(sa.LargeBinary, "site", "cases", "parameters", "members", "predictors"),
    )
    _product_table(
        "observations",
        ("product", "valid_time", "station"),
        *_columns(sa.BigInteger, "valid_time"),
        *_columns(sa.Text, "station"),
        *_columns(sa.Double, "value"),
    )
    _product_table(
        "days",
        ("product", "day"),
        *_columns(sa.Integer, "day"),
        *_columns(sa.BigInteger, "revision"),
    )
    _product_table(
        "digests",
        ("product", "name", "day"),
        *_columns(sa.Text, "name", "settings"),
        *_columns(sa.Integer, "day"),
        *_columns(sa.BigInteger, "revision"),
        *_columns(sa.LargeBinary, "payload"),
    )
    _product_table(
        "retrainings",
        ("id",),
        *_columns(sa.Integer, "id"),
        *_columns(sa.BigInteger, "decided_at"),
        *_columns(sa.JSON, "decision"),
    )
    op.create_table(
        "api_keys",
        sa.Column("key_hash", sa.Text, primary_key=True),
        *_columns(sa.Text, "name", "scope"),
        *_columns(sa.BigInteger, "created_at"),
        *_columns(sa.BigInteger, "revoked_at", nullable=True),
    )
    op.create_index("emos_coefficients_by_version", "emos_coefficients", ["product", "version"])
    op.create_index("runs_by_end", "runs", ["product", "last_valid_time"])
    op.create_index("observations_by_station", "observations", ["product", "station", "valid_time"])
    if op.get_bind().dialect.name == "postgresql":
        # Floats hardly compress, and trying costs more than writing them.
        for table, columns in {
            "forecasts": ("cases", "parameters", "members", "predictors"),
            "digests": ("payload",),
            "model_versions": ("artefact",),
        }.items():
            for column in columns:
                op.execute(f"ALTER TABLE {table} ALTER COLUMN {column} SET STORAGE EXTERNAL")
