import json

import pytest


@pytest.fixture
def attempt(tmp_path, command):
    """Replay this content through a DW01H; gives the exit status, the JSON and standard error."""

    def run(content, *flags):
        (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
        return command("replay", tmp_path / "log", "--part", "DW01H", "--json", *flags)

    return run


@pytest.fixture
def read(attempt):
    def run(content, *flags):
        status, output, error = attempt(content, *flags)
        assert status == 0, error
        return json.loads(output)

    return run
