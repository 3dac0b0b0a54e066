"""The colours and the sizes of the figures."""

# From Okabe and Ito's palette, which stays distinct under each kind of colour blindness.
BLUE, ORANGE, GREEN, PINK, SKY, AMBER = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00"
SERIES = (BLUE, ORANGE, GREEN, PINK, AMBER, SKY)
INK, SOFT, GREY, FAINT = "#1c2127", "#555e69", "#7b848f", "#d8dde3"
ALARM = "#b00020"
WIDTH = 316.8
"""Of every figure, in points. On a phone 320 pixels wide a point is then a pixel, so no text is smaller than `TEXT`."""
TEXT, HEADING = 10.0, 11.5
DPI = 200
