from cellguard import protector
from cellguard_tools.deploy.folding import fold
from cellguard_tools.resources import PACKAGE_DIR


def test_imported_constants_are_written_out_and_functions_still_imported():
    source = b"""
from cellguard.runtime import HELD, Runtime
TYPE_CHECKING = False
if TYPE_CHECKING:
    import typing
one, other = Runtime(HELD), "HELD"
"""
    assert fold(source).decode().strip().split("\n") == [
        "from cellguard.runtime import Runtime",
        "pass",
        "if (False):",
        "    import typing",
        'one, other = Runtime((8192)), "HELD"',
    ]


def test_the_protector_still_exports_its_constants_on_a_board():
    names = {}
    exec(fold((PACKAGE_DIR / "protector.py").read_bytes()), names)
    assert set(protector.__all__) <= set(names)
