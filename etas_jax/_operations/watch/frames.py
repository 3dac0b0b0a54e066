"""The frame that tells how an archived page stands. It is only ever inserted, so `unframed` gives the issued bytes."""

import errno
import re
from collections.abc import Sequence
from html import escape, unescape
from pathlib import Path
from typing import Any

import pandas as pd

from etas_jax._operations.tasks import digest
from etas_jax._operations.watch import history
from etas_jax._operations.watch.archive import FOLDERS, Scored, track_record
from etas_jax._operations.watch.standing import Standing
from etas_jax._operations.watch.state import Issued, State, log
from etas_jax._operations.watch.view import View, own_name

_PART = re.compile(rb"<!--etas-jax frame \w+-->.*?<!--/etas-jax frame-->", re.DOTALL)
_POLICY = re.compile(rb"""<meta\b[^>]*http-equiv=["']?Content-Security-Policy[^>]*>""", re.IGNORECASE)
_LANGUAGE = re.compile(rb"""<html\b[^>]*\blang=["']?([\w-]+)""", re.IGNORECASE)
_OPENINGS = (rb"</head>\s*<body\b[^>]*>", rb"<body\b[^>]*>", rb"<html\b[^>]*>", rb"<!DOCTYPE[^>]*>", rb"")
# A frame's mark is in the page's head, so an unchanged frame costs no more reading than this.
_HEAD_BYTES = 2048
# An archive that was made read-only, or moved to another disk, must not stop the forecasts.
_NOT_THE_DISK = (errno.EACCES, errno.EPERM, errno.EROFS, errno.EXDEV, errno.ENOENT)
_NO_DOWNLOADS = re.compile(r"\..*|.*\.html|shaking(\.[\w-]+)?\.json|.*\.[\w-]+\.png")


def unframed(page: bytes) -> bytes:
    return _PART.sub(b"", page)


def framed(page: bytes, mark: str, top: str, bottom: str, allow: str) -> bytes:
    """`allow` is what the frame needs beyond the page's own content security policy, in the same form."""
    page = unframed(page)
    start = next(found for each in _OPENINGS if (found := re.search(each, page, re.IGNORECASE))).end()
    end = next((at for closing in (b"</body>", b"</html>") if (at := page.rfind(closing, start)) >= 0), len(page))
    encoding = "" if b"charset" in page[:start].lower() else '<meta charset="utf-8">'
    parts = [(start, encoding + top), (end, bottom)]
    if (policy := _POLICY.search(page, 0, start)) and (rules := re.search(rb"""content=(["'])(.*?)\1""", policy[0])):
        # Two policies would both bind, so the page's own is put where it has no effect.
        wider = escape(_widened(unescape(rules[2].decode(errors="replace")), allow))
        ours = f'<meta http-equiv="Content-Security-Policy" content="{wider}"><template>'
        parts = [(policy.start(), ours), (policy.end(), "</template>"), *parts]
    pieces, done = [], 0
    for at, text in parts:
        pieces += [page[done:at], f"<!--etas-jax frame {mark}-->{text}<!--/etas-jax frame-->".encode()]
        done = at
    return b"".join([*pieces, page[done:]])


def _widened(policy: str, allow: str) -> str:
    rules = {name: values for name, *values in filter(None, map(str.split, policy.split(";")))}
    for name, *values in filter(None, map(str.split, allow.split(";"))):
        if (before := rules.get(name, rules.get("default-src"))) is not None:
            rules[name] = [value for value in dict.fromkeys([*before, *values]) if value != "'none'"]
    return "; ".join(" ".join([name, *values]) for name, values in rules.items())


def edition_of(standing: Standing, replay: bool) -> str:
    """Of the latest forecast's frames. It changes only with what a reader of an open report must learn."""
    latest = standing.latest
    return digest(latest and latest.path, standing.newer, standing.sequence.decisions.notes, replay)


def write_frames(state: State, views: Sequence[tuple[View, Standing]]) -> None:
    """Of every forecast of one sequence, newest first. It has a `Standing` in each of the site's languages."""
    standing = views[0][1]
    name = standing.sequence.id
    scored, listed = track_record(state, name), {each.path: each for each in state.forecasts(name)}
    frames: dict[Path, dict[str, Any]] = {}
    for folder in sorted((state.folder / "sequences" / name).glob(FOLDERS), reverse=True):
        # One whose record is damaged is not listed, and still has its address.
        issued = listed.get(path := f"sequences/{name}/{folder.name}") or Issued(pd.Timestamp(folder.name), path, {})
        own = [each for each in scored if each.start == issued.issued_at and path in listed]
        frames[folder] = {"issued": issued, "status": standing.status_of(issued), "scored": own}
        frames[folder] |= {"root": "../../../", "home": "../"}
    for kind, folder in standing.withheld:
        root = "../" * len(folder.relative_to(state.folder).parts)
        frames[folder] = {
            "issued": None,
            "status": kind,
            "scored": [],
            "root": root,
            "home": f"{root}sequences/{name}/",
        }
    for folder, values in frames.items():
        try:
            _frame_folder(state, folder, views, **values)
        except OSError as error:
            if error.errno not in _NOT_THE_DISK:
                raise
            told = "Cannot tell in %s how that forecast stands (%s): let the watcher write there."
            log.error(told, folder.relative_to(state.folder), error.strerror)


def _frame_folder(
    state: State, folder: Path, views: Sequence[tuple[View, Standing]], scored: list[Scored], **values: Any
) -> None:
    names = sorted(path.name for path in folder.glob("*") if path.is_file())
    heads = {}
    for name in (name for name in names if name.endswith(".html")):
        with (folder / name).open("rb") as file:
            heads[name] = file.read(_HEAD_BYTES)
    tags = {name: found[1].decode() if (found := _LANGUAGE.search(head)) else "" for name, head in heads.items()}
    order = {view.say.tag: number for number, (view, _) in enumerate(views)}
    reports = sorted(
        (name for name in heads if name.startswith("report.")), key=lambda n: order.get(tags[n], len(order))
    )
    switch = [(tags[name], own_name(tags[name]), name) for name in reports if tags[name]]
    downloads = [name for name in names if not _NO_DOWNLOADS.fullmatch(name)]
    for name, head in heads.items():
        view, standing = next((each for each in views if each[0].say.tag == tags[name]), views[0])
        text = view.render(
            "frame.html",
            **values,
            standing=standing,
            name=name,
            switch=switch if len(switch) > 1 else [],
            report=view.archived(folder, "report.html"),
            technical="technical.html" in heads,
            downloads=downloads,
            outcomes=[history.outcome(each, values["issued"], view.say) for each in scored],
            edition=edition_of(standing, view.replay),
        )
        if (mark := digest(str(text))).encode() not in head:
            # An agency's own frame may have no cuts, and must still be seen.
            allow, top, bottom = parts if len(parts := str(text).split("<!--cut-->")) == 3 else ("", str(text), "")
            state.put(folder / name, framed((folder / name).read_bytes(), mark, top, bottom, allow))
