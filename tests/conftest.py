import pytest

import ppl


@pytest.fixture
def db():
    with ppl.connect() as connection:
        yield connection
