"""Building HTML in which all text is escaped unless it is already `Html`."""

import base64
import hashlib
import re
from collections.abc import Iterable, Sequence
from html import escape, unescape

from etas_jax import __version__
from etas_jax._base.command import RUNNING
from etas_jax._report.language import ENGLISH, Language
from etas_jax._report.templating import FOLDER

# The page fetches nothing and runs no script but its own, whatever it is given.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PRINTED_WARNINGS = 3


class Html(str):
    """Markup that is safe as it stands."""


def join(*parts: object) -> Html:
    """None is left out."""
    return Html("".join(p if isinstance(p, Html) else escape(str(p), quote=False) for p in parts if p is not None))


def tag(element: str, /, *children: object, **attributes: object) -> Html:
    """`tag("p.note", ...)` is a paragraph of the class "note"."""
    name, *classes = element.split(".")
    given = {"class": " ".join(classes) or None, **attributes}
    opening = "".join(f' {key}="{escape(str(value))}"' for key, value in given.items() if value is not None)
    return Html(
        f"<{name}{opening}>" + ("" if name in ("img", "meta", "link", "input") else f"{join(*children)}</{name}>")
    )


def section(title: str, *children: object, kind: str | None = None) -> Html:
    return tag("section" if kind is None else f"section.{kind}", tag("h2", title), *children)


def bullets(items: Iterable[object]) -> Html:
    return tag("ul", *(tag("li", item) for item in items))


def table(head: Sequence[object], rows: Iterable[Sequence[object]], *, kind: str = "numbers") -> Html:
    """Each row's first cell is its heading.

    page.css stacks the rows of a table that is too wide, on a phone or everywhere, with each cell under its label.
    """

    def plain(cell: object) -> str:
        return " ".join(unescape(re.sub("<[^>]*>", " ", join(cell))).split())

    def letters(cell: object) -> int:
        """Of its longest word. Japanese and Chinese break anywhere."""
        return max(map(len, re.split("[ ⺀-\uffff]", plain(cell))))

    def is_long(cell: object) -> bool:
        return letters(cell) > 16 or len(plain(cell)) > 20

    def made(element: str, cell: object, **attributes: object) -> Html:
        breaks = is_long(cell) if element == "td" else letters(cell) > 16
        return tag(element + ".long" * breaks, cell, **attributes)

    rows, shape = list(rows), {}
    if len(head) > 1 and not kind.startswith("chances"):
        # In letters: each column's width where its cells wrap, as on a phone, and where only the long ones do.
        columns = list(zip(head, *rows, strict=False))
        wrapped = [max(10 if letters(cell) > 16 else letters(cell) for cell in column) + 1 for column in columns]
        whole = [max(12 if is_long(cell) else len(plain(cell)) for cell in column) + 1 for column in columns]
        if sum(wrapped) > 33 or sum(whole) > 84:
            shape = {
                "data-stacks": "always" if sum(whole) > 84 else "phone",
                "style": f"--cell:{max(wrapped[1:]) - 1}ch",
            }
    labels = dict(enumerate(map(plain, head))) if shape else {}

    def line(row: Sequence[object]) -> Html:
        rest = (made("td", cell, **{"data-label": labels.get(index)}) for index, cell in enumerate(row[1:], 1))
        return tag("tr", made("th", row[0], scope="row"), *rest)

    top = tag("thead", tag("tr", *(made("th", cell, scope="col") for cell in head))) if head else None
    return tag("div.scroll", tag(f"table.{kind}", top, tag("tbody", *map(line, rows)), **shape))


def chance_cell(text: str, probability: float, remark: str | None = None) -> Html:
    bar = tag("span.bar", tag("span", style=f"width:{min(probability, 0.99):.1%}"))
    return join(tag("b", text), " ", bar, remark and tag("small", remark))


def figure(png: bytes, description: str, caption: object = None) -> Html:
    image = tag("img", src="data:image/png;base64," + base64.b64encode(png).decode(), alt=description)
    return tag("figure", image, None if caption is None else tag("figcaption", caption))


def warning_box(warnings: Sequence[str], say: Language = ENGLISH) -> Html | None:
    """The warnings are in the page's language. A forecast's one sheet has room for the first few."""
    if not warnings:
        return None
    shown = (tag("li" if index < _PRINTED_WARNINGS else "li.unprinted", text) for index, text in enumerate(warnings))
    rest = not_printed(len(warnings) - _PRINTED_WARNINGS, say)
    return tag("aside.warnings", tag("strong", say("Read with care")), tag("ul", *shown), rest)


def for_the_seismologist(say: Language) -> Html:
    return join(say("For the seismologist"), " ", None if say.is_english else say("(in English)"))


def not_printed(count: int, say: Language) -> Html | None:
    text = say("Not printed: {count} more, which are on the screen.", count=count)
    return tag("p.note.printed", text) if count > 0 else None


def document(title: str, policy: str, head: Sequence[object], *body: object, say: Language) -> str:
    """A whole page, with the style of the reports."""
    top = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", content=policy, **{"http-equiv": "Content-Security-Policy"}),
        tag("link", rel="icon", href="data:,"),
        tag("title", title),
        tag("style", _packaged("page.css")),
        *head,
    )
    return f"<!DOCTYPE html>\n{tag('html', top, tag('body', *body), lang=say.tag, dir=say.direction)}\n"


def page(title: str, subtitle: object, *body: object, say: Language = ENGLISH, extra: str | None = None) -> str:
    """`extra` names a style sheet and a script of this package, less their endings, which the page needs."""
    header = tag("header", tag("h1", title), tag("p.subtitle", subtitle))
    footer = tag("footer", say.sentences(say("Made with etas-jax {version}.", version=__version__), say.small_print()))
    parts = header, tag("main", *body, _repeating()), footer
    if extra is None:
        return document(title, _POLICY, (), *parts, say=say)
    style, script = _packaged(f"{extra}.css"), _packaged(f"{extra}.js")
    policy = f"{_POLICY}; {allowing(script)}"
    return document(title, policy, [tag("style", style)], *parts, tag("script", script), say=say)


def allowing(script: str) -> str:
    """The part of a content security policy that lets this one script run."""
    return f"script-src 'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _packaged(name: str) -> Html:
    return Html((FOLDER / name).read_text(encoding="utf-8"))


def _repeating() -> Html | None:
    if (command := RUNNING.get()) is None:
        return None
    command = command.without_folders()
    hashes = [(name, digest or "not known") for name, digest in command.inputs.items()]
    files = table(("Input", "SHA-256"), hashes, kind="facts") if hashes else None
    return tag("div.technical", section("To repeat this", tag("p", tag("code", command)), files), lang="en", dir="ltr")
