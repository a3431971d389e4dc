"""Probes and metrics."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from aftercast.service import metrics
from aftercast.service.context import Call, Worker
from aftercast.service.schemas import Health

router = APIRouter(tags=["operations"])


@router.get("/healthz")
async def healthz() -> Health:
    """The process answers."""
    return {"status": "ok"}


@router.get("/readyz")
async def readyz(request: Request) -> Health:
    """The database answers too. Redis is reported, but the service is ready without it."""
    worker: Worker = request.app.state.worker
    await worker.snapshots.current()
    return {"status": "ok", "cache": await worker.cache.state()}


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(request: Request) -> Response:
    """Prometheus metrics."""
    return Response(metrics.exposition(Call.of(request)), media_type=CONTENT_TYPE_LATEST)
