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
        *("n/d", "brl", "less than", "not-detected", "none detected", "not detectable"),
        *("undetectable", "tnd", "target not detected", "analyte not detected"),
        *("not present", "detected not quantified", "dnq", "left-censored", "left censored"),
    ],
    "above": [">", "gt", "alq", "aloq", "greater than", "right-censored", "right censored"],
    "at least": [">=", "=>"],
    "measured": [
        *("=", "==", "detect", "detected", "estimated", "observed", "uncensored"),
        *("j", "j+", "j-", "nj"),  # an estimate, perhaps biased
        "b",  # also found in the blank
        "e",  # estimated beyond the range of calibration
        "d",  # from a diluted sample
        "h",  # held too long before analysis
    ],
    "rejected": ["r"],
}
# After a number, and in this case, these are units or multipliers and not flags.
UNITS_BEFORE_FLAGS = ["d", "b", "e", "h", "H", "BRL"]
# These flags are units if a workbook's format shows one on every number of a column.
FLAGS_BEFORE_UNITS = ["U", "LT", "GT"]
# What follows "<", "below", ">" or "above" where no number does.
LIMITS = [
    *("lod", "loq", "llod", "lloq", "uloq", "dl", "mdl", "rl", "mrl", "pql", "lor", "eql"),
    "limit of reporting",
    *("detection limit", "method detection limit", "reporting limit", "quantification limit"),
    *("quantitation limit", "limit of detection", "limit of quantification", "operating range"),
]
ALSO_LIMITS = ["detection", "quantification", "quantitation", "titer min", "titer max"]
# Words in the name of a column that holds qualifiers, or units.
QUALIFIER_HEADINGS = ["flag", "qual", "remark"]
# Under a name that ends so, a yes marks a censored row: CDISC has CNSR, and R's NADA has ZincCen.
CENSORED_ENDINGS = ["cen", "cnsr", "censor", "censored", "censoring"]
# Patterns for the words in the name of an indicator of censoring, by the sign that they imply.
CENSORING_WORDS = {
    "<": [
        *("(?:is|non|un)?detect(?:s|ed)?", "^(?:is )?nd$", "bdl", "blq", "bql", "bloq"),
        *("(?:below|under|lt) ?(?:l?lo[dq]|m?[dr]l|limit)", "[a-z]+ ?cen$", "left ?cens[a-z]*"),
    ],
    ">": ["^(?:is )?suspen(?:ded|sion)$", "run ?out", "top ?coded?", "right ?cens[a-z]*"],
    "": [f"[a-z]*{ending}" for ending in (*CENSORED_ENDINGS, "cens")],
}
# After a column's name, these make the name of a code for its values.
CODE_WORDS = [
    "status",
    "event",
    "code",
    "indicator",
    "observed",
    "below",
    "above",
    "limit",
    "bound",
]
UNIT_HEADINGS = ["unit", "units", "uom", "einheit", "unidad", "eenheid"]
# These names mean units of measurement, whatever the cells are. A "unit" may be a machine.
MEASURE_HEADINGS = ["units", "uom", "unit of measure", "unit of measurement", "result unit"]
# Words in the name of a column whose 2,1 or 1.2 is no decimal number.
LIST_HEADINGS = ["well", "wells", "id", "ids", "code", "codes", "list", "section", "version"]

# A file's cell is blank if it is one of these, in this case. "None" may well be a treatment.
BLANKS = ("", "NA", "N/A", "#N/A", "n/a", "NaN", "NULL")
MISSING = ["", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "<na>"]
# These say that a number is not known, but only missing= makes them blank.
PLACEHOLDERS = [
    *("unknown", "unk", "missing", "not recorded", "not measured", "nr", "ns", "nm", "lost"),
    *("not run", "not done", "not tested", "not sampled", "not analysed", "not analyzed"),
    *("not applicable", "not available", "no data", "no sample", "no answer", "refused"),
    *("don't know", "dont know", "do not know", "dk", "iap"),
]
# Beside these labels, or among codes under these headings, NA is North America, Namibia or sodium.
PEERS_OF_NA = [
    *("eu", "eur", "europe", "emea", "apac", "apj", "asia", "asia pacific", "asia-pacific", "as"),
    *("latam", "latin america", "south america", "sa", "africa", "af", "mea", "oceania", "oc"),
    *("anz", "middle east", "row", "rest of world", "za", "bw", "k", "mg", "cl"),
]
HEADINGS_OF_NA = ["region", "continent", "country", "market", "element", "ion", "analyte"]
YES, NO = ["yes", "y", "true", "t", "1", "1.0"], ["no", "n", "false", "f", "0", "0.0"]

# The ways to say that the event happened, and that it did not. A column keeps to one pair.
EVENTS = [
    (
        ["f", "fail", "failed", "failure", "broken", "event", "dead", "died", "death", "deceased"],
        [
            *("s", "suspended", "suspension", "c", "censored", "running", "working"),
            *("survived", "surviving", "alive", "living", "runout", "run-out"),
            *("censor", "suspend", "ok", "pass", "passed", "intact", "survivor", "run out"),
        ],
    ),
    (YES, NO),
]
# Under these names, many textbooks put 1 for a failure.
EITHER_WAY = ["cens", "susp"]
NEGATIONS = ["not", "non", "no", "un"]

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
    "length": {
        **{"km": 1e3, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9},
        **dict.fromkeys(["kilometres", "kilometers", "kms"], 1e3),
        **dict.fromkeys(["metre", "metres", "meter", "meters"], 1.0),
        **dict.fromkeys(["mi", "mile", "miles"], 1609.344),
        **dict.fromkeys(["ft", "foot", "feet"], 0.3048),
        **dict.fromkeys(["in", "inch", "inches"], 0.0254),
    },
    "flow": {
        **dict.fromkeys(["m3/s", "m3/sec", "cumecs"], 1.0),
        **dict.fromkeys(["ft3/s", "ft3/sec", "cfs"], 0.3048**3),
        **dict.fromkeys(["l/s", "l/sec"], 1e-3),
    },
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
# Units that are recognised, but not converted.
OTHER_UNITS = [
    *("%", "ntu", "fnu", "cycle", "cycles", "revs", "cfu", "mpn", "copies", "iu", "ppt", "su"),
    *("ph units", "\u00b0c", "\u00b0f", "degc", "degf", "pa", "kpa", "mpa", "bar", "psi", "ksi"),
    *("mmhg", "kn", "lbf", "lb", "lbs", "oz", "ml", "ul", "gal", "mv", "kv", "db", "bq", "ms"),
    *("mmh2o", "cmh2o", "#/100ml"),
]
# What may follow a unit, as in "mg/kg dry". Units convert only if they have the same basis.
BASES = {
    "dry": ["dry", "dw", "dry weight", "dry wt", "dm", "dry matter"],
    "wet": ["wet", "ww", "wet weight", "wet wt", "fw", "fresh weight"],
}
MULTIPLIERS = {"k": 1e3, "thousand": 1e3, "million": 1e6, "bn": 1e9, "billion": 1e9}

# Labels of rows that are no observations, by what they hold. Dots, hyphens and % are ignored.
SUMMARY_ROWS = {
    "sum": [
        *("total", "totals", "subtotal", "sub total", "sum", "overall"),
        *("summe", "gesamt", "somme", "suma", "totaal", "totale"),
    ],
    "mean": ["mean", "average", "avg", "overall", "mittelwert", "moyenne", "promedio"],
    "geometric mean": ["geometric mean", "geo mean", "geomean", "gm"],
    "median": ["median"],
    "std": ["sd", "std", "stdev", "std dev", "st dev", "stddev", "standard deviation"],
    "min": ["min", "minimum"],
    "max": ["max", "maximum"],
    "count": ["n", "count"],
    "other": [
        *("standard error", "std error", "se", "sem", "variance", "cv", "rsd", "range", "iqr"),
        *("coefficient of variation", "percentile", "quartile", "ucl", "skewness", "kurtosis"),
    ],
    "heading": [*LIMITS, "unit", "units"],
}
# These are names and grades too, so such a label alone makes no summary.
ALSO_LABELS = [
    *("max", "min", "n", "count", "average", "sd", "std", "minimum", "maximum", "gm", "se", "sem"),
    *("cv", "range", "ucl", "dl", "rl", "unit"),
]
FILLERS = ["of", "for", "the", "all", "grand", "overall", "arithmetic"]
DITTO = [
    *('"', "''", "\u201c", "\u201d", "\u201e", "\u2033", "\u3003", "\u2019\u2019", '-"-'),
    *("ditto", "do.", "-do-"),
]
