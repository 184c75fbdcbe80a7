"""Makes the synthetic tables on which a GPM is checked, and finds those that it accepts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppl.contract import GPM, Array, Columns, StatType, Variable, as_received_by
from ppl.errors import Error

# The size and the missing share are judgments, with no tuning recorded: a table this small fits quickly, and
# still has about 8 missing values in each output.
_ROWS = 80
_MISSING_SHARE = 0.1
_LABELS = ("a", "b", "c", "unseen")  # the last never occurs in the data


@dataclass(frozen=True)
class Scenario:
    """A GPM class, with all the arguments from which to construct it."""

    gpm: type[GPM]
    options: Mapping[str, Any]
    outputs: Sequence[Variable]
    inputs: Sequence[Variable]
    data: Columns

    def build(self) -> GPM:
        """Construct a new instance of the GPM, on a read-only copy of the data."""
        return self.gpm(self.outputs, self.inputs, read_only(self.data), **self.options)

    @property
    def rows(self) -> int:
        """The number of rows in the data."""
        return len(self.data[self.outputs[0].name])

    def __str__(self) -> str:
        outputs, inputs = (
            ", ".join(f"{v.name} ({v.stattype})" for v in variables)
            for variables in (self.outputs, self.inputs)
        )
        return f"{self.rows} rows of {outputs}, given {inputs or 'no inputs'}"


def read_only(columns: Columns) -> dict[str, Array]:
    """Return float64 copies of the columns, which raise an exception if a GPM writes to them."""
    copies = {name: np.array(column, dtype=float) for name, column in columns.items()}
    for copy in copies.values():
        copy.flags.writeable = False
    return copies


def choose_scenarios(
    gpm: type[GPM],
    options: Mapping[str, Any],
    outputs: Sequence[Variable] | None,
    inputs: Sequence[Variable] | None,
    latent: Sequence[str],
    data: Columns | None,
    rng: np.random.Generator,
) -> list[Scenario]:
    """Return a few scenarios that together cover the types of outputs and inputs that the GPM accepts.

    The arguments are those of `check_gpm`, and only what is None is searched over. A GPM refuses a scenario
    by raising Error when it is constructed. Raise Error if it refuses them all.
    """
    refusals: list[Error] = []

    def first_accepted(
        output_choices: Iterable[Sequence[Variable]], input_choices: Sequence[Sequence[Variable]]
    ) -> list[Scenario]:
        for tried_outputs in output_choices:
            for tried_inputs in input_choices:
                source = _synthesize(tried_outputs, tried_inputs, rng) if data is None else data
                table = read_only({v.name: source[v.name] for v in (*tried_outputs, *tried_inputs)})
                table |= {name: np.full(len(table[tried_outputs[0].name]), np.nan) for name in latent}
                scenario = Scenario(
                    gpm, options, (*tried_outputs, *map(Variable, latent)), tried_inputs, table
                )
                try:
                    scenario.build()
                except Error as refusal:
                    refusals.append(refusal)
                else:
                    return [scenario]
        return []

    if inputs is not None:
        inputs = [as_received_by(gpm, v) for v in inputs]
    scenarios = []
    if outputs is not None:
        scenarios += first_accepted([[as_received_by(gpm, v) for v in outputs]], [inputs or ()])
    else:
        numerical, nominal, ordinal = _variables(
            "x", [StatType.NUMERICAL, StatType.NOMINAL, StatType.ORDINAL]
        )
        with_inputs: list[Sequence[Variable]] = [(numerical, nominal), (numerical,), (nominal,)]
        if gpm.accepts_ordinal:
            with_inputs = [(numerical, nominal, ordinal), *with_inputs, (ordinal,)]
        for input_choices in ([()], with_inputs) if inputs is None else ([inputs],):
            of_one_type = [
                scenario
                for stattype in StatType
                if stattype is not StatType.ORDINAL or gpm.accepts_ordinal
                for scenario in first_accepted(
                    (_variables("y", [stattype] * n) for n in (3, 2, 1)), input_choices
                )
            ]
            stattypes = [scenario.outputs[0].stattype for scenario in of_one_type]
            if stattypes:
                mixed = _variables("y", [stattypes[0], *stattypes])
                together = first_accepted([mixed], input_choices) if len(stattypes) > 1 else []
                scenarios += together or of_one_type
    if not scenarios:
        raise Error(
            f"{refusals[0]} No table was accepted; pass `outputs`, `inputs` or `options` that suit it."
        )
    return scenarios


def _variables(prefix: str, stattypes: Sequence[StatType]) -> tuple[Variable, ...]:
    return tuple(
        Variable(f"{prefix}{number}", stattype, _LABELS if stattype.has_labels else ())
        for number, stattype in enumerate(stattypes, start=1)
    )


def _synthesize(outputs: Sequence[Variable], inputs: Sequence[Variable], rng: np.random.Generator) -> Columns:
    """Make related columns in two clusters, far from unit scale, with ties, empty cells and an empty row."""
    common = rng.choice([-1.0, 1.0], _ROWS) + rng.normal(0, 0.5, _ROWS)
    table = {}
    for position, variable in enumerate((*outputs, *inputs)):
        z = (-1) ** position * common + rng.normal(0, 0.5, _ROWS)
        if variable.stattype.has_labels:
            seen = len(variable.labels) - (variable.labels == _LABELS)
            column = (z.argsort().argsort() * seen // _ROWS).astype(float)
        elif variable.stattype is StatType.COUNTS:
            column = rng.poisson(np.exp(1 + 0.7 * z)).astype(float)
        elif variable.stattype is StatType.MAGNITUDE:
            column = np.exp(3 + 0.6 * z)
        else:
            column = 20 + 5 * z
            if position == 1 and len(outputs) > 1:
                column[z < -0.8] = 0  # invites a point mass
        if position < len(outputs):
            column[rng.random(_ROWS) < _MISSING_SHARE] = np.nan
            column[-1] = np.nan
        table[variable.name] = column
    return table
