"""Random files and columns as people write them, with oddities hidden anywhere."""

import csv
import io
import random

ODDITIES = [
    *(
        "",
        " ",
        "NA",
        "N/A",
        "NULL",
        "nan",
        "NaN",
        "None",
        "ND",
        "-",
        "?",
        "x",
        "TRUE",
        "inf",
        "-inf",
    ),
    *("0", "-0", "-0.0", "0.000", "007", "+5", "5.", ".5", "1,5", "1.5", "1,200", "1.200", "0,250"),
    *("1_000", "1 234", "1'234.5", "1e5", "1E-3", "1e400", "1e-320", "0e999", "1e", "2 x 10^3"),
    *("-999", "-999.0", "-9,99e2", "99.9", "<0.2", "\u22640,5", ">1e3", "5 U", "5 J", "5 R", "3-4"),
    *(
        "4-3",
        "1:40",
        "2/38",
        "5 m3",
        "5 m4",
        "12%",
        "$5",
        "5 mg/L",
        "\u0661\u0662",
        "\uff11.5",
        "1\u0662",
    ),
    *(
        "0000000000000012",
        "12345678901234567",
        "9007199254740993",
        "9" * 25,
        "0." + "0" * 210 + "1",
    ),
    *(
        "Total",
        "mean",
        "N",
        "Max",
        "ditto",
        "''",
        '5" pipe',
        "two\nlines",
        "e\u0301",
        " 7 ",
        "\xa07",
    ),
    *("a remark that runs on " * 4, "\u200b8", "EU", "8\t"),
]
HEADINGS = [
    "result",
    "x",
    "well",
    "region",
    "count",
    "2019",
    "flag",
    "flag",
    "",
    "a long, long name",
]


def number_style(rng):
    """A function that writes one more number."""
    size, digits = rng.choice([0.01, 1, 1, 300, 1e6]), rng.choice([0, 1, 2, 3, 3, 6])
    spec = rng.choice([*[f".{digits}f"] * 5, f",.{digits}f", f".{digits}e", "", "g", "08.0f"])
    low = rng.choice([0, 0, -1, 1])
    return lambda: format(size * rng.uniform(low, 9), spec)


def value_style(rng, mark):
    """A function that writes one more reported value."""
    plain = number_style(rng)
    space = rng.choice([".", ".", " ", "\xa0"])
    marks = str.maketrans({".": ",", ",": space} if mark == "," else {})
    forms = ["{}"] * 6 + ["<{}", "< {}", ">{}", "\u2265{}", "{} U", "ND ({})", "{}+", "ND", "{}-{}"]
    unit = rng.choice(["", "", "", "", "%", " mg/L", " ug/m3", " cfu/100 mL", " x 10^3", " m#"])
    forms = rng.sample(forms, rng.choice([1, 2, 4]))

    def write():
        form = rng.choice(forms)
        ends = sorted((plain() for _ in range(2)), key=lambda x: float(x.replace(",", "")))
        ends = [each.translate(marks) for each in ends]
        return form.format(*ends) + unit.replace("#", rng.choice("234")) * form.endswith("}")

    return write


def column_style(rng, mark):
    plain, pick = number_style(rng), rng.randint
    marks = str.maketrans({".": ",", ",": "."} if mark == "," else {})
    words = rng.choice([["A", "B"], ["EU", "NA", "Asia"], ["Y", "N"], ["true", "FALSE"], [""]])
    return rng.choice(
        [
            *[lambda: plain().translate(marks)] * 5,
            *[lambda: f"{rng.uniform(-5, 90):.2f}".replace(".", mark)] * 3,
            *[value_style(rng, mark)] * 3,
            lambda: str(pick(0, 30)),
            lambda: rng.choice(words),
            lambda: rng.choice(["Total Pb", "K\xf6ln", "Total 1", "Total 2"]),
            lambda: f"MW-{pick(1, 300)}",
            lambda: f"{pick(1, 3)}{mark}{pick(1, 12)}",
            lambda: f"{pick(1, 28):02}.{pick(1, 12):02}.20{pick(10, 24)}",
            lambda: f"2021-03-{pick(10, 28)} {pick(0, 23)}:{pick(10, 59)}",
            lambda: f"{pick(0, 2**40):x}",
        ]
    )


def column(rng, write, size):
    cells = [write() for _ in range(size)]
    for gap in rng.sample(["", "NA", "-999"], rng.choice([0, 0, 1, 1, 2])):
        cells = [gap if rng.random() < 0.1 else cell for cell in cells]
    for _ in range(rng.choice([0, 0, 0, 1, 1, 3])):
        oddity = rng.choice(ODDITIES)
        for _ in range(rng.choice([1, 1, 4])):
            cells[rng.randrange(size)] = oddity
    return cells


def _total(rows, mark):
    def of(cells):
        try:
            total = sum(float(x.replace(mark, ".")) for x in cells if x not in ("", "NA"))
        except ValueError:
            return ""
        return f"{total:.2f}".replace(".", mark)

    return [of(cells) for cells in zip(*rows, strict=True)]


def table(seed, size):
    """A file's bytes, and options to read it with."""
    rng = random.Random(seed)
    separator, mark = rng.choice([",.", ",.", ";,", ";,", ";.", "\t.", "\t,", "|.", ",,"])
    names = rng.sample(HEADINGS, rng.randint(1, 5))
    columns = [column(rng, column_style(rng, mark), size) for _ in names]
    rows = [list(row) for row in zip(*columns, strict=True)]

    def sometimes(chance=0.12):
        return rng.random() < chance

    if sometimes(0.25):
        end = rng.choice([size, size, size // 2])
        rows.insert(end, [rng.choice(["Total", "", "Mean"]), *_total(rows[:end], mark)[1:]])
    for odd in names, [], [""] * len(names), ["NA"] * len(names), rows[0][:-1]:
        if sometimes():
            rows.insert(rng.randrange(size), odd)
    if sometimes(0.04):
        rows.insert(rng.randrange(size), rows[0] + ["9"] * rng.randint(1, 3))
    rows = [["Results of March"], []] * sometimes(0.3) + [names] * sometimes(0.95) + rows
    rows += [[], ["Printed by the laboratory, on 2024-01-05"]] * sometimes()
    file = io.StringIO()
    quoting = csv.QUOTE_ALL if sometimes(0.2) else csv.QUOTE_MINIMAL
    ending = rng.choice(["\n", "\n", "\r\n", "\r", "\r\r\n", f"{separator}\n"])
    csv.writer(file, delimiter=separator, quoting=quoting, lineterminator=ending).writerows(rows)
    text = file.getvalue()
    if sometimes():
        text = text.replace(separator, rng.choice(["{} ", " {} ", " {}"]).format(separator))
    for _ in range(rng.randint(1, 2) * sometimes(0.08)):
        at = text.find(separator, rng.randrange(len(text))) + 1
        text = text[:at] + rng.choice(['"', ' "', f'"{separator}']) + text[at:]
    encoding = rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"])
    options = {
        "text": rng.choice(names),
        "missing": rng.choice([-999, ["-999", "ND"], "99.9", "0", "NA", ["x", "MW-7", "<0.2"]]),
        "skip_footer": rng.choice([1, 2, size // 2]),
        "decimal": mark,
        "sep": separator,
        "header": rng.choice([0, 1, 3, size // 2]),
        "summary_rows": rng.choice(["keep", "drop"]),
    }
    raw = (text.rstrip() if sometimes() else text).encode(encoding, "replace")
    return raw, {name: value for name, value in options.items() if sometimes(0.15)}


def reported(seed, size):
    """A column of values, and options to parse it with."""
    rng = random.Random(seed)
    mark = rng.choice("..,")
    styles = [value_style(rng, mark) for _ in range(rng.choice([1, 1, 1, 2]))]
    cells = column(rng, lambda: rng.choice(styles)(), size)
    cells[rng.randrange(size)] = None
    options = {
        "decimal": mark,
        "rounding": rng.choice(["down", "up", "none"]),
        "qualifier": rng.choices(["", "", rng.choice(["<", "U", ">", "J"])], k=size),
        "units": rng.choice([{"mg/L": 1e3, "%": 0.01}, "mg/L", rng.choices(["g", "mg"], k=size)]),
        "to": "ug/L",
    }
    return cells, {"limit": 0.1, **{x: y for x, y in options.items() if rng.random() < 0.15}}
