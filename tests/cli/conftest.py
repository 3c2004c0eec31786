import io
import json
import shlex
from pathlib import Path

import pytest
from sumwise.cli import main


def not_json(constant):
    raise AssertionError(f"{constant} is not JSON")


class Command:
    """Runs the command in this process, in an empty directory."""

    def __init__(self, capsys, monkeypatch):
        self.capsys, self.monkeypatch = capsys, monkeypatch

    def write(self, content, name="draws.csv"):
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)

    def pipe(self, content):
        stream = io.TextIOWrapper(io.BufferedReader(io.BytesIO(content)))
        self.monkeypatch.setattr("sys.stdin", stream)

    def text(self, line):
        status = main(shlex.split(line))
        out, err = self.capsys.readouterr()
        assert (status, err) == (0, "")
        return out

    def json(self, arguments):
        return json.loads(self.text(f"estimate {arguments} --json"), parse_constant=not_json)

    def error(self, line, status=1):
        found = main(shlex.split(line))
        out, err = self.capsys.readouterr()
        assert (found, out) == (status, ""), err
        assert err.startswith("sumwise: ")
        assert err.removesuffix("\n").isprintable()
        return err


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return Command(capsys, monkeypatch)


@pytest.fixture(params=[1 << 20, 16], ids=["one block", "many blocks"])
def any_block_size(request, monkeypatch):
    """Also with blocks that end inside lines, characters and quotes, and batches of one row."""
    monkeypatch.setattr("sumwise.cli._readers.blocks.BLOCK_SIZE", request.param)
    monkeypatch.setattr("sumwise.cli._readers.typed.cells.BATCH_BYTES", request.param)
    if request.param == 16:
        monkeypatch.setattr("sumwise.cli._readers.typed.json_lines._LEAST_LINES", 1)
        monkeypatch.setattr("sumwise.cli._readers.text.lines.SAMPLE_LINES", 4)
