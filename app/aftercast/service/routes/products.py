"""Products and their model versions."""

from fastapi import APIRouter, Request

from aftercast.service.answers import optional_iso
from aftercast.service.context import Call
from aftercast.service.schemas import Activation, ModelsAnswer, ProductAnswer, ProductsAnswer
from aftercast.store import registry
from aftercast.store.products import Product

router = APIRouter(prefix="/v1/products", tags=["products"])


def described(call: Call, product: Product) -> ProductAnswer:
    """A product as the API and the dashboard show it."""
    return {
        "name": product.name,
        "variable": product.variable.name,
        "unit": product.variable.unit,
        "thresholds": list(product.variable.thresholds),
        "active_version": product.active_version,
        "status": call.worker.status(product),
        "latest_init_time": optional_iso(product.latest_init_time),
    }


@router.get("")
async def list_products(request: Request) -> ProductsAnswer:
    call = Call.of(request)
    return {"products": [described(call, product) for product in call.snapshot.products.values()]}


@router.get("/{product}")
async def get_product(product: str, request: Request) -> ProductAnswer:
    call = Call.of(request)
    return described(call, call.snapshot.product(product))


@router.get("/{product}/models", response_model=ModelsAnswer)
def list_models(product: str, request: Request) -> dict[str, object]:
    call = Call.of(request)
    active = call.snapshot.product(product).active_version
    with call.worker.database.reading() as connection:
        models = [each.as_json() for each in registry.versions(connection, product)]
    return {"product": product, "active_version": active, "models": models}


@router.post("/{product}/models/{version}/promote")
def promote_model(product: str, version: int, request: Request) -> Activation:
    """Make a version the active one. One that does not load is refused."""
    call = Call.of(request)
    with call.worker.database.writing() as connection:
        registry.promote(connection, call.snapshot.product(product).name, version)
    return {"product": product, "active_version": version}


@router.post("/{product}/models/rollback")
def roll_back_model(product: str, request: Request) -> Activation:
    """Undo the latest promotion."""
    call = Call.of(request)
    with call.worker.database.writing() as connection:
        version = registry.roll_back(connection, call.snapshot.product(product).name)
    return {"product": product, "active_version": version}
