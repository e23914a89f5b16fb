"""The rows of the page that sets the paper against the book. Every verdict is computed."""

from __future__ import annotations

from typing import NamedTuple


class Row(NamedTuple):
    """One printed result. The texts are MyST; `label` names its place in the book."""

    result: str
    paper: str
    book: str
    verdict: str
    label: str


def verdict(printed: bool, corrected: bool | None = None) -> str:
    """Judge a claim from the check of its printed form and, for a misprint, of its correction."""
    return "confirmed" if printed else "corrected" if corrected else "FAILS"
