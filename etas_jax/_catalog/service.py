"""Asking an FDSN event service one question, patiently."""

import email.utils
import http.client
import re
import ssl
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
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

Read = TypeVar("Read")


class TooManyEvents(Exception):
    """The service wants a smaller request."""


class _SameHostRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, req, fp, code, msg, headers, newurl):  # type: ignore[no-untyped-def]
        old, new = urllib.parse.urlsplit(req.full_url), urllib.parse.urlsplit(newurl)
        if new.hostname != old.hostname or new.scheme not in ("https", old.scheme):
            fp.close()
            raise InputError(f"The service has moved to {quoted(newurl.split('?')[0], 200)}: give that as the service.")
        return super().redirect_request(req, fp, code, msg, headers, newurl)


@dataclass(frozen=True)
class Service:
    """`parameters` go with every request: the format, and any that the user's address held."""

    url: str
    parameters: Mapping[str, str]

    @classmethod
    def named(cls, name: str) -> "Service":
        address, form = SERVICES.get(str(name).lower(), (str(name), "xml"))
        try:
            parts = urllib.parse.urlsplit(address)
            sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and "@" not in parts.netloc
        except ValueError:
            sound = False
        if not sound or not re.fullmatch(r"[!-~]+", address):
            raise InputError(
                f"Unknown service {quoted(name)}: give an http(s) address or one of {', '.join(SERVICES)}."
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

        Failures that may pass are tried again. If the request is `divisible`, a gateway's time-out means it is too big.
        """
        address = f"{self.url}?{urllib.parse.urlencode({**self.parameters, **query}, safe=':')}"
        request = urllib.request.Request(address, headers={"User-Agent": f"etas-jax/{__version__}"})
        for wait in (*WAITS_SECONDS, None):
            asked_wait = 0.0
            try:
                return self._download(request, read)
            except urllib.error.HTTPError as error:
                if self._means_empty(error, query):
                    return None
                problem = self._passing_problem(error)
                asked_wait = _asked_wait(error.headers.get("Retry-After", ""), error.headers.get("Date", ""))
                if error.code == 504 and divisible and not asked_wait:
                    raise TooManyEvents from None
            except (OSError, http.client.HTTPException) as error:
                cause = getattr(error, "reason", error)
                problem = printable(str(cause)[:200]) or type(cause).__name__
                if isinstance(cause, ssl.SSLCertVerificationError):
                    break
            if wait is not None:
                note(f"{self.host} failed ({problem}): trying again in {max(wait, asked_wait):g} s.")
                time.sleep(max(wait, asked_wait))
        raise ConnectionError(f"No answer from {self.host} ({problem}): check the connection, or try again later.")

    def _download(self, request: urllib.request.Request, read: Callable[[bytes], Read]) -> Read | None:
        with urllib.request.build_opener(_SameHostRedirects).open(request, timeout=TIMEOUT_SECONDS) as answer:
            if answer.status == 204:
                return None
            body = read_bounded(answer, MOST_BYTES, f"The answer from {self.host}")
            if answer.length:  # Bytes that were announced and never came.
                raise ConnectionError("the answer broke off")
            measured = answer.length is not None
        try:
            return read(body)
        except InputError as error:
            if measured:
                raise
            raise ConnectionError(f"the answer may have broken off: {error}") from None

    def _means_empty(self, error: urllib.error.HTTPError, query: Mapping[str, str]) -> bool:
        """Otherwise 404 is a wrong address, which must not pass for a quiet period."""
        return error.code == 404 and ("eventid" in query or self.parameters.get("nodata") == "404")

    def _passing_problem(self, error: urllib.error.HTTPError) -> str:
        """Describe a failure worth another try, and raise any other."""
        try:
            with error:
                body = error.read(2000).decode(errors="replace")
        except (OSError, http.client.HTTPException):
            body = ""
        if error.code == 413 or (error.code == 400 and _TOO_MANY.search(body)):
            raise TooManyEvents
        if error.code in (408, 429, 500, 502, 503, 504):
            return f"status {error.code}"
        said = quoted(" ".join(re.sub(r"<[^>]*>", " ", body).split()), 300)
        raise InputError(
            f"{self.url} refused the request (status {error.code}, {said}): check the address and the query."
        )


def _asked_wait(retry_after: str, date: str) -> float:
    """The seconds that `Retry-After` asks for. A date in it is measured by the service's clock, if it gives that."""
    if retry_after.strip().isdecimal():
        return min(float(retry_after), _LONGEST_WAIT_SECONDS)
    if (until := _http_date(retry_after)) is None:
        return 0.0
    return min(max((until - (_http_date(date) or datetime.now(UTC))).total_seconds(), 0.0), _LONGEST_WAIT_SECONDS)


def _http_date(text: str) -> datetime | None:
    try:
        moment = email.utils.parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
