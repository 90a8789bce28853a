"""HTTP client for the publishers' services, with timeouts and a limited number of retries.

Every `Dataset` sends its requests through a `Client`. Network, proxy and certificate failures
become an `InputError` that says what to check. The user's API token is masked in replies and in log
messages.
"""

import logging
import os
import re
import ssl
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import NamedTuple, Self
from urllib.parse import quote_plus
from urllib.request import getproxies, proxy_bypass

import httpx

from markets.errors import InputError
from scenarios.readers.limits import MOST_BYTES

_TIMEOUT = httpx.Timeout(120, connect=15)  # ENTSO-E can take 40 s to answer
_PAUSES_S = (0.5, 1.0, 2.0, 4.0)
_LONGEST_WAIT_S = 300
_NOTIFY_ABOVE_WAIT_S = 5
_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_TOO_LONG = re.compile(
    r"(?i)(larger|longer|more) than|exceed|too (long|large|wide|big|many (rows|records|days))"
    r"|max(imum|\.)? (allowed |query |time |date )*(period|interval|range|span)"
)
_RESUME = "Run the command again later. The data downloaded so far is kept."


class SpanTooLongError(InputError):
    """The request covered too many days. The caller can retry with a shorter date range."""


class Service(NamedTuple):
    """A publisher's web service."""

    name: str
    #: The default scheme and host.
    address: str
    #: The environment variable that overrides `address`.
    variable: str


class Reply(NamedTuple):
    """The status code and complete body of an HTTP response."""

    status: int
    content: bytes


class Client:
    """A connection to one service, to be used as a context manager.

    Parameters
    ----------
    service
        The service to connect to.
    notify
        Called with a message for the user when the service asks for a long wait.
    token
        The API token to mask in replies and logs. The data set adds it to its own queries.
    """

    def __init__(self, service: Service, notify: Callable[[str], None], token: str = "") -> None:
        self._service = service
        self._notify = notify
        self.token = token
        self._address = _address(service)
        uses_environment = self._address.host not in _LOOPBACK  # a proxy cannot reach this machine
        self._proxy_variable = _proxy_variable(self._address) if uses_environment else None
        try:
            self._http = httpx.Client(
                timeout=_TIMEOUT, headers={"User-Agent": "windbid"}, trust_env=uses_environment
            )
        except ImportError:
            raise InputError(
                "your proxy is a SOCKS proxy, which needs one more library. Run "
                "pip install 'httpx[socks]', or name an HTTP proxy in HTTPS_PROXY."
            ) from None
        except (ValueError, httpx.InvalidURL):
            raise InputError(
                f"the proxy in {self._proxy_variable or 'HTTP_PROXY'} is not an address. "
                "Write it like http://proxy.example:8080, or unset it."
            ) from None
        except OSError:
            raise InputError(
                "the certificates that SSL_CERT_FILE or SSL_CERT_DIR names cannot be read. "
                "Correct that variable, or unset it."
            ) from None

    def __enter__(self) -> Self:
        logging.getLogger("httpx").addFilter(self._hide_token_in_log)
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()
        logging.getLogger("httpx").removeFilter(self._hide_token_in_log)

    def get(self, path: str, query: Mapping[str, str | int]) -> Reply:
        """Send a GET request and return the reply, retrying after transient errors.

        The pause between attempts doubles each time, or follows the `Retry-After` header if that is
        longer. A reply with a permanent error status, such as 404, is returned for the caller to
        interpret.

        Raises
        ------
        InputError
            If every attempt fails, a retry cannot help, or the service asks for too long a wait.
        """
        pauses_s = iter(_PAUSES_S)
        while True:
            try:
                return self._get_once(path, query)
            except _TransientError as error:
                cause, retry_after_s = error.args
            pause_s = next(pauses_s, None)
            if pause_s is None:
                raise InputError(f"after {len(_PAUSES_S) + 1} tries, {cause}") from None
            if retry_after_s > _LONGEST_WAIT_S:
                raise InputError(
                    f"the service asks for a wait of {retry_after_s:,.0f} s. {_RESUME}"
                )
            if retry_after_s > _NOTIFY_ABOVE_WAIT_S:
                self._notify(f"{self._service.name} asks for a wait of {retry_after_s:.0f} s.")
            time.sleep(max(pause_s, retry_after_s))

    def _get_once(self, path: str, query: Mapping[str, str | int]) -> Reply:
        url = self._address.copy_with(path=path)
        content = bytearray()
        try:
            with self._http.stream("GET", url, params=query) as response:
                if response.status_code == httpx.codes.PROXY_AUTHENTICATION_REQUIRED:
                    raise InputError(f"the proxy asks for a password. {self._proxy_advice()}")
                if response.status_code in _TRANSIENT_STATUSES:
                    cause = f"the service still answers with status {response.status_code}."
                    raise _TransientError(f"{cause} {_RESUME}", _retry_after_s(response))
                for chunk in response.iter_bytes():
                    content += chunk
                    if len(content) > MOST_BYTES:
                        limit = f"the limit of {MOST_BYTES // 10**6} MB"
                        raise SpanTooLongError(f"the reply is past {limit}. Upgrade windbid.")
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError) as error:
            raise self._connection_failure(error) from None
        except httpx.TimeoutException:
            raise _TransientError(f"the service does not answer in time. {_RESUME}", 0) from None
        except httpx.RequestError:
            raise _TransientError(f"the reply is still cut short. {_RESUME}", 0) from None
        return Reply(response.status_code, self._mask_token(bytes(content)))

    def _connection_failure(self, error: BaseException) -> Exception:
        """Return the exception to raise for a failed connection: transient or permanent."""
        host = self._address.host
        if isinstance(error, httpx.ProxyError):
            return _TransientError(
                f"the proxy refuses to connect to {host}. {self._proxy_advice()}", 0
            )
        cause: BaseException | None = error
        while cause is not None:
            if isinstance(cause, ssl.SSLCertVerificationError):  # trying again cannot help
                return InputError(
                    f"the certificate of {host} is not trusted ({cause.verify_message}). Check "
                    "this machine's clock. If your network inspects traffic, name its "
                    "certificate's file in SSL_CERT_FILE."
                )
            cause = cause.__cause__ or cause.__context__
        if self._proxy_variable:
            return _TransientError(
                f"there is no connection to the proxy. {self._proxy_advice()}", 0
            )
        return _TransientError(f"there is no connection to {host}. Check the network.", 0)

    def _proxy_advice(self) -> str:
        return f"Check its address and password in {self._proxy_variable or 'your settings'}."

    def _mask_token(self, content: bytes) -> bytes:
        for spelling in {self.token, quote_plus(self.token)} - {""}:
            content = content.replace(spelling.encode(), b"***")
        return content

    def _hide_token_in_log(self, record: logging.LogRecord) -> bool:
        record.msg = self._mask_token(record.getMessage().encode()).decode()
        record.args = ()
        return True


def accepted(reply: Reply, reason: str = "") -> bytes:
    """Return the body of a successful reply, or raise an error that explains the failure.

    Parameters
    ----------
    reply
        The reply to check.
    reason
        The service's explanation of a refusal, if the caller has extracted one. By default the
        error quotes the start of the body.

    Raises
    ------
    SpanTooLongError
        If the service says that the request was too large.
    InputError
        If the request was refused for another reason, or the body is empty.
    """
    if reply.status != httpx.codes.OK:
        text = " ".join((reason or reply.content[:2000].decode(errors="replace")).split())[:300]
        is_too_long = reply.status == httpx.codes.REQUEST_ENTITY_TOO_LARGE or _TOO_LONG.search(text)
        error_type = SpanTooLongError if is_too_long else InputError
        detail = f" ({text})" if text and not text.startswith("<") else ""
        raise error_type(
            f"the service refuses the request with status {reply.status}{detail}. "
            "Check the dates. If the service has changed, upgrade windbid."
        )
    if not reply.content.strip():
        raise InputError(f"the reply is empty. {_RESUME}")
    return reply.content


class _TransientError(Exception):
    """A failure worth retrying. Its arguments are the message and the requested wait in seconds."""


def _address(service: Service) -> httpx.URL:
    with suppress(httpx.InvalidURL):
        url = httpx.URL(os.environ.get(service.variable, "").strip() or service.address)
        if url.scheme in ("http", "https") and url.host:
            return url
    raise InputError(
        f"{service.variable} is not an address. Write it like {service.address}, or unset it."
    )


def _proxy_variable(address: httpx.URL) -> str | None:
    """Return the name of the environment variable that sets a proxy for the address, if any."""
    schemes = [scheme for scheme in (address.scheme, "all") if scheme in getproxies()]
    return f"{schemes[0].upper()}_PROXY" if schemes and not proxy_bypass(address.host) else None


def _retry_after_s(response: httpx.Response) -> float:
    """Return the wait in seconds from the `Retry-After` header, which holds seconds or a date."""
    text = response.headers.get("Retry-After", "")
    with suppress(ValueError):
        return max(0.0, float(text))
    with suppress(ValueError):
        return parsedate_to_datetime(text).timestamp() - time.time()
    return 0.0
