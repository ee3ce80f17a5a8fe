"""Error responses, as the problem details of RFC 9457."""

from collections.abc import Sequence
from http import HTTPStatus

import msgspec

MEDIA_TYPE = b"application/problem+json"
RETRY_AFTER = ((b"retry-after", b"5"),)
#: For an answer that leaves a body unread, so that the sender cannot keep the connection busy.
CLOSE = ((b"connection", b"close"),)
#: What each status means, for the OpenAPI document.
MEANINGS = {
    400: "The request cannot be read. On a readiness route, the service is stopping.",
    401: "The API key is absent or wrong.",
    404: "There is no such model or version.",
    406: "No format that Accept names can be written.",
    408: "The request came too slowly.",
    413: "The request is past a limit on size.",
    415: "The Content-Type is not one that this route takes.",
    422: "Some fields are wrong. `errors` names each.",
    503: "The service cannot answer now. Retry-After says when to try again.",
}

Headers = Sequence[tuple[bytes, bytes]]


class FieldError(msgspec.Struct):
    field: str
    message: str


class ProblemDetails(msgspec.Struct, kw_only=True):
    type: str
    title: str
    status: int
    detail: str
    errors: list[FieldError]
    request_id: str
    #: The detail again, under `/v2`, where the Open Inference Protocol looks for it.
    error: str | msgspec.UnsetType = msgspec.UNSET


class HTTPProblem(Exception):
    """Raise it to answer with problem details. `errors` pairs each field with its fault."""

    def __init__(
        self,
        status: int,
        detail: str,
        errors: Sequence[tuple[str, str]] = (),
        headers: Headers = (),
    ) -> None:
        super().__init__(detail)
        self.status, self.detail, self.errors, self.headers = status, detail, errors, headers

    def body(self, request_id: str, path: str) -> bytes:
        return msgspec.json.encode(
            ProblemDetails(
                type="about:blank",
                title=HTTPStatus(self.status).phrase,
                status=self.status,
                detail=self.detail,
                errors=[FieldError(*error) for error in self.errors],
                request_id=request_id,
                error=self.detail if path.startswith("/v2") else msgspec.UNSET,
            )
        )


class ClientDisconnected(Exception):
    """The caller has closed the connection, so there is nobody to answer."""
