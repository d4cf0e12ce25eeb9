"""pytest fixtures. A test that fails shows the timeline of each pack that it made."""

from collections.abc import Callable, Generator
from typing import TYPE_CHECKING, Any

import pytest

from cellguard_tools import testing

if TYPE_CHECKING:
    from cellguard_tools.testing.base import PackUnderTest

_PACKS = pytest.StashKey[list["PackUnderTest"]]()


@pytest.fixture
def protected_pack(request: pytest.FixtureRequest) -> Callable[..., "testing.ProtectedPack"]:
    """Makes packs behind an ideal IC: protected_pack("DP8261", voltage="3.6 V")."""

    def make(*arguments: Any, **options: Any) -> "testing.ProtectedPack":
        pack = testing.ProtectedPack(*arguments, **options)
        request.node.stash.setdefault(_PACKS, []).append(pack)
        return pack

    return make


@pytest.fixture
def protected_board(request: pytest.FixtureRequest) -> Callable[..., "testing.ProtectedBoard"]:
    """Makes packs behind a fake board, which is powered off after the test: protected_board("DW01H")."""

    def make(*arguments: Any, **options: Any) -> "testing.ProtectedBoard":
        board = testing.ProtectedBoard(*arguments, **options)
        request.addfinalizer(board.close)
        request.node.stash.setdefault(_PACKS, []).append(board)
        return board

    return make


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    report = (yield).get_result()
    if report.failed and report.when == "call":
        for pack in item.stash.get(_PACKS, []):
            report.sections.append(("cellguard timeline", pack.timeline()))
