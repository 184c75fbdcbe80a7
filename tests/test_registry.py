import sys
from importlib.metadata import EntryPoint
from types import ModuleType, SimpleNamespace
from typing import ClassVar, Literal

import numpy as np
import pytest

import ppl
from ppl import registry
from ppl.plugin import GPM, Distribution, Support, hookimpl
from tests.queries import declare
from tests.toys import Views


class Laplace(Distribution):
    name = "laplace"
    parameters: ClassVar = {"scale": Support(0, open=True)}

    def simulate(self, n, rng, scale):
        return rng.laplace(0, scale, n)

    def logpdf(self, x, scale):
        return -np.abs(x) / scale - np.log(2 * scale)


def twice(x):
    return 2 * x


def hooks(**offered):
    return SimpleNamespace(**{name: hookimpl(lambda value=value: value) for name, value in offered.items()})


def install(monkeypatch, **modules):
    """Entry points beside the real ones. A module that is None cannot be imported."""
    points = registry._installed()
    for name, source in modules.items():
        if source is not None:
            monkeypatch.setitem(sys.modules, name, ModuleType(name))
            vars(sys.modules[name]).update(vars(source))
        points.append((EntryPoint(name, name, "ppl"), name))
    monkeypatch.setattr(registry, "_installed", lambda: points)


def test_built_ins_arrive_through_the_entry_point(db):
    origins = db.execute("SHOW GPMS").set_index("name")["origin"]
    assert origins["crosscat"].startswith("gpms (cmi-ppl ")


@pytest.mark.parametrize(
    "plugins", [[Laplace, twice], [hooks(ppl_distributions=[Laplace], ppl_functions={"twice": twice})]]
)
def test_registering_reaches_one_connection(db, plugins):
    for plugin in plugins:
        db.register(plugin)
    assert declare(db, "x ~ laplace(twice(1))").logpdf({"x": 2}) == pytest.approx(-1 - np.log(4))
    with (
        ppl.connect() as other,
        pytest.raises(ppl.Error, match="no model, distribution or function 'laplace'"),
    ):
        declare(other, "x ~ laplace(1)")


@pytest.mark.parametrize(
    ("plugin", "message"),
    [
        (type("Mine", (Views,), {"name": "CrossCat"}), r"'CrossCat' is taken by gpms \(cmi-ppl"),
        (type("Mine", (GPM,), {"name": "mine"}), "must define draw, initialize"),
        (type("Mine", (GPM,), {}), "needs a class attribute `name`"),
        (hooks(ppl_gpm=[Views]), "unknown hook 'ppl_gpm'"),
        (hooks(ppl_gpms=[3]), "not a subclass"),
        (3, "offers nothing"),
    ],
)
def test_refusals(db, plugin, message):
    with pytest.raises(ppl.Error, match=message):
        db.register(plugin)


def test_replacing_must_be_asked_for(db):
    db.register(twice)
    with pytest.raises(ppl.Error, match="replace=True"):
        db.register(twice)
    db.register(hooks(ppl_functions={"twice": lambda x: x + x + 1}), replace=True)
    assert declare(db, "x ~ twice(1)").simulate("x")["x"].tolist() == [3]


def test_a_plugin_that_fails_to_load_is_named_and_left_out(monkeypatch):
    install(monkeypatch, absent_module=None, fine=hooks(ppl_gpms=[Views]))
    with pytest.warns(ppl.Warning, match="absent_module failed to load.*ModuleNotFoundError"):
        db = ppl.connect()
    with db:
        assert declare(db, "a ~ views").simulate("a").shape == (1, 1)
        with pytest.raises(ppl.Error, match="failed to load: absent_module"):
            declare(db, "a ~ its_model", "h")


def test_a_clash_between_installed_plugins_is_an_error_where_it_matters(monkeypatch):
    install(monkeypatch, one=hooks(ppl_gpms=[Views]), other=hooks(ppl_functions={"views": twice}))
    with ppl.connect() as db:
        declare(db, "a ~ normal(0, 1)")
        with pytest.raises(ppl.Error, match="offered by one and by other"):
            declare(db, "a ~ views", "h")


@pytest.mark.parametrize(
    ("method", "broken", "message"),
    [
        ("simulate", lambda *_: 1 / 0, "views failed in simulate: ZeroDivisionError"),
        ("simulate", lambda *_: {"a1": [0.0], "a2": [0.0]}, "views failed in simulate: it did not return"),
        ("logpdf", lambda *_: 0.0, "views failed in logpdf: it did not return"),
        ("blocks", lambda *_: [["a1"]], "views failed in blocks"),
    ],
)
def test_a_plugin_that_fails_in_a_query_is_named(db, monkeypatch, method, broken, message):
    monkeypatch.setattr(f"tests.toys._Views.{method}", broken)
    db.register(Views)
    with pytest.raises(ppl.Error, match=message):
        declare(db, "a1, a2 ~ views(declares = FALSE)").mutual_information("a1", "a2")


class Fussy(Views):
    name = "fussy"

    def __init__(
        self,
        outputs,
        inputs,
        data,
        *,
        depth: int,
        kind: Literal["a", "b"] = "a",
        sizes: list[float] | None = None,
    ):
        super().__init__(outputs, inputs, data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "needs the option depth"),
        ("depth = 1.5", "depth of fussy must be a whole number, not 1.5"),
        ("depth = TRUE", "whole number, not True"),
        ("depth = 1, kind = 'c'", "must be 'a' or 'b', not 'c'"),
        ("depth = 1, sizes = [1, 'x']", "list"),
        ("depth = 1, DEPTH = 2", "given twice"),
    ],
)
def test_options_are_validated(db, options, message):
    db.register(Fussy)
    declare(db, "a ~ fussy(Depth = -2, sizes = [1, 0.5], kind = b)", "fine")
    with pytest.raises(ppl.Error, match=message):
        declare(db, f"a ~ fussy({options})")
