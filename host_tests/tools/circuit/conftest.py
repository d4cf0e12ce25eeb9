import pytest

from cellguard_tools.circuit import ngspice


@pytest.fixture(scope="session")
def needs_ngspice():
    if not ngspice.installed():
        pytest.skip(ngspice.MISSING)
