"""The colours and the widths of the figures."""

# From Okabe and Ito's palette, which stays distinct under each kind of colour blindness.
BLUE, ORANGE, GREEN, PINK, SKY, AMBER = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00"
SERIES = (BLUE, ORANGE, GREEN, PINK, AMBER, SKY)
INK, GREY, FAINT = "#1c2127", "#7b848f", "#d8dde3"
ALARM = "#b00020"
WIDTH = 7.0
NARROW = 5.8
"""Inches, for the figures that must stay legible on a phone."""
