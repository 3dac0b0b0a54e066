"""The settings' tables `agency` and `review`."""

import io
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

from etas_jax._base.clock import parse_duration
from etas_jax._base.errors import InputError, check_choice, keyed
from etas_jax._cli.settings import TABLES
from etas_jax._operations.watch.agency import Agency
from etas_jax._operations.watch.review import HOLDS, Review
from etas_jax._report.language import checked_code
from etas_jax._report.templating import SHIPPED, Templates

_LOGOS = {"PNG": "png", "JPEG": "jpg", "GIF": "gif", "WEBP": "webp"}


def review_from(table: dict[str, Any]) -> Review:
    found = keyed(table, TABLES["review"], "[review]")
    hold = check_choice("[review] hold", found.get("hold", Review.hold), HOLDS)
    if (after := found.get("release_after")) is None:
        return Review(hold)
    if not isinstance(after, str):
        raise InputError(f'[review] release_after is {after!r}: give a length in quotes, like "15min".')
    return Review(hold, parse_duration(after, "[review] release_after"))


def agency_from(table: dict[str, Any], folder: Path) -> tuple[Agency, Templates]:
    """`folder` is that of the settings."""
    found = keyed(table, TABLES["agency"], "[agency]")
    advice = found.pop("advice", {})
    advice = advice if isinstance(advice, dict) else {"": advice}
    for key, text in (found | {f"advice.{code}".rstrip("."): text for code, text in advice.items()}).items():
        if not isinstance(text, str) or not text.strip():
            raise InputError(f"[agency] {key} is {text!r}: give text in quotes, or leave it out.")
    url, homepage = (_address(key, found[key]) if key in found else None for key in ("url", "homepage"))
    if url is not None and ("?" in url or "#" in url):
        raise InputError("[agency] url has a ? or a #: give the address of the folder where this site is published.")
    agency = Agency(
        name=found.get("name"),
        logo=_logo(folder / Path(found["logo"]).expanduser()) if "logo" in found else None,
        contact=found.get("contact"),
        url=url and url.removesuffix("index.html").rstrip("/") + "/",
        homepage=homepage,
        advice={code and checked_code(code): text.strip() for code, text in advice.items()},
    )
    return agency, Templates.read(folder / Path(found["templates"]).expanduser()) if "templates" in found else SHIPPED


def _address(key: str, text: str) -> str:
    refusal = InputError(f"[agency] {key} is no public address: give one like https://example.org/, with no password.")
    try:
        parts = urlsplit(text.strip())
    except ValueError:
        raise refusal from None
    if parts.scheme not in ("http", "https") or not parts.hostname or "@" in parts.netloc or " " in parts.netloc:
        raise refusal
    return parts._replace(path=quote(parts.path, safe="/%:@~+,;=")).geturl()


def _logo(path: Path) -> tuple[str, bytes]:
    """Named for what it holds, since a server goes by the name."""
    from defusedxml import ElementTree
    from PIL import Image

    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the logo {path} ({error.strerror}): give a file on this machine.") from None
    try:
        if path.suffix.lower() != ".svg":
            return f"logo.{_LOGOS[Image.open(io.BytesIO(content)).format or '']}", content
        if ElementTree.fromstring(content).tag.endswith("svg"):
            return "logo.svg", content
    except (OSError, LookupError, ValueError, SyntaxError):
        pass
    raise InputError(f"The logo {path} is no picture that a browser shows: give a PNG, JPEG, GIF, WebP or plain SVG.")
