"""The command's flags."""

from __future__ import annotations

import argparse
from typing import Any

from .._choices import DISTS, LEVELS, LINKS, MARGINS, METHODS, SHORT_NAMES, SHOWN, SIDES, STOPS
from .._errors import check_choice
from .._version import __version__

_FORMATS = ("text", "json", "csv", "markdown", "latex")


def _dist(name: str) -> str:
    try:
        check_choice("dist", SHORT_NAMES.get(name.lower(), name.lower()), DISTS)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{error} The names are {', '.join(DISTS)}.") from None
    return name.lower()


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def degrees_of_freedom(text: str) -> float:
    """A whole number stays one, as a spline needs."""
    return int(float(text)) if float(text).is_integer() else float(text)


def numbers(text: str) -> list[float]:
    return [float(each) for each in text.split(",")]


class _AppendText(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        text = "--" if values == [] else values  # argparse strips the dashes of --missing=--
        setattr(namespace, self.dest, [*getattr(namespace, self.dest), text])


def _add_data_and_model(parser: argparse.ArgumentParser, command: str) -> None:
    ranks, tables = command == "compare", command == "table"
    parser.add_argument(
        "file",
        metavar="FILE",
        help="CSV, TSV, xlsx, Parquet, Stata or SAS; a bundled data set; or - for standard input",
    )
    parser.add_argument(
        "formula",
        nargs="+" if tables else None,
        metavar="FORMULA",
        help='such as "Interval(lower, upper) ~ x"',
    )
    parser.add_argument("--format", choices=[*_FORMATS, *["html"] * tables], default="text")
    add = parser.add_argument_group("the model").add_argument
    add("--weights", metavar="COL", help="counts")
    add("--sampling-weights", metavar="COL", help="survey weights, with sandwich errors")
    add("--sampling-strata", metavar="COL", help="the strata of the survey's design")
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
    action, more = ("append", "; may be repeated") if ranks else ("store", "")
    add(
        "--df",
        type=degrees_of_freedom,
        action=action,
        help=f"degrees of freedom of the t (default: 4) or the spline (default: 3){more}",
    )
    add(
        "--link",
        choices=LINKS,
        action=action,
        help=f"of the spline or the semiparametric model (default: hazard){more}",
    )
    add("--knots", type=numbers, metavar="A,B,C", help="of the spline, the two ends included")
    add("--cure", action="store_const", const=True, help="a share never fails")
    add("--cure-formula", metavar="TERMS", help='for the logit of that share, such as "~ x"')
    add(
        "--threshold",
        type=float,
        nargs="?",
        const=True,
        metavar="X",
        help="no value is below a threshold, which is X or else is estimated",
    )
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
    add(
        "--nevada",
        action="store_true",
        help='it is a chart of returns by lot and period, for "Interval(lower, upper) ~ 1"',
    )
    add = parser.add_argument_group("the rows").add_argument
    add("--subset", metavar="EXPRESSION", help="such as \"analyte == 'lead'\"")
    add(
        "--missing",
        action=_AppendText,
        default=[],
        metavar="TEXT",
        help="a spelling of a missing value; may be repeated",
    )
    add("--skip-footer", type=int, default=0, metavar="N", help="so many last rows are not data")
    add(
        "--summary-rows",
        choices=["drop", "keep"],
        help="totals, means and the like (default: drop them, with a warning)",
    )


def _add_questions(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("estimates (those with a value may be repeated)").add_argument
    many: dict[str, Any] = {"action": "append", "default": []}
    add("--quantile", dest="quantiles", type=float, metavar="P", **many)
    add("--cdf", type=float, metavar="T", help="the share up to T", **many)
    add("--sf", type=float, metavar="T", help="the share above T", **many)
    add("--hazard", type=float, metavar="T", **many)
    add("--mean", action="store_true")
    add("--rmst", type=float, metavar="TAU", help="the mean, cut off at TAU", **many)
    add("--tolerance", type=float, metavar="P", help="limits that hold this share", **many)
    add("--prediction", type=int, metavar="K", help="limits for the next K values", **many)
    add("--forecast", type=float, metavar="H", help="the survivors that fail within H", **many)
    add("--margins", choices=MARGINS, help="each variable's average effect", **many)
    add("--concordance", action="store_true", help="Harrell's C")
    add("--cure-fraction", action="store_true", help="the share that never fails")
    add("--components", action="store_true", help="the sds of random effects, and the icc")
    add = parser.add_argument_group("where they are taken").add_argument
    add("--at", metavar="COL=VALUE", help="a covariate's value; may be repeated", **many)
    add("--level", choices=LEVELS, help="of random effects (default: population)")
    add("--susceptible", action="store_const", const=True, help="among those who are not cured")
    add("--given", type=float, metavar="AGE", help="among units that have lasted so long")
    add("--until", type=float, metavar="AGE", help="the forecast counts no failure past this age")
    for end in "left", "right":
        add(f"--{end}", type=float, metavar="X", help=f"the {end} limit of means and margins")
    add("--versus", metavar="COL=VALUE", help="also contrast each estimate with this", **many)
    add("--ratio", action="store_true", help="contrast by ratios, not differences")
    add("--average", action="store_true", help="contrast averages over the other covariates")
    add = parser.add_argument_group("their limits").add_argument
    add("--ci", choices=METHODS, help="add limits to the table of parameters")
    add("--method", choices=METHODS, help="of the estimates' limits (default: each one's own)")
    add("--alpha", type=float, default=0.05, help="one less the confidence level (default: 0.05)")
    add("--side", choices=SIDES, default="two-sided")
    add("--stopped", choices=STOPS, help="how a test ended, for --method exact")


def _add_layout(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    many: dict[str, Any] = {"action": "append", "default": []}
    add(
        "--dist",
        type=_dist,
        metavar="NAME",
        help="or one for each fit (default: weibull)",
        **many,
    )
    add("--robust", action="store_true", help="sandwich standard errors")
    add = parser.add_argument_group("the table").add_argument
    add("--show", choices=SHOWN, default="params")
    add("--name", metavar="TEXT", help="each fit's column; fits may share one", **many)
    add("--term", metavar="NAME[=LABEL]", help="show only these, in order; may be repeated", **many)
    add("--digits", type=int, metavar="N", help="decimals (default: to suit each row)")
    add("--pvalues", action="store_true", help="of the tests that the limits invert")
    add("--method", choices=METHODS, help="of the limits (default: each fit's own)")
    add("--alpha", type=float, default=0.05, help="one less the confidence level (default: 0.05)")
    add("--susceptible", action="store_const", const=True, help="among those who are not cured")


def make_parser() -> argparse.ArgumentParser:
    # No abbreviations: a later flag would change what an earlier one means.
    parser = argparse.ArgumentParser(
        "intervalml", description="Regression for data known only as intervals.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"intervalml {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    fit = commands.add_parser("fit", help="fit a model", allow_abbrev=False)
    fit.add_argument(
        "--dist",
        type=_dist,
        default="weibull",
        metavar="NAME",
        help=f"{', '.join(DISTS)} (default: weibull)",
    )
    fit.add_argument("--robust", action="store_true", help="sandwich standard errors")
    fit.add_argument("--report", metavar="OUT.html", help="also write a page with plots")
    fit.add_argument("--title", metavar="TEXT", help="of that page")
    fit.add_argument(
        "--lives",
        action=argparse.BooleanOptionalAction,
        help="that page speaks of failures and B10 life (default: worked out from the data)",
    )
    fit.add_argument(
        "--by", action="append", default=[], metavar="COL", help="fit each group; may be repeated"
    )
    _add_data_and_model(fit, "fit")
    _add_questions(fit)

    ranking = commands.add_parser("compare", help="rank families by AIC", allow_abbrev=False)
    ranking.add_argument(
        "--dist",
        type=_dist,
        action="append",
        metavar="NAME",
        help="may be repeated (default: all but spline and semiparametric)",
    )
    ranking.add_argument("--cv", type=int, metavar="K", help="also cross-validate, in K folds")
    _add_data_and_model(ranking, "compare")

    table = commands.add_parser("table", help="put fits side by side", allow_abbrev=False)
    _add_layout(table)
    _add_data_and_model(table, "table")

    listing = commands.add_parser(
        "datasets", help="list the bundled data sets, or print one", allow_abbrev=False
    )
    listing.add_argument("name", nargs="?", metavar="NAME")
    return parser
