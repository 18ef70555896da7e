"""What flags, words and units mean. These are tables only: to teach the package one, add it here.

Spellings are in lower case, because case is ignored.
"""

# A result's qualifier, after the number or in a column of its own. Flags may be combined, as in
# "UJ" and "U/J". The letters are those of the US EPA's Contract Laboratory Program.
QUALIFIERS = {
    "below": [
        *("<", "<=", "=<", "lt", "u", "nd", "n.d.", "n.d", "bdl", "bld", "blq", "bql", "bloq"),
        *("blod", "non-detect", "nondetect", "non detect", "non-detected", "nondetected"),
        *("non detected", "no detect", "no-detect", "not detected", "undetected"),
        *("not detected at reporting limit", "not detected at detection limit"),
    ],
    "above": [">", "gt", "alq", "aloq"],
    "at least": [">=", "=>"],
    "measured": [
        *("=", "==", "detect", "detected", "estimated"),
        *("j", "j+", "j-", "nj"),  # an estimate, perhaps biased
        "b",  # also found in the blank
        "e",  # estimated beyond the range of calibration
        "d",  # from a diluted sample
    ],
    "rejected": ["r"],
}
# What follows "<", "below", ">" or "above" where no number does.
LIMITS = [
    *("lod", "loq", "llod", "lloq", "uloq", "dl", "mdl", "rl", "mrl", "pql"),
    *("detection limit", "method detection limit", "reporting limit", "quantification limit"),
    *("quantitation limit", "limit of detection", "limit of quantification", "operating range"),
]
# Words in the name of a column that holds qualifiers, or units.
QUALIFIER_HEADINGS = ["flag", "qual", "remark"]
UNIT_HEADINGS = ["unit", "uom", "einheit", "unidad", "eenheid"]

MISSING = ["", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "<na>"]
YES, NO = ["yes", "y", "true", "t", "1", "1.0"], ["no", "n", "false", "f", "0", "0.0"]

# The ways to say that the event happened, and that it did not. A column keeps to one pair.
EVENTS = [
    (
        ["f", "fail", "failed", "failure", "broken", "event", "dead", "died", "death", "deceased"],
        [
            *("s", "suspended", "suspension", "c", "censored", "running", "working"),
            *("survived", "surviving", "alive", "living", "runout", "run-out"),
        ],
    ),
    (YES, NO),
]

# Each quantity's units, as multiples of one of them. "u" stands for micro, however it is written.
UNITS = {
    "mass per volume": {
        **{"g/l": 1e3, "mg/l": 1.0, "ug/l": 1e-3, "ng/l": 1e-6, "pg/l": 1e-9},
        **{"g/dl": 1e4, "mg/dl": 10.0, "ug/dl": 1e-2, "ng/dl": 1e-5},
        **{"mg/ml": 1e3, "ug/ml": 1.0, "ng/ml": 1e-3, "pg/ml": 1e-6},
        **{"g/m3": 1.0, "mg/m3": 1e-3, "ug/m3": 1e-6, "ng/m3": 1e-9},
    },
    "share of mass": {
        **{"g/kg": 1e3, "mg/kg": 1.0, "ug/kg": 1e-3, "ng/kg": 1e-6},
        **{"mg/g": 1e3, "ug/g": 1.0, "ng/g": 1e-3, "pg/g": 1e-6, "ppm": 1.0, "ppb": 1e-3},
    },
    "amount per volume": {
        "mol/l": 1e3,
        "mmol/l": 1.0,
        "umol/l": 1e-3,
        "nmol/l": 1e-6,
        "pmol/l": 1e-9,
    },
    "mass": {"kg": 1e3, "g": 1.0, "mg": 1e-3, "ug": 1e-6, "ng": 1e-9},
    "time": {
        **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1 / 3600),
        **dict.fromkeys(["min", "mins", "minute", "minutes"], 1 / 60),
        **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 1.0),
        **dict.fromkeys(["d", "day", "days"], 24.0),
        **dict.fromkeys(["wk", "wks", "week", "weeks"], 168.0),
        **dict.fromkeys(["mo", "month", "months"], 730.5),  # a twelfth of a year of 365.25 days
        **dict.fromkeys(["yr", "yrs", "year", "years"], 8766.0),
    },
}
MULTIPLIERS = {"k": 1e3, "thousand": 1e3, "million": 1e6, "bn": 1e9, "billion": 1e9}

# Labels of rows that sum up the others, by the statistic that they hold.
SUMMARY_ROWS = {
    "sum": ["total", "totals", "grand total", "subtotal", "sub-total", "sub total", "sum"],
    "mean": ["mean", "average", "avg", "arithmetic mean"],
    "median": ["median"],
    "std": ["sd", "std", "stdev", "std dev", "std. dev.", "st dev", "standard deviation"],
    "min": ["min", "minimum"],
    "max": ["max", "maximum"],
    "count": ["n", "count"],
    "other": ["geometric mean", "geomean", "standard error", "variance"],
}
# These are names and grades too, so such a row is a summary only if its numbers say so.
ALSO_LABELS = ["max", "min", "n", "count", "average", "sd", "std", "minimum", "maximum"]
DITTO = ['"', "''", "\u201d", "\u3003", '-"-', "ditto"]
