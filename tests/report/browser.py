"""The report in headless Chromium: on a phone, on a desktop, and printed on A4.

Run ``python -m tests.report.browser [FOLDER]``. The pages and their PDFs are kept in the folder, if
one is named. Chromium is the one on the PATH, or the program that ``CHROMIUM`` names.
"""

import html
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from .examples import PAGES

WIDTHS = 360, 665, 1280  # a small phone, the text of an A4 sheet, and a desktop
A4 = 595, 842  # points
SHEETS = range(2, 5)
SMALLEST_TEXT, NARROWEST_PLOT = 10, 280  # pixels
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]
# A window cannot be as narrow as a phone, so the page is measured in frames.
MEASURE = """<script>
onload = () => {
  const found = [...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, all = query => [...page.querySelectorAll(query)];
    const size = each => parseFloat(frame.contentWindow.getComputedStyle(each).fontSize);
    const box = each => each.getBoundingClientRect();
    return {
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      spilt: all("td, th").filter(x => !x.querySelector("svg") && x.scrollWidth > x.clientWidth + 1)
        .map(x => x.textContent),
      undecoded: all("img").filter(x => !x.naturalWidth).length,
      plots: all("img").map(x => box(x).width),
      bars: all(".forest td > svg").map(x => Math.min(box(x).width / 100, box(x).height / 15)),
      text: Math.min(...all("body *").filter(x => x.textContent.trim()).map(size)),
    };
  });
  document.body.textContent = JSON.stringify(found);
};
</script>"""


def chromium(*arguments):
    program = os.environ.get("CHROMIUM") or shutil.which("chromium")
    if program is None:
        sys.exit("Chromium was not found. Install it, or set CHROMIUM to its path.")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [program, *FLAGS, f"--user-data-dir={profile}", *arguments]
        return subprocess.run(command, capture_output=True, check=True, timeout=180).stdout.decode()


def faults_on_screen(path):
    page = html.escape(path.read_text("utf-8"))
    frames = (f'<iframe width="{x}" height="800" srcdoc="{page}"></iframe>' for x in WIDTHS)
    harness = path.with_suffix(".frames.html")
    harness.write_text(f'<meta charset="utf-8">{MEASURE}{"".join(frames)}', "utf-8")
    shown = re.search(r"<body>(.*)</body>", chromium("--dump-dom", harness.as_uri()), re.DOTALL)[1]
    harness.unlink()
    for width, seen in zip(WIDTHS, json.loads(html.unescape(shown)), strict=True):
        faults = {
            "scrolls sideways": seen["overflow"] > 0,
            f"spills out of the cells {seen['spilt']}": seen["spilt"],
            "has an image that cannot be decoded": seen["undecoded"],
            "has a plot too small to read": min(seen["plots"], default=0) < NARROWEST_PLOT,
            "has a forest plot with no room": min(seen["bars"], default=1) < 1,
            "has text too small to read": seen["text"] < SMALLEST_TEXT,
        }
        yield from (f"{fault} at {width} px" for fault, holds in faults.items() if holds)


def faults_on_paper(path):
    printed = path.with_suffix(".pdf")
    chromium("--no-pdf-header-footer", f"--print-to-pdf={printed}", path.as_uri())
    sheets = re.findall(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)\]", printed.read_bytes())
    if len(sheets) not in SHEETS:
        yield f"prints on {len(sheets)} sheets"
    if any(abs(float(x) - side) > 2 for sheet in sheets for x, side in zip(sheet, A4, strict=True)):
        yield "prints on paper that is not A4"


def faults(path):
    return [*faults_on_screen(path), *faults_on_paper(path)]


def unnoticed(good):
    """The faults that the checks miss in a page that was spoilt on purpose."""
    style = "pre { width: 900px } small { font-size: 6px } h2 { break-before: page }"
    style += "@page { size: letter } img { width: 9em } td { max-width: 1px; overflow: hidden }"
    style += ".forest svg { max-width: 2em }"
    text = good.read_text("utf-8").replace("</style>", f"{style}</style>")
    spoilt = good.with_name("spoilt.html")
    spoilt.write_text(text.replace("base64,", "base64,AAAA", 1), "utf-8")
    found = " ".join(faults(spoilt))
    planted = "sideways", "spills", "decoded", "plot too", "no room", "text too", "sheets", "A4"
    return [f"the check for '{each}' cannot fail" for each in planted if each not in found]


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    problems = []
    for name, write in PAGES.items():
        write(folder / f"{name}.html")
        problems += [f"{name}: {fault}" for fault in faults(folder / f"{name}.html")]
    problems += unnoticed(folder / "lab.html")
    print("\n".join(problems) or f"{len(PAGES)} reports read well at {WIDTHS} px and on A4.")
    return bool(problems)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(sys.argv[1] if sys.argv[1:] else scratch).resolve()))
