import inspect
import subprocess
import sys

import pytest

import epimap
from epimap_service.operations import OPERATIONS


def test_the_public_names():
    assert set(epimap.__all__) == {
        *("simulate", "thresholds", "equilibria", "sweep", "validate", "models", "save"),
        *("Trajectory", "Thresholds", "Equilibria", "SweepResult", "Description", "Catalogue"),
        *("attractor", "cycles", "continuation", "ensemble"),
        *("Attractor", "Cycles", "Continuation", "EnsembleResult"),
        *("EpimapError", "RequestError", "FormatError", "__version__"),
    }


@pytest.mark.parametrize("operation", OPERATIONS, ids=lambda operation: operation.name)
def test_each_route_is_a_function_with_its_fields_as_keywords(operation):
    function = getattr(epimap, operation.name)
    assert set(inspect.signature(function).parameters) == set(operation.request.model_fields)
    assert isinstance(function(**operation.example), operation.result)


def test_the_library_loads_no_server():
    code = "import epimap, sys; print({'fastapi', 'celery', 'epimap_workers'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
