"""The ``intervalml`` command: arguments in, text out."""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import patsy

from . import datasets
from ._compare import compare
from ._errors import suggest
from ._groups import fit_groups
from ._inference.request import METHODS
from ._input import command
from ._input.files import reading
from ._report import exports, output, page
from ._report.tidy import Wanted
from ._version import __version__
from .models import DISTRIBUTIONS, model_class, survreg

__all__ = ["main"]


def _dist(name: str) -> str:
    try:
        model_class(name.lower())
    except ValueError as error:
        raise argparse.ArgumentTypeError(
            f"{error} The names are {', '.join(DISTRIBUTIONS)}."
        ) from None
    return name.lower()


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _add_data_and_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="CSV, TSV or xlsx; a bundled data set; or - for standard input"
    )
    parser.add_argument("formula", metavar="FORMULA", help='such as "Interval(lower, upper) ~ x"')
    parser.add_argument("--format", choices=output.FORMATS, default="text")
    add = parser.add_argument_group("the model").add_argument
    add("--weights", metavar="COL", help="counts")
    add("--sampling-weights", metavar="COL", help="survey weights, with sandwich errors")
    add("--offset", metavar="COL")
    add("--scale", type=_number_or_name, metavar="X", help="fix the scale")
    add("--scale-formula", metavar="TERMS", help='such as "~ x"')
    for end in "lower", "upper":
        add(
            f"--truncate-{end}",
            type=_number_or_name,
            metavar="X",
            help=f"the {end} limit of what could be seen: a number or a column",
        )
    add("--df", type=float, help="degrees of freedom of the t distribution (default: 4)")
    add = parser.add_argument_group("the file (each is worked out unless given)").add_argument
    add("--decimal", choices=[".", ","], metavar="MARK", help=". or ,")
    add(
        "--sep",
        type=lambda text: "\t" if text in ("tab", r"\t") else text,
        help="a character, or tab",
    )
    add("--encoding")
    add("--header", type=int, metavar="ROW", help="the row of the column names, from 1; 0 for none")
    add("--sheet", metavar="NAME")
    add = parser.add_argument_group("the rows").add_argument
    add("--subset", metavar="EXPRESSION", help="such as \"analyte == 'lead'\"")
    add(
        "--missing",
        action="append",
        default=[],
        metavar="TEXT",
        help="a spelling of a missing value; may be repeated",
    )
    add("--skip-footer", type=int, default=0, metavar="N", help="so many last rows are not data")


def _parser() -> argparse.ArgumentParser:
    # No abbreviations: a later flag would change what an earlier one means.
    parser = argparse.ArgumentParser(
        "intervalml", description="Regression for data known only as intervals.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"intervalml {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    fit = commands.add_parser("fit", help="fit a model", allow_abbrev=False)
    fit.set_defaults(run=_fit)
    fit.add_argument(
        "--dist",
        type=_dist,
        default="weibull",
        metavar="NAME",
        help=f"{', '.join(DISTRIBUTIONS)} (default: weibull)",
    )
    fit.add_argument("--robust", action="store_true", help="sandwich standard errors")
    fit.add_argument("--report", metavar="OUT.html", help="also write a page with plots")
    fit.add_argument(
        "--by", action="append", default=[], metavar="COL", help="fit each group; may be repeated"
    )
    _add_data_and_model(fit)
    add = fit.add_argument_group("estimates").add_argument
    add("--quantile", type=float, action="append", default=[], metavar="P", help="may be repeated")
    add("--cdf", type=float, action="append", default=[], metavar="T", help="may be repeated")
    add("--mean", action="store_true")
    add(
        "--at",
        action="append",
        default=[],
        metavar="COL=VALUE",
        help="a covariate's value; may be repeated",
    )
    add("--ci", choices=METHODS, help="add limits to the table of parameters")
    add("--method", choices=METHODS, help="of the estimates' limits (default: profile)")
    add("--alpha", type=float, default=0.05, help="one less the confidence level (default: 0.05)")
    add("--side", choices=["two-sided", "lower", "upper"], default="two-sided")

    ranking = commands.add_parser("compare", help="rank families by AIC", allow_abbrev=False)
    ranking.set_defaults(run=_compare)
    ranking.add_argument(
        "--dist", type=_dist, action="append", metavar="NAME", help="may be repeated (default: all)"
    )
    _add_data_and_model(ranking)

    listing = commands.add_parser(
        "datasets", help="list the bundled data sets, or print one", allow_abbrev=False
    )
    listing.set_defaults(run=_datasets)
    listing.add_argument("name", nargs="?", metavar="NAME")
    return parser


def _read(arguments: argparse.Namespace) -> tuple[str, Any, dict[str, Any]]:
    """The formula, the data and the model's options."""
    source = arguments.file
    if source == "-":
        source = sys.stdin.buffer
    elif not Path(source).exists():
        if source not in datasets._ABOUT:
            hint = suggest(source, [*datasets._ABOUT]) if Path(source).suffix == "" else ""
            raise ValueError(f"There is no file or bundled data set named {source!r}. {hint}")
        source = datasets._open(source)
    reading_options = "missing", "skip_footer", "decimal", "sep", "encoding", "header", "sheet"
    file = reading.load(source, **{name: getattr(arguments, name) for name in reading_options})
    window = arguments.truncate_lower, arguments.truncate_upper
    named = [arguments.weights, arguments.sampling_weights, arguments.offset, *window]
    formula, scale_formula, data, subset = command.prepare(
        file,
        arguments.formula,
        arguments.scale_formula,
        arguments.subset,
        getattr(arguments, "by", []),
        [name for name in named if isinstance(name, str)],
    )
    options = {
        name: getattr(arguments, name)
        for name in ("weights", "sampling_weights", "offset", "scale", "df")
    }
    options = {**options, "scale_formula": scale_formula, "subset": subset}
    options = {name: value for name, value in options.items() if value is not None}
    if window != (None, None):
        options["truncation"] = window
    return formula, data, {**options, "eval_env": patsy.EvalEnvironment([{}])}


def _fit(arguments: argparse.Namespace, caught: list[Any]) -> str:
    if arguments.df is not None and arguments.dist != "t":
        raise ValueError("--df goes with --dist t.")
    if arguments.report and Path(arguments.report).resolve() == Path(arguments.file).resolve():
        raise ValueError("The report would overwrite the data. Give it another name.")
    formula, data, options = _read(arguments)
    limits = {"alpha": arguments.alpha, "side": arguments.side, "method": arguments.method}
    wanted = Wanted(arguments.quantile, arguments.cdf, arguments.mean, None, limits)
    if arguments.at and not wanted:
        raise ValueError("--at goes with --quantile, --cdf or --mean.")
    if arguments.by:
        return _fit_groups(arguments, formula, data, wanted, options)
    res = survreg(formula, data, arguments.dist, arguments.robust, **options)
    if wanted:
        exog = command.places(arguments.at, res._data, data)
        wanted = Wanted(arguments.quantile, arguments.cdf, arguments.mean, exog, limits)
    records = wanted.records(res)
    messages = [command.with_flags(str(each.message)) for each in caught]
    res._warnings = [command.with_flags(each) for each in res._warnings]
    if arguments.report:
        page.write(res, arguments.report, wanted, records, messages)
    return output.fit(
        res, arguments.dist, records, limits, arguments.ci, messages, arguments.format
    )


def _fit_groups(
    arguments: argparse.Namespace, formula: str, data: Any, wanted: Wanted, options: dict[str, Any]
) -> str:
    if arguments.report:
        raise ValueError("--report is for one fit, so it does not go with --by.")
    options.update(wanted.options, quantiles=wanted.quantiles, cdf=wanted.cdf, mean=wanted.mean)
    if wanted:
        options["exog"] = lambda res: command.places(arguments.at, res._data, data)
    options.update(ci=arguments.ci or "wald", robust=arguments.robust)
    return _table(
        fit_groups(formula, data, arguments.by, arguments.dist, **options).table, arguments
    )


def _table(table: Any, arguments: argparse.Namespace) -> str:
    messages = [name for name in ("reason", "warnings") if name in table]
    table = table.assign(**{name: table[name].map(command.with_flags) for name in messages})
    return output.table(table, arguments.format)


def _compare(arguments: argparse.Namespace, caught: list[Any]) -> str:
    formula, data, options = _read(arguments)
    return _table(compare(formula, data, arguments.dist, **options).reset_index(), arguments)


def _datasets(arguments: argparse.Namespace, caught: list[Any]) -> str:
    if arguments.name:
        return datasets._open(arguments.name).read().decode()
    return "\n".join(
        f"{x.Index}: {x.description}.\n    {x.rows} rows of {x.columns}\n    Source: {x.source}"
        for x in datasets.describe().itertuples()
    )


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        try:
            text, failure = arguments.run(arguments, caught), None
        except (ValueError, TypeError, ImportError, OSError, MemoryError) as error:
            text, failure = "", str(error) or type(error).__name__
        except KeyboardInterrupt:
            return 130
    for message in dict.fromkeys(str(each.message) for each in caught):
        print(
            f"intervalml: warning: {exports.one_line(command.with_flags(message))}", file=sys.stderr
        )
    if failure is not None:
        print(
            f"intervalml: error: {exports.one_line(command.with_flags(failure))}", file=sys.stderr
        )
        return 1
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = "utf-8" if sys.stdout.encoding == "ascii" else None
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        print(text.rstrip("\n"), flush=True)
    except BrokenPipeError:  # as when piped to head
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
