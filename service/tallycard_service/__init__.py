"""HTTP over loaded cards.

The names in `__all__` are the public API. Every module under this package is internal.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from tallycard_service.settings import Settings

if TYPE_CHECKING:
    from litestar import Litestar

__all__ = ["Settings", "create_app"]


def create_app(settings: Settings | Mapping[str, Any] | None = None) -> "Litestar":
    """An ASGI application. With no settings, they come from the `TALLYCARD_*` variables."""
    from tallycard_service.app import App
    from tallycard_service.runtime.service import Service
    from tallycard_service.settings import from_environment

    if not isinstance(settings, Settings):
        settings = from_environment(settings or {})
    return App(Service(settings))
