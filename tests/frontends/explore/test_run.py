"""How `ppl explore` spends its time: on fewer models of a long table, and on forked processes."""

import numpy as np
import pandas as pd
import pytest

import ppl
from ppl.frontends.explore.run import explore
from ppl.frontends.explore.settings import Settings
from ppl.inference import workers
from tests.queries import short_fit


@pytest.mark.parametrize(
    ("rows", "present", "settings", "models"),
    [
        pytest.param(300, 300, Settings(), 32, id="short"),
        pytest.param(640, 640, Settings(), 25, id="between"),
        pytest.param(2000, 2000, Settings(), 20, id="long"),
        pytest.param(2000, 300, Settings(), 32, id="long but mostly empty"),
        pytest.param(2000, 2000, Settings(seconds=0.01), 32, id="long, with a time"),
    ],
)
def test_the_number_of_models_follows_the_cells_of_a_column(rows, present, settings, models):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((rows, 3)), columns=["x", "y", "z"])
    table.iloc[present:, :2] = np.nan
    with ppl.connect() as db:
        members = explore(db, table, settings).fitted.generator.members
        assert [member.count for member in members] == [models, models]


def test_the_direct_check_is_the_same_in_forked_processes_as_on_threads(monkeypatch):
    def check(cores):
        monkeypatch.setattr(workers, "cores", lambda: cores)
        with ppl.connect() as db, short_fit():
            return explore(db, ppl.penguins().iloc[::3, :4], Settings()).direct.pairs

    forked = check(2)
    assert len(forked) > 2
    pd.testing.assert_frame_equal(forked, check(1))
