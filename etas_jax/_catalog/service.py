"""Asking an FDSN event service one question, patiently."""

import email.utils
import gzip
import http.client
import io
import math
import re
import ssl
import time
import urllib.error
import urllib.parse
import urllib.request
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from email.message import Message
from typing import TypeVar

from etas_jax import __version__
from etas_jax._base.errors import InputError
from etas_jax._base.progress import note
from etas_jax._catalog.source import MOST_BYTES, read_bounded
from etas_jax._catalog.text import printable, quoted

TIMEOUT_SECONDS = 180.0
WAITS_SECONDS = (1.0, 2.0, 4.0, 8.0, 16.0)
_LONGEST_WAIT_SECONDS = 120.0
# QuakeML is the one format that every service must offer. A lighter one is used where it too gives the event's type.
SERVICES = {
    "usgs": ("https://earthquake.usgs.gov", "csv"),
    "emsc": ("https://www.seismicportal.eu", "xml"),
    "eth": ("https://eida.ethz.ch", "xml"),
    "geofon": ("https://geofon.gfz.de", "xml"),
    "geonet": ("https://service.geonet.org.nz", "text"),
    "ingv": ("https://webservices.ingv.it", "xml"),
    "isc": ("https://www.isc.ac.uk", "xml"),
    "koeri": ("https://eida.koeri.boun.edu.tr", "xml"),
    "ncedc": ("https://service.ncedc.org", "xml"),
    "noa": ("https://eida.gein.noa.gr", "xml"),
    "scedc": ("https://service.scedc.caltech.edu", "xml"),
}
_TOO_MANY = re.compile(r"exceeds? (the )?(search |max\w* )?limit|too (many|much|large)|limit exceeded", re.IGNORECASE)
# ComCat's database runs out of room on some large queries, and older SeisComP refuses a parameter with status 503.
_TABLE_FULL = re.compile(r"table\b.{0,200}\bis full", re.IGNORECASE | re.DOTALL)
_UNSUPPORTED = re.compile(r"not supported", re.IGNORECASE)
_EPOCH_FROM_SECONDS = 1e9

Read = TypeVar("Read")


class TooManyEvents(Exception):
    """The service wants a smaller request."""


class Busy(ConnectionError):
    """The service has asked to be left alone for some `seconds`."""

    def __init__(self, message: str, seconds: float) -> None:
        super().__init__(message)
        self.seconds = seconds


class _SameHostRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, req, fp, code, msg, headers, newurl):  # type: ignore[no-untyped-def]
        old, new = urllib.parse.urlsplit(req.full_url), urllib.parse.urlsplit(newurl)
        if new.hostname != old.hostname or new.scheme not in ("https", old.scheme):
            fp.close()
            raise InputError(f"The service has moved to {quoted(newurl.split('?')[0], 200)}: give that as the service.")
        return super().redirect_request(req, fp, code, msg, headers, newurl)


@dataclass(frozen=True)
class Service:
    """`parameters` go with every request: the format, and any that the user's address held.

    A service that asks for a wait of over `patience` seconds raises `Busy`.
    """

    url: str
    parameters: Mapping[str, str]
    patience: float = math.inf

    @classmethod
    def named(cls, name: str) -> "Service":
        address, form = SERVICES.get(str(name).lower(), (str(name), "xml"))
        try:
            parts = urllib.parse.urlsplit(address)
            sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and "@" not in parts.netloc
        except ValueError:
            sound = False
        if not sound or not re.fullmatch(r"[!-~]+", address):
            shown = quoted(re.sub(r"(?<=//).*@", "...@", str(name)).split("?")[0])
            raise InputError(
                f"Unknown service {shown}: give an http(s) address or one of {', '.join(SERVICES)}, with no login."
            )
        path = parts.path.rstrip("/")
        if not path.endswith("/query"):
            path = re.sub(r"/fdsnws(/event(/1)?)?$", "", path) + "/fdsnws/event/1/query"
        parameters = {"format": form} | dict(urllib.parse.parse_qsl(parts.query))
        return cls(f"{parts.scheme}://{parts.netloc}{path}", parameters)

    @property
    def host(self) -> str:
        return urllib.parse.urlsplit(self.url).netloc

    def ask(self, query: Mapping[str, str], read: Callable[[bytes], Read], *, divisible: bool = False) -> Read | None:
        """What `read` makes of the answer, or None where the service says that nothing matches.

        Failures that may pass are tried again. If the request is `divisible`, an overworked server means it is too big.
        """
        address = f"{self.url}?{urllib.parse.urlencode({**self.parameters, **query}, safe=':')}"
        headers = {"User-Agent": f"etas-jax/{__version__}", "Accept-Encoding": "gzip"}
        request = urllib.request.Request(address, headers=headers)
        for wait in (*WAITS_SECONDS, None):
            asked_wait = 0.0
            try:
                return self._download(request, read)
            except urllib.error.HTTPError as error:
                if self._means_empty(error, query):
                    return None
                problem, asked_wait = f"status {error.code}", _asked_wait(error)
                self._check_passing(error, divisible=divisible and not (error.code == 504 and asked_wait))
                if asked_wait > self.patience or (asked_wait and wait is None):
                    told = f"{self.host} is busy ({problem}): try again in {asked_wait:.0f} s."
                    raise Busy(told, asked_wait) from None
            except (OSError, http.client.HTTPException) as error:
                cause = getattr(error, "reason", error)
                problem = printable(str(cause)[:200]) or type(cause).__name__
                if isinstance(cause, ssl.SSLCertVerificationError):
                    break
            if wait is not None:
                wait = max(wait, min(asked_wait, _LONGEST_WAIT_SECONDS))
                note(f"{self.host} failed ({problem}): trying again in {wait:g} s.")
                time.sleep(wait)
        raise ConnectionError(f"No answer from {self.host} ({problem}): check the connection, or try again later.")

    def _download(self, request: urllib.request.Request, read: Callable[[bytes], Read]) -> Read | None:
        with urllib.request.build_opener(_SameHostRedirects).open(request, timeout=TIMEOUT_SECONDS) as answer:
            if answer.status == 204:
                return None
            body = read_bounded(answer, MOST_BYTES, f"The answer from {self.host}")
            if answer.length:  # Bytes that were announced and never came.
                raise ConnectionError("the answer broke off")
            measured, body = answer.length is not None, self._decoded(body, answer.headers)
        if not body.strip():  # SeisComP ends so when a request crashes. No events would be status 204.
            raise ConnectionError("the answer was empty")
        try:
            return read(body)
        except InputError as error:
            if measured:
                raise
            raise ConnectionError(f"the answer may have broken off: {error}") from None

    def _decoded(self, body: bytes, headers: Message) -> bytes:
        if headers.get("Content-Encoding", "").strip().lower() not in ("gzip", "x-gzip"):
            return body
        packed = io.BytesIO(body)
        try:
            return read_bounded(gzip.open(packed), MOST_BYTES, f"The answer from {self.host}", packed)  # type: ignore[arg-type]
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise ConnectionError("the compressed answer broke off") from None

    def _means_empty(self, error: urllib.error.HTTPError, query: Mapping[str, str]) -> bool:
        """Otherwise 404 is a wrong address, which must not pass for a quiet period."""
        return error.code == 404 and ("eventid" in query or self.parameters.get("nodata") == "404")

    def _check_passing(self, error: urllib.error.HTTPError, *, divisible: bool) -> None:
        """Raise unless the same request is worth another try."""
        try:
            with error:
                body = self._decoded(error.read(2**16), error.headers)[:2000].decode(errors="replace")
        except (OSError, http.client.HTTPException, InputError):
            body = ""
        overworked = error.code == 504 or (error.code >= 500 and _TABLE_FULL.search(body))
        if error.code == 413 or (error.code == 400 and _TOO_MANY.search(body)) or (overworked and divisible):
            raise TooManyEvents from None
        if error.code in (408, 429, 500, 502, 503, 504) and not _UNSUPPORTED.search(body):
            return
        # A service repeats the request, whose path or parameters may hold a token, and a watcher publishes this.
        own = [*self.parameters.values(), *urllib.parse.urlsplit(self.url).path.split("/")]
        words = (word for word in re.sub(r"<[^>]*>", " ", body).split() if not re.search(r"/query|\?\w+=", word))
        said = quoted(" ".join(word for word in words if not any(len(each) > 7 and each in word for each in own)), 300)
        raise InputError(
            f"{self.host} refused the request (status {error.code}, {said}): check the address and the query."
        )


def _asked_wait(error: urllib.error.HTTPError) -> float:
    """In seconds. A header may give those or a time, which is measured by the service's clock if it gives that."""
    names = ("Retry-After", *("X-RateLimit-Reset", "RateLimit-Reset") * (error.code == 429))
    asked = next((value.strip() for name in names if (value := error.headers.get(name))), "")
    now = _http_date(error.headers.get("Date", "")) or datetime.now(UTC)
    if re.fullmatch(r"\d{1,12}(\.\d+)?", asked, re.ASCII):
        return max(float(asked) - now.timestamp() * (float(asked) > _EPOCH_FROM_SECONDS), 0.0)
    return 0.0 if (until := _http_date(asked)) is None else max((until - now).total_seconds(), 0.0)


def _http_date(text: str) -> datetime | None:
    try:
        moment = email.utils.parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
