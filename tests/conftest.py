import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("SKPALMAD_DATA"):
        pytest.skip("SKPALMAD_DATA does not name the data folder")
    return Path(os.environ["SKPALMAD_DATA"])


@pytest.fixture(params=["cpu"])
def backend(request):
    return request.param
