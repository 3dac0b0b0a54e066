"""Detectors of text that cannot be read: in a Matplotlib figure, and on a page in the browser.

Each returns a list of faults in words, so a test says `assert figure_faults(figure) == []`. They measure what is drawn,
and share no code with what lays it out.
"""

import base64
import re
from contextlib import contextmanager
from itertools import combinations
from unittest import mock

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.markers import MarkerStyle
from matplotlib.text import Text
from matplotlib.transforms import Bbox

PHONE = 320
LEAST_PIXELS = 10
# The narrower of A4 and Letter, and the shorter, in inches; and what lies within its margins, in CSS pixels.
PAPER, PRINTED = {"paperWidth": 8.27, "paperHeight": 11}, (710, 972)
VIEWS = {"phone": (PHONE, 640), "tablet": (600, 900), "desktop": (1280, 900), "sheet": PRINTED, "print": PRINTED}


def drawn_texts(figure, dpi=200):
    """Each text that a rendering draws, with its size in points and its box in pixels."""
    figure.set_dpi(dpi)
    canvas, found, draw = FigureCanvasAgg(figure), {}, Text.draw

    def noting(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            found[text] = text.get_text(), text.get_size(), Text.get_window_extent(text, renderer)

    with mock.patch.object(Text, "draw", noting):
        canvas.draw()
    return list(found.values())


def figure_faults(figure):
    """Text that is too small on a phone, is cut by the edge, or lies on other text or on a star."""
    texts, faults = drawn_texts(figure), []
    star = MarkerStyle("*").get_path().vertices
    stars = [
        Bbox([at - (half := np.sqrt(marks.get_sizes()[0]) / 2 * figure.dpi / 72), at + half])
        for axes in figure.axes
        for marks in axes.collections
        if hasattr(marks, "get_sizes") and len(marks.get_sizes()) and marks.get_paths()[0].vertices.shape == star.shape
        for at in axes.transData.transform(marks.get_offsets())
    ]
    for text, size, box in texts:
        if (pixels := size * PHONE / (72 * figure.get_figwidth())) < LEAST_PIXELS:
            faults.append(f"small: {text!r} is {pixels:.1f} px")
        if (box.min < 0).any() or (box.max > figure.bbox.max).any():
            faults.append(f"clipped: {text!r}")
        if any(box.overlaps(each) for each in stars):
            faults.append(f"on a star: {text!r}")
    pairs = combinations(texts, 2)
    return faults + [f"overlap: {a[0]!r} and {b[0]!r}" for a, b in pairs if a[2].padded(-1).overlaps(b[2])]


@contextmanager
def viewed(browser, view):
    """The open page in one of `VIEWS`. "sheet" is the print as it comes, and "print" has the box for all ticked."""

    def show(width, height, media, everything):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 500}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        browser.execute_cdp_cmd("Emulation.setScrollbarsHidden", {"hidden": True})
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media})
        browser.execute_script(
            "for (const b of document.querySelectorAll('#print-all')) b.checked = arguments[0]", everything
        )

    show(*VIEWS[view], "print" if VIEWS[view] == PRINTED else "", view == "print")
    try:
        yield
    finally:
        show(360, 740, "", False)


def sheets(browser):
    """The number of pages that it prints on."""
    pdf = base64.b64decode(browser.execute_cdp_cmd("Page.printToPDF", PAPER)["data"])
    return len(re.findall(rb"/Type /Page\b", pdf))


def page_faults(browser, views=tuple(VIEWS)):
    """Of the open page: sideways scrolling, and text that is cut off, leaves its cell, overlaps or is too small."""
    faults = []
    for view in views:
        with viewed(browser, view):
            least = 7.9 if VIEWS[view] == PRINTED else LEAST_PIXELS  # On paper, 6 points.
            faults += [f"{view}: {fault}" for fault in browser.execute_script(_FAULTS, VIEWS[view][0], least)]
    return faults


_FAULTS = r"""
const [width, least] = arguments, faults = new Set(), pieces = [];
const short = node => JSON.stringify((node.textContent || node.alt || '').trim().slice(0, 40));
const shown = element => element.checkVisibility({visibilityProperty: true, opacityProperty: true});
if (document.documentElement.scrollWidth > width) faults.add('scrolls sideways: the page');
for (const element of document.body.querySelectorAll(':not(svg *, input, select)')) {
  if (!shown(element) || !element.clientWidth || element.scrollWidth <= element.clientWidth + 1) continue;
  if (/auto|scroll/.test(getComputedStyle(element).overflowX)) faults.add(`scrolls sideways: ${short(element)}`);
  else if (element.matches('th, td')) faults.add(`leaves its box: ${short(element)}`);
}
const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), range = document.createRange();
for (let node; node = walker.nextNode();) {
  const parent = node.parentElement;
  if (!node.data.trim() || !shown(parent)) continue;
  const size = parseFloat(getComputedStyle(parent).fontSize) * (parent.getScreenCTM?.().a ?? 1);
  range.selectNodeContents(node);
  for (const line of range.getClientRects()) {
    if (line.width < 1) continue;
    if (size < least) faults.add(`small: ${short(node)} is ${size.toFixed(1)} px`);
    // A line's box is taller than its letters.
    const middle = (line.top + line.bottom) / 2;
    const box = {left: line.left, right: line.right, top: middle - .42 * size, bottom: middle + .42 * size, node};
    pieces.push(box);
    if (box.left < -1 || box.right > width + 1) faults.add(`clipped: ${short(node)}`);
    for (let around = parent; around !== document.body; around = around.parentElement) {
      const style = getComputedStyle(around), cuts = /hidden|clip/.test(style.overflow);
      if (!cuts && !around.matches('th, td, li')) continue;
      const edge = around.getBoundingClientRect();
      if (Math.max(edge.left - box.left, box.right - edge.right, edge.top - box.top, box.bottom - edge.bottom) > 1)
        faults.add(`${cuts ? 'clipped' : 'leaves its box'}: ${short(node)}`);
    }
  }
  // A number that is broken over two lines reads as two, and a heading's broken word reads badly.
  const whole = parent.closest('td:not(.long)') ? /\d[\d.,]*\d(e-\d+)?/g : /[a-zà-ž]{2,}/gi;
  for (const part of parent.closest('td:not(.long), thead th:not(.long)') ? node.data.matchAll(whole) : []) {
    range.setStart(node, part.index), range.setEnd(node, part.index + part[0].length);
    if (range.getClientRects().length > 1) faults.add(`broken: ${short(node)}`);
  }
}
for (const image of document.images) {
  if (!shown(image)) continue;
  const {left, right, top, bottom} = image.getBoundingClientRect();
  pieces.push({left, right, top, bottom, node: image});
  if (left < -1 || right > width + 1) faults.add(`clipped: ${short(image)}`);
  // figure_faults takes it that a figure has the whole width of a phone.
  if (width < 500 && right - left < width - 1) faults.add(`small: ${short(image)} is ${right - left} px wide`);
}
pieces.sort((a, b) => a.top - b.top);
pieces.forEach((a, index) => {
  for (let next = index + 1, b; (b = pieces[next]) && b.top < a.bottom - 1; next++)
    if (a.node !== b.node && Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1)
      faults.add(`overlap: ${short(a.node)} and ${short(b.node)}`);
});
return [...faults];
"""
