"""What the pages of the book share: their look, their typesetting, and the paper's printed results.

It lives in the package so that a downloaded notebook runs from any folder. It serves the book,
and is no part of the library's promised interface.
"""

from .sketch import Sketch
from .style import BLACK, BLUE, COLOURS, GREEN, GREY, ORANGE, PINK, RED, SKY, figure, line, points
from .text import check, glue, same, scientific, show, table, tex

__all__ = [
    "BLACK",
    "BLUE",
    "COLOURS",
    "GREEN",
    "GREY",
    "ORANGE",
    "PINK",
    "RED",
    "SKY",
    "Sketch",
    "check",
    "figure",
    "glue",
    "line",
    "points",
    "same",
    "scientific",
    "show",
    "table",
    "tex",
]
