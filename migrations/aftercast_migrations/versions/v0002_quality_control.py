"""Quality control of observations and runs, and pinned models.

It only adds tables, and columns that may be null, so no large table is rewritten.
"""

import time
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_NEW_COLUMNS: dict[str, dict[str, Any]] = {
    "products": {
        "latest_whole_init_time": sa.BigInteger,
        "upcoming_runs": sa.JSON,
        "tolerance_seconds": sa.Integer,
        "pinned_by": sa.Text,
        "bounds": sa.JSON,
        "other_quantity": sa.Boolean,
        "period_seconds": sa.Integer,
        "height": sa.Float,
    },
    "runs": {"lead_seconds": sa.JSON, "answered": sa.Integer},
    "forecasts": {"answered": sa.Integer, "repeats": sa.BigInteger},
    "observations": {"newest_run": sa.BigInteger},
    "days": {"observed_revision": sa.BigInteger},
}
#: Of one case in `forecasts.cases`
_RECORD_BYTES = 32
#: How far a sender's clock may run ahead
_CLOCK_SECONDS = 3600


def _product_table(name: str, key: tuple[str, ...], **columns: Any) -> None:
    product = sa.ForeignKey("products.name", ondelete="CASCADE")
    op.create_table(
        name,
        sa.Column("product", sa.Text, product, nullable=False),
        *(sa.Column(column, kind, nullable=False) for column, kind in columns.items()),
        sa.PrimaryKeyConstraint(*key),
    )


def upgrade() -> None:
    for table, columns in _NEW_COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind))
    _product_table(
        "flags",
        ("product", "valid_time", "station"),
        valid_time=sa.BigInteger,
        station=sa.Text,
        reason=sa.Text,
    )
    _product_table(
        "audits",
        ("product", "block"),
        block=sa.Integer,
        observed_basis=sa.Text,
        basis=sa.Text,
        result=sa.JSON,
    )
    _product_table(
        "rulings",
        ("product", "number"),
        number=sa.Integer,
        station=sa.Text,
        start_time=sa.BigInteger,
        end_time=sa.BigInteger,
        verdict=sa.Text,
        note=sa.Text,
        ruled_at=sa.BigInteger,
    )
    op.execute(
        f"UPDATE runs SET answered = (SELECT sum(length(cases)) / {_RECORD_BYTES} FROM forecasts "
        "WHERE forecasts.product = runs.product AND forecasts.init_time = runs.init_time)"
    )
    _set_aside_future_runs()


def _set_aside_future_runs() -> None:
    """The newest run becomes the newest whose time has come. Stored runs are taken as whole."""
    connection = op.get_bind()
    runs = sa.table("runs", sa.column("product"), sa.column("init_time", sa.BigInteger))
    products = sa.table(
        "products",
        sa.column("name"),
        sa.column("latest_init_time", sa.BigInteger),
        sa.column("latest_whole_init_time", sa.BigInteger),
        sa.column("upcoming_runs", sa.JSON),
    )
    due = int(time.time()) + _CLOCK_SECONDS
    for name in connection.scalars(sa.select(products.c.name)).all():
        times = connection.scalars(sa.select(runs.c.init_time).where(runs.c.product == name)).all()
        latest = max((each for each in times if each <= due), default=None)
        upcoming = [[each, True] for each in sorted(times) if each > due]
        values = {"latest_init_time": latest, "latest_whole_init_time": latest}
        connection.execute(
            products.update()
            .where(products.c.name == name)
            .values(**values, upcoming_runs=upcoming)
        )
