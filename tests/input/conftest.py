import json
import shlex

import pytest

from intervalml.cli.commands import main


@pytest.fixture
def run(tmp_path, capsys):
    """Lines are joined by |. It gives the fit's JSON, or None, and what went to standard error."""

    def run(lines, command):
        path = tmp_path / "in"
        path.write_bytes(lines if isinstance(lines, bytes) else lines.replace("|", "\n").encode())
        main(["fit", str(path), *shlex.split(command), "--dist", "lognormal", "--format", "json"])
        out, err = capsys.readouterr()
        return json.loads(out or "null"), err

    return run
