"""The flags of the command line, and the numbers that people type."""

from __future__ import annotations

import math
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any, NoReturn

from .. import _checks
from ..lattice.geometry import NAMED as LATTICES
from ..model import GEP

NAMED = ("particle-uniform", "site-uniform", "partial-exclusion", "misanthrope")

_DIFFUSIVITY = """\
  gep diffusivity --model particle-uniform --rho 0.5 1 3/2 --tol 1e-8
  gep diffusivity --rates p10=1 p11=1/2 p20=2 p21=1 --grid 21 --order 6 --csv --plot D.png
  gep diffusivity --lattice square --model site-uniform --rho 1 --rtol 1e-6"""
_SELF = "  gep self-diffusivity --lattice square --rho 0.1 1/2 0.9"
_FACTOR = "  gep correlation-factor --lattice fcc --grid 5 --tol 1e-2 --plot f.png"
_SIMULATE = """\
  gep simulate --model site-uniform --length 64 --left 2 --right 0 \\
      --time 1e8 --seed 1 --output run.npz"""


class _Parser(ArgumentParser):
    def __init__(self, *, examples: str, **options: Any) -> None:
        super().__init__(
            epilog=f"examples:\n{examples}",
            formatter_class=RawDescriptionHelpFormatter,
            allow_abbrev=False,  # a new flag must never change what an old command means
            **options,
        )
        # Without this, -1e9 is taken for a flag and the message blames a missing value.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def parser() -> ArgumentParser:
    """The parser of `gep` and its commands."""
    top = _Parser(
        prog="gep",
        description="Transport in generalized exclusion processes.",
        examples=f"{_DIFFUSIVITY}\n{_SELF}\n{_FACTOR}\n{_SIMULATE}",
    )
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, about: str, examples: str) -> ArgumentParser:
        sub = commands.add_parser(name, help=about, description=about, examples=examples)
        model = sub.add_mutually_exclusive_group(required=name == "simulate")
        model.add_argument(
            "--model", type=_name, choices=NAMED, metavar="NAME", help=", ".join(NAMED)
        )
        model.add_argument(
            "--rates",
            nargs="+",
            action="extend",
            type=_rate,
            metavar="pRS=RATE",
            help="every rate, as in p21=3/2; write p10_3=1 where r or s has two digits",
        )
        sub.add_argument("--k", type=whole, help="particles a site for --model (default 2)")
        sub.add_argument("--balanced", action="store_true", help="undo the rounding of typed rates")
        sub.add_argument("--force", action="store_true", help="overwrite existing results")
        return sub

    _bracket_flags(command("diffusivity", "Bracket D(rho) from both sides.", _DIFFUSIVITY), True)
    _bracket_flags(command("self-diffusivity", "Bracket D_s(rho) of a tagged particle.", _SELF))
    _bracket_flags(command("correlation-factor", "Bracket D_s over its naive value.", _FACTOR))
    _simulate_flags(command("simulate", "Simulate an open chain; repeat to resume.", _SIMULATE))
    return top


def _bracket_flags(sub: ArgumentParser, has_order: bool = False) -> None:
    sub.add_argument(
        "--lattice",
        type=lambda text: text.strip().lower(),
        choices=LATTICES,
        metavar="NAME",
        help=f"{', '.join(LATTICES)} (default chain); with no model, simple exclusion",
    )
    where = sub.add_mutually_exclusive_group(required=True)
    where.add_argument("--rho", nargs="+", action="extend", type=number, help="densities")
    where.add_argument("--grid", type=whole, metavar="N", help="N densities from 0 to k")
    accuracy = sub.add_mutually_exclusive_group()
    default = "1e-8 on the chain, else 1e-6," if has_order else "1e-3 in f,"
    accuracy.add_argument(
        "--tol", type=number, help=f"width of the bracket ({default} for rates near 1)"
    )
    sub.set_defaults(order=None)
    if has_order:
        accuracy.add_argument("--order", type=whole, help="give the bounds of this order instead")
    sub.add_argument("--rtol", type=number, help="width of the bracket over its lower bound")
    sub.add_argument(
        "--direction", nargs="+", type=number, metavar="X", help="a Cartesian vector, as in 1 1"
    )
    sub.add_argument(
        "--max-seconds", "--max_seconds", type=number, metavar="S", help="for each density (30)"
    )
    sub.add_argument("--csv", action="store_true", help="print CSV with all digits")
    sub.add_argument("--plot", type=_path, metavar="FILE", help="plot to a .png, .pdf or .svg")


def _simulate_flags(sub: ArgumentParser) -> None:
    sub.add_argument("--length", type=whole, required=True, help="L bonds, so L - 1 sites")
    sub.add_argument("--left", type=number, required=True, help="density of the left reservoir")
    sub.add_argument("--right", type=number, required=True, help="density of the right reservoir")
    sub.add_argument("--time", type=number, required=True, help="measured time of all replicas")
    sub.add_argument("--seed", type=whole, required=True, help="a whole number, new for each run")
    sub.add_argument("--output", type=_path, required=True, metavar="FILE", help="the .npz result")
    sub.add_argument(
        "--burn-in", "--burn_in", type=number, help="time that each replica runs first"
    )
    sub.add_argument("--streams", type=whole, help="independent streams (default 16 to 64)")
    sub.add_argument("--workers", type=whole, help="threads (default, or -1: one for each core)")


def model_from(options: Namespace) -> GEP:
    """The model that --model or --rates names; with --lattice alone, simple exclusion."""
    if options.rates:
        pairs = [pair for pair, _ in options.rates]
        if repeated := [pair for pair in pairs if pairs.count(pair) > 1]:
            raise ValueError(f"--rates gives the rate of {repeated[0]} twice")
        model = GEP(dict(options.rates))
    elif options.model is None:
        if options.lattice is None:
            raise ValueError("one of the arguments --model --rates --lattice is required")
        if options.k not in (None, 1):
            raise ValueError(f"--k {options.k} needs a --model, since simple exclusion has k = 1")
        model = GEP.site_uniform(1)
    elif options.model == "misanthrope":
        model = GEP.misanthrope()
    else:
        model = getattr(GEP, options.model.replace("-", "_"))(2 if options.k is None else options.k)
    if options.k not in (None, model.k):
        raise ValueError(f"--k is {options.k}, but these rates have k = {model.k}")
    return model.balanced() if options.balanced else model


def number(text: str) -> int | float | Fraction:
    """2, 0.5, 1e9 or 3/2. Whole numbers and fractions stay exact."""
    text = text.strip().replace("−", "-")
    if "," in text:
        raise ArgumentTypeError(
            f"{text!r} is ambiguous: a comma may mark decimals, thousands or a list. "
            "Write 1.5 or 1500, and put spaces between values"
        )
    try:
        value = Fraction(text) if "/" in text else float(text)
        if math.isfinite(value):
            return int(text) if text.isdecimal() else value
    except (ValueError, ArithmeticError):
        pass
    raise ArgumentTypeError(f"{text!r} is not a finite number such as 2, 0.5, 1e9 or 3/2")


def whole(text: str) -> int:
    """A number without a fractional part, such as 1024 or 1e3."""
    value = number(text)
    exact = Decimal(text.replace("−", "-")) if isinstance(value, float) else value
    if exact != int(exact):
        raise ArgumentTypeError(f"{text!r} is not a whole number")
    return int(exact)


def _name(text: str) -> str:
    """A name of NAMED in any case, and with _, a space or nothing in place of the hyphen."""
    letters = re.sub(r"[-_\s]", "", text.lower())
    return next((name for name in NAMED if name.replace("-", "") == letters), text)


def _path(text: str) -> Path:
    return _checks.path("a file name", text)  # a shell leaves the ~ of --output=~/run.npz


def _rate(text: str) -> tuple[tuple[int, int], int | float | Fraction]:
    found = re.fullmatch(r"p_?(?:(\d)(\d)|(\d+)_(\d+))=(.*)", text.strip(), re.IGNORECASE)
    if not found:
        raise ArgumentTypeError(f"{text!r} is not a rate such as p21=3/2 or p10_3=1")
    r, s, value = (group for group in found.groups() if group is not None)
    return (int(r), int(s)), number(value)
