import contextlib

import pytest

from cellguard_tools.emulator.server import RigServer


@pytest.fixture
def serve(boot):
    """Boot a fake board, and serve it on a loopback port."""
    with contextlib.ExitStack() as servers:
        yield lambda *arguments, **options: servers.enter_context(
            RigServer(boot(*arguments, **options), speed=20)
        )
