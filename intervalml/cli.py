"""The ``intervalml`` command."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from . import datasets
from .models import DISTRIBUTIONS, survreg


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="intervalml")
    fit = parser.add_subparsers(required=True).add_parser("fit", help="fit a model")
    fit.add_argument("file", help="a CSV file, or the name of a bundled data set")
    fit.add_argument("formula")
    fit.add_argument("--dist", default="weibull", choices=list(DISTRIBUTIONS))
    arguments = parser.parse_args(argv)
    try:
        name = arguments.file
        data = pd.read_csv(name) if Path(name).is_file() else datasets.load(name)
        print(survreg(arguments.formula, data, arguments.dist).summary())
    except (ValueError, OSError) as error:
        print(f"intervalml: {error}", file=sys.stderr)
        return 1
    return 0
