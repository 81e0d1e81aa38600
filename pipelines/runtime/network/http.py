"""One HTTP request, and what its failure means. No error made here holds a secret."""

import re
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from email.utils import parsedate_to_datetime
from typing import Any

import requests
from requests import exceptions

from pipelines.runtime.network import transfers
from pipelines.runtime.network.store import not_found_error
from pipelines.runtime.network.transfers import TransientError
from pipelines.runtime.remote import without_secrets
from terrain_io import __version__
from terrain_io.support.errors import FormatError

# These are timeouts, rate limits and server errors. 520 to 524 are Cloudflare's.
_TRANSIENT_STATUSES = (408, 425, 429, 500, 502, 503, 504, *range(520, 525))
_TRANSIENT_ERRORS = (
    exceptions.ConnectionError,
    exceptions.Timeout,
    exceptions.ChunkedEncodingError,
    exceptions.ContentDecodingError,
)
_REMEDIES = {
    401: "Check the user name and password.",
    403: "Check the address, and that its password or signature is still good.",
    407: "Put the proxy's user name and password in http_proxy and https_proxy.",
}


def new_session() -> requests.Session:
    """Make a session, which honours http_proxy, no_proxy, .netrc and REQUESTS_CA_BUNDLE."""
    session = requests.Session()
    session.headers["User-Agent"] = f"crc-terrain/{__version__}"
    # In a compressed response, sizes and ranges would not be those of the file.
    session.headers["Accept-Encoding"] = "identity"
    return session


@contextmanager
def send_request(
    session: requests.Session,
    method: str,
    url: str,
    *,
    allowed: tuple[int, ...] = (),
    **options: Any,
) -> Iterator[requests.Response]:
    """Send a request and yield its response, unread. A failure not in `allowed` is raised."""
    try:
        with session.request(
            method, url, stream=True, timeout=transfers.STALL_TIMEOUT_S, **options
        ) as response:
            if response.status_code >= 300 and response.status_code not in allowed:
                raise _error_for_status(response, url)
            yield response
    except (exceptions.RequestException, UnicodeError) as error:
        raise _error_for_exception(error, url) from None  # The original may show a secret URL.


def sign_in_error(url: str) -> FormatError:
    """Make the error for a server that sends a web page where data should be."""
    return FormatError(
        "answers with a web page, such as a sign-in page, in place of its data",
        "Open it in a browser to see why; give a password or a signed URL, or copy the files here.",
        path=without_secrets(url),
        code="access-refused",
    )


def _error_for_status(response: requests.Response, url: str) -> Exception:
    status = response.status_code
    if status in _TRANSIENT_STATUSES:
        return TransientError(
            f"HTTP {status}", _parse_retry_after_s(response.headers.get("Retry-After", ""))
        )
    if status in (404, 410):
        return not_found_error(url, f" (HTTP {status})")
    remedy = _REMEDIES.get(status, "Check the address, and what its server allows.")
    cause = f"was refused (HTTP {status} to {response.request.method})"
    return FormatError(cause, remedy, path=without_secrets(url), code="access-refused")


def _parse_retry_after_s(retry_after: str) -> float:
    """Parse a Retry-After header, which is a number of seconds or a date."""
    if re.fullmatch(r"\d{1,9}(\.\d+)?", retry_after.strip()):
        return float(retry_after)
    with suppress(ValueError, OverflowError):
        return parsedate_to_datetime(retry_after).timestamp() - time.time()
    return 0


def _error_for_exception(error: Exception, url: str) -> Exception:
    root_cause: BaseException = error
    while cause := root_cause.__cause__ or root_cause.__context__:
        root_cause = cause
    safe_url = without_secrets(url)
    if problem := getattr(root_cause, "verify_message", None):
        remedy = "Name the authority that signed it in REQUESTS_CA_BUNDLE."
        return FormatError(
            f"has a certificate that is not trusted ({problem})",
            remedy,
            path=safe_url,
            code="unreachable",
        )
    if isinstance(root_cause, socket.gaierror) and root_cause.errno != socket.EAI_AGAIN:
        remedy = "Check the address, the connection and any http_proxy."
        return FormatError(
            "names a host that cannot be found", remedy, path=safe_url, code="unreachable"
        )
    if not isinstance(error, _TRANSIENT_ERRORS):
        cause_text = f"cannot be fetched ({type(error).__name__})"
        return FormatError(cause_text, "Check the address.", path=safe_url, code="unreachable")
    if isinstance(root_cause, TimeoutError):
        return TransientError(f"nothing came for {transfers.STALL_TIMEOUT_S} s")
    reason = getattr(root_cause, "strerror", None) or "the connection was broken"
    is_proxy = isinstance(error, exceptions.ProxyError)
    return TransientError(f"{reason}, at the proxy" if is_proxy else reason)
