import pytest

import ppl
from ppl.frontends.api.examples import PENGUINS
from tests.queries import fit


@pytest.fixture(scope="module")
def penguins():
    """The table t, the population p and the generator g. Tests must leave them as they are."""
    with ppl.connect() as db:
        fit(db, PENGUINS, schema="GUESS STATTYPES OF (*); IGNORE year")
        yield db
