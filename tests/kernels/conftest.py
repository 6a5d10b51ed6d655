import os

import pytest

from sktensorvar._kernels import vector


@pytest.fixture(autouse=True, params=vector.instruction_sets())
def _each_instruction_set(request):
    """Every kernel test runs on each build of the vector routines that this machine can run."""
    vector.select(request.param)
    yield
    vector.select(os.environ.get("SKTENSORVAR_VECTORS") or vector.instruction_sets()[-1])
