from cellguard import protector
from cellguard_tools.deploy.folding import fold
from cellguard_tools.resources import PACKAGE_DIR


def test_imported_constants_are_written_out_and_functions_still_imported():
    source = b"""
from cellguard.states import ASLEEP, pull_in
TYPE_CHECKING = False
if TYPE_CHECKING:
    import typing
one, other = pull_in(ASLEEP, False), "ASLEEP"
"""
    assert fold(source).decode().strip().split("\n") == [
        "from cellguard.states import pull_in",
        "pass",
        "if (False):",
        "    import typing",
        'one, other = pull_in((128), False), "ASLEEP"',
    ]


def test_the_protector_still_exports_its_constants_on_a_board():
    names = {}
    exec(fold((PACKAGE_DIR / "protector.py").read_bytes()), names)
    assert set(protector.__all__) <= set(names)
