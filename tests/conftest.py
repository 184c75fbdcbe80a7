from pathlib import Path

import pytest

import ppl

ROOT = Path(__file__).parents[1]

# What `make quick` leaves out: folders, files, or `file::test`.
SLOW = (
    "plugins",
    "tests/frontends/explore",
    "tests/frontends/plots",
    "tests/frontends/test_command.py",
    "tests/gpms/crosscat",
    "tests/gpms/full_covariance/test_chain.py",
    "tests/gpms/full_covariance/test_gpm.py",
    "tests/gpms/log_linear",
    "tests/gpms/mixture/test_sampler.py",
    "tests/gpms/sequential",
    "tests/gpms/smooth_regression",
    "tests/gpms/sparse_factors",
    "tests/gpms/test_compiled.py",
    "tests/gpms/test_labels.py",
    "tests/inference/focus",
    "tests/inference/mcmc/test_parameters.py",
    "tests/inference/mcmc/test_starts.py",
    "tests/inference/test_refitting.py",
    "tests/inference/query/test_random_networks.py",
    "tests/inference/test_workers.py",
    "tests/interpreter/catalog/test_table_notes.py",
    "tests/interpreter/evaluate/test_contrasts.py",
    "tests/interpreter/statements/test_analyze.py",
    "tests/interpreter/test_hostile_text.py",
    "tests/invariants",
    "tests/language/test_properties.py",
    "tests/language/test_refusals.py::test_long_lists_have_no_limit",
    "tests/plugins",
    "tests/test_docs.py::test_examples",
    "tests/testing",
    "tests/tutorials",
)


def pytest_configure():
    for entry in SLOW:
        if not (ROOT / entry.partition("::")[0]).exists():
            raise pytest.UsageError(f"SLOW in tests/conftest.py lists {entry}, which does not exist.")


def pytest_collection_modifyitems(items):
    for item in items:
        test = item.nodeid.partition("[")[0]
        if any(test == entry or test.startswith((f"{entry}/", f"{entry}::")) for entry in SLOW):
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def db():
    with ppl.connect() as connection:
        yield connection
