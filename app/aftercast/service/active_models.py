"""Each product's active model, loaded once per worker and swapped when the pointer moves."""

import logging
import threading
import time
from collections import defaultdict

from aftercast.errors import ArtefactError, ConflictError
from aftercast.models.model import Model
from aftercast.store import registry
from aftercast.store.database import Database
from aftercast.store.products import Product

_RETRY_SECONDS = 30


class ActiveModels:
    def __init__(self, database: Database) -> None:
        self._database = database
        #: By product: the version that is wanted, until when that holds, and what serves for it
        self._loaded: dict[str, tuple[int, float, tuple[int, Model]]] = {}
        self._locks: dict[str, threading.Lock] = defaultdict(threading.Lock)

    def get(self, product: Product) -> tuple[int, Model]:
        """The active version or, while that is corrupt or too new, the last one that works."""
        if product.active_version is None:
            raise ConflictError(
                f"the product '{product.name}' has no active model; promote one first"
            )
        with self._locks[product.name]:
            wanted, until, serving = self._loaded.get(product.name, (None, 0, None))
            if serving is None or wanted != product.active_version or time.monotonic() > until:
                serving = self._load(product.name, product.active_version, serving)
                sound = serving[0] == product.active_version
                until = float("inf") if sound else time.monotonic() + _RETRY_SECONDS
                self._loaded[product.name] = product.active_version, until, serving
            return serving

    def _load(self, name: str, active: int, working: tuple[int, Model] | None) -> tuple[int, Model]:
        with self._database.reading() as connection:
            earlier = [version for _, version in registry.promoted(connection, name)]
        faults = []
        for version in dict.fromkeys([active, *earlier]):
            try:
                loaded = registry.load(self._database, name, version)
                loaded[1].try_out()
            except ArtefactError as error:
                logging.getLogger("aftercast").error(
                    "refused version %s of %s: %s", version, name, error
                )
                faults.append(error)
                if working:
                    return working
            else:
                return loaded
        raise faults[0]
