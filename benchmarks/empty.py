"""A bare ASGI function that reads the body and returns `{}`: the server's own cost.

python empty.py PORT
"""

import sys
from collections.abc import Callable

import uvicorn

_HEADERS = [(b"content-type", b"application/json"), (b"content-length", b"2")]


async def app(scope: dict, receive: Callable, send: Callable) -> None:
    while (await receive()).get("more_body"):
        pass
    await send({"type": "http.response.start", "status": 200, "headers": _HEADERS})
    await send({"type": "http.response.body", "body": b"{}"})


if __name__ == "__main__":
    # As in the service, uvicorn does nothing that it can be spared.
    uvicorn.run(
        app,
        port=int(sys.argv[1]),
        lifespan="off",
        ws="none",
        access_log=False,
        server_header=False,
        proxy_headers=False,
        log_level="warning",
    )
