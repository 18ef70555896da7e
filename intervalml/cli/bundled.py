"""The ``datasets`` subcommand, which needs no statsmodels."""

from __future__ import annotations

import argparse
from collections.abc import Collection

from .. import datasets


def show(arguments: argparse.Namespace, caught: Collection[str]) -> str:
    if arguments.name:
        return datasets._open(arguments.name).read().decode()
    return "\n".join(
        f"{x.Index}: {x.description}.\n    {x.rows} rows of {x.columns}\n    Source: {x.source}"
        for x in datasets.describe().itertuples()
    )
