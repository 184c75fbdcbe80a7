"""Join the parts of a model specification into one GPM, with one state and one graph for each draw.

An iteration imputes the missing inputs, then moves the PARAMETERs, then advances each part's GPM.
"""

import hashlib
import math
import uuid
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ppl.contract import GPM, Array, Columns, Draw, State, Variable, as_received_by, keeps_codes
from ppl.errors import Error, blame
from ppl.inference.mcmc.imputation import MissingInputs
from ppl.inference.mcmc.likelihood import log_likelihood
from ppl.inference.mcmc.mode_jumps import ModeJumps
from ppl.inference.mcmc.parameters import Parameters
from ppl.inference.mcmc.reparameterize import as_arrays
from ppl.inference.model.builtin_draws import ConditionalDraw, ConstantDraw, InputDraw
from ppl.inference.model.graph import Block, Graph
from ppl.inference.model.spec import ConditionalPart, GpmPart, ModelSpec, Part
from ppl.inference.query import density, sampling
from ppl.inference.query.query_state import QueryState, issue_warnings

# The values here are judgments, with no tuning recorded. This one is the rough cost of evaluating a GPM on a
# row, where a written distribution costs 1.
_GPM_COST = 6
# Draws from the prior that are tried before the data are declared impossible.
_MAX_STARTS = 200
# Imputation moves at the start, so that values drawn from the prior adapt to what is observed downstream.
_SETTLING_MOVES = 3
# Default iterations. They add up, because parameters and missing inputs slow each other's mixing.
_ITERATIONS_FOR_PARAMETERS = 40
_ITERATIONS_FOR_MISSING_INPUTS = 40
# Imputed values hold a fit where it is. An iteration closes about the share of the gap that complete rows
# make up, so this many over that share leave e⁻⁴ of it.
_ITERATIONS_OVER_COMPLETE_SHARE, _MAX_ITERATIONS_FOR_MISSING_INPUTS = 4, 400
# Rows whose likelihood stands in for the log joint of a GPM that offers none.
_MAX_TRACED_ROWS = 500


class Composite(GPM):
    """The GPM of a whole generator: a model specification bound to its data."""

    name = "composite"
    accepts_ordinal = True

    def __init__(self, spec: ModelSpec, data: Columns) -> None:
        super().__init__(list(spec.variables.values()), (), data)
        self.spec = spec
        self.token = uuid.uuid4().hex  # how a worker in another process knows this one again
        self._missing = MissingInputs(spec, data)
        self._complete_cases, self._complete_share = (
            self._missing.complete_cases() if self._missing.rows else (data, 1.0)
        )
        self._parameters = Parameters(spec, data, self._missing.informed())
        self._keys = {part.outputs: self._key(part) for part in spec.parts if isinstance(part, GpmPart)}
        self._gpm_parts = {self.key(part): part for part in spec.parts if isinstance(part, GpmPart)}
        # Binding every part now brings out what it refuses, also where the real inputs come only later.
        with_placeholders = self._missing.with_placeholders()
        self._bound = {key: self._bind(part, with_placeholders) for key, part in self._gpm_parts.items()}
        self._shared = {
            key for key, part in self._gpm_parts.items() if self._missing.rows.keys().isdisjoint(part.inputs)
        }

    @property
    def rows(self) -> int:
        """The number of rows in the training data."""
        return len(next(iter(self.data.values()), ()))

    def part_coefficients(self, state: State) -> dict[tuple[str, str], float]:
        """Return the `coefficients` of each GPM, by its outputs and the term."""
        result, columns = dict[tuple[str, str], float](), self._missing.merge(state["filled"])
        for key, part in self._gpm_parts.items():
            with blame(part.label, "coefficients"):
                own = self._gpm(key, columns).coefficients(state["parts"][key])
            result |= {(", ".join(part.outputs), term): float(value) for term, value in own.items()}
        return result

    def key(self, part: GpmPart) -> str:
        """Return the key of a part's state. A part whose variables change gets a new key, and starts over."""
        return self._keys[part.outputs]

    def _key(self, part: GpmPart) -> str:
        typed = [[(variable.name, str(variable.stattype)) for variable in side] for side in self._sides(part)]
        return f"{part.label}:{hashlib.sha256(ascii(typed).encode()).hexdigest()[:16]}"

    def keeps(self, state: State) -> bool:
        """Return whether an earlier state holds every part, so that `carry_over` starts none afresh."""
        return self._gpm_parts.keys() <= state["parts"].keys()

    def recoded_parts(self, earlier: ModelSpec) -> set[str]:
        """Return the keys of the parts in which a label has another code than it had in `earlier`.

        That happens when an ordinal variable gains a label below its highest, or is given another order.
        """
        recoded = {
            name
            for name, variable in self.spec.variables.items()
            if name in earlier.variables and not keeps_codes(earlier.variables[name], variable)
        }
        return {key for key, part in self._gpm_parts.items() if recoded & {*part.outputs, *part.inputs}}

    def initialize(self, rng: np.random.Generator) -> State:
        return self._start({}, np.empty(0), rng)

    def carry_over(self, state: State, earlier_rows: Array, rng: np.random.Generator) -> State:
        return self._start(state, earlier_rows, rng)

    def advance(self, state: State, rng: np.random.Generator) -> State:
        columns: Columns = self._missing.merge(state["filled"])
        if self._missing.rows:
            columns = self._missing.impute(self.graph(state, lenient=True), columns, rng)
        parameters, columns = self._parameters.advance(state["parameters"], columns, rng)
        if self._parameters.have_data and self._parameters.smooth.names:
            parameters = self._jumps.move(parameters, columns, rng)
        parts, log_joint = {}, 0.0
        if self.spec.priors or self._missing.rows:
            log_joint = self._parameters.log_joint(parameters, columns)
        for key, part in self._gpm_parts.items():
            gpm = self._gpm(key, columns)
            if key in self._shared and type(gpm).advance is GPM.advance:
                parts[key] = state["parts"][key]  # an exact draw already, and its data has not moved
                continue
            with blame(part.label, "advance"):
                parts[key] = gpm.advance(state["parts"][key], rng)
                own = gpm.log_joint(parts[key])
            log_joint += self._log_likelihood(part, gpm, parts[key]) if own is None else own
        filled = self._missing.extract(columns)
        return {"parameters": parameters, "parts": parts, "filled": filled, "log_joint": float(log_joint)}

    def log_joint(self, state: State) -> float:
        return state["log_joint"]

    def iterations(self) -> int:
        imputing = min(
            max(
                math.ceil(_ITERATIONS_OVER_COMPLETE_SHARE / self._complete_share),
                _ITERATIONS_FOR_MISSING_INPUTS,
            ),
            _MAX_ITERATIONS_FOR_MISSING_INPUTS,
        )
        needs = [
            1,
            _ITERATIONS_FOR_PARAMETERS * self._parameters.have_data + imputing * bool(self._missing.rows),
        ]
        for key, part in self._gpm_parts.items():
            with blame(part.label, "iterations"):
                needs.append(int(self._bound[key].iterations()))
        return max(needs)

    def draw(self, state: State) -> "CompositeDraw":
        return CompositeDraw(self.graph(state))

    def graph(self, state: State, lenient: bool = False) -> Graph:
        """Return the distribution of a row in `state`. For `lenient`, see `Conditional`."""
        columns = self._missing.merge(state["filled"])
        blocks = self._unfitted_blocks()
        for part in self.spec.parts:
            blocks.extend(self._blocks(part, state, columns, lenient))
        return Graph(self.spec, blocks)

    @cached_property
    def _jumps(self) -> ModeJumps:
        """The jumps between modes. Their proposals must not depend on any chain's imputed values."""
        filled = self.initialize(np.random.default_rng(0))["filled"] if self._missing.rows else {}
        return ModeJumps(self._parameters, self._missing.merge(filled))

    @cached_property
    def _pilot(self) -> "Composite | None":
        """The same model on the complete cases, or None if that leaves nothing out or a GPM refuses them."""
        try:
            return Composite(self.spec, self._complete_cases) if self._complete_share < 1 else None
        except Error:
            return None

    def _log_likelihood(self, part: GpmPart, gpm: GPM, state: State) -> float:
        """Return the log likelihood of a sample of the rows, scaled up to all, so that the part is traced."""
        rows = np.arange(0, self.rows, -(-self.rows // _MAX_TRACED_ROWS) or 1)
        with blame(part.label, "draw"):
            block = Block(gpm.draw(state), part.outputs, part.inputs, part.label)
        return log_likelihood(block, gpm.data, rows) * self.rows / max(len(rows), 1)

    def _start(self, earlier: State, earlier_rows: Array, rng: np.random.Generator) -> State:
        found = self._pilot and self._start_from_pilot(self._pilot, earlier, earlier_rows, rng)
        return found or self._start_from_priors(earlier, earlier_rows, rng)

    def _start_from_pilot(
        self, pilot: "Composite", earlier: State, earlier_rows: Array, rng: np.random.Generator
    ) -> State | None:
        """Fit the complete cases, draw the missing inputs given what lies downstream, then fit all rows.

        Inputs drawn without that evidence would dilute the first fit, and the chain would be slow to recover.
        Return None if the other rows are impossible under the fit to the complete ones.
        """
        draft = pilot._start(earlier, earlier_rows, rng)
        columns: Columns = self._missing.merge(self._missing.extract(pilot._missing.merge(draft["filled"])))
        columns = self._missing.settle(pilot.graph(draft, lenient=True), columns, rng)
        if not np.isfinite(self._parameters.log_joint(draft["parameters"], columns)):
            return None
        parts = dict(draft["parts"])
        for key in (key for key in self._gpm_parts if key not in self._shared or key not in pilot._shared):
            with blame(self._gpm_parts[key].label, "carry_over"):
                parts[key] = self._gpm(key, columns).carry_over(parts[key], np.arange(self.rows), rng)
        parameters = self._parameters.warm_up(draft["parameters"], columns, rng)
        return draft | {"parts": parts, "parameters": parameters, "filled": self._missing.extract(columns)}

    def _start_from_priors(self, earlier: State, earlier_rows: Array, rng: np.random.Generator) -> State:
        """Draw parameters and missing inputs from their priors until the data are possible, then warm up."""
        state: State = {"parts": {}, "log_joint": float("nan")}
        for attempt in range(_MAX_STARTS):
            kept = earlier and not attempt
            state["parameters"] = earlier["parameters"] if kept else self._parameters.from_prior(rng)
            columns = self._fill_forwards(
                state, earlier, earlier_rows, rng, lenient=attempt < _MAX_STARTS - 1
            )
            if columns is None:
                continue
            state["parameters"] = self._parameters.best_start(state["parameters"], columns, rng)
            state["filled"] = self._missing.extract(columns)
            for _ in range(_SETTLING_MOVES if self._missing.rows else 0):
                columns = self._missing.impute(self.graph(state, lenient=True), columns, rng)
            if np.isfinite(self._parameters.log_joint(state["parameters"], columns)):
                parameters = self._parameters.warm_up(state["parameters"], columns, rng)
                return state | {"parameters": parameters, "filled": self._missing.extract(columns)}
        raise self._impossible(state, columns or self.data)

    def _fill_forwards(
        self, state: State, earlier: State, earlier_rows: Array, rng: np.random.Generator, lenient: bool
    ) -> dict[str, Array] | None:
        """Start each part that `state` lacks, in order, filling in the inputs of those after it."""
        columns, blocks = dict(self.data), self._unfitted_blocks()
        for name in self.spec.constants & self._missing.rows.keys():
            columns[name] = np.full(self.rows, self.spec.finite_domains[name][0])
        for part in self.spec.parts:
            if isinstance(part, GpmPart) and (key := self.key(part)) not in state["parts"]:
                gpm, kept = self._gpm(key, columns), earlier.get("parts", {}).get(key)
                with blame(part.label, "initialize" if kept is None else "carry_over"):
                    state["parts"][key] = (
                        gpm.initialize(rng) if kept is None else gpm.carry_over(kept, earlier_rows, rng)
                    )
            if not self._missing.rows:
                continue
            blocks.extend(self._blocks(part, state, columns, lenient))
            for name in part.outputs:
                if name in self._missing.rows:
                    columns[name] = self._missing.impute_initial(Graph(self.spec, blocks), name, columns, rng)
                    if np.isnan(columns[name]).any():
                        return None
        return columns

    def _impossible(self, state: State, columns: Columns) -> Error:
        parameters = as_arrays(state["parameters"]["values"])
        for conditional, informed in zip(
            self.spec.conditionals, self._missing.informed().values(), strict=True
        ):
            rows = np.flatnonzero(informed)
            inputs = {name: columns[name][rows] for name in conditional.variables if name in columns}
            faulty = rows[
                ~np.isfinite(conditional.logpdf(columns[conditional.name][rows], inputs | parameters))
            ]
            if len(faulty):
                return Error(
                    f"The clause for {conditional.name!r} gives row {faulty[0] + 1} no chance, in "
                    f"{_MAX_STARTS} draws of the parameters and latent values. Check that its distribution "
                    "and priors allow that value."
                )
        return Error("The priors of the parameters give values at which their own density is 0 or infinite.")

    def _unfitted_blocks(self) -> list[Block]:
        names = [name for name in self.spec.variables if name in self.spec.constants]
        draw = ConstantDraw({name: self.spec.finite_domains[name][0] for name in names})
        inputs = [Block(InputDraw(), (name,), (), "an input") for name in sorted(self.spec.unmodeled)]
        return inputs + [Block(draw, (name,), (), "a constant", may_fail=True) for name in names]

    def _blocks(self, part: Part, state: State, columns: Columns, lenient: bool) -> list[Block]:
        if isinstance(part, ConditionalPart):
            values = state["parameters"]["values"]
            parameters = as_arrays(
                {name: values[name] for name in part.conditional.variables if name in values}
            )
            return [
                Block(
                    ConditionalDraw(part.conditional, parameters, lenient),
                    part.outputs,
                    part.inputs,
                    part.label,
                    lenient,
                )
            ]
        key = self.key(part)
        with blame(part.label, "draw"):
            draw = self._gpm(key, columns).draw(state["parts"][key])
            groups = [tuple(group) for group in draw.blocks() or [part.outputs] if len(group)]
        if sorted(name for group in groups for name in group) != sorted(part.outputs):
            raise Error(f"{part.label} failed in blocks: each of its outputs must be in exactly one block.")
        return [Block(draw, group, part.inputs, part.label, cost=_GPM_COST) for group in groups]

    def _gpm(self, key: str, columns: Columns) -> GPM:
        """Return a part's GPM. Imputed inputs differ between chains, so a part with any is bound anew."""
        return self._bound[key] if key in self._shared else self._bind(self._gpm_parts[key], columns)

    def _sides(self, part: GpmPart) -> list[list[Variable]]:
        """Return a part's outputs and its inputs, as its GPM receives them."""
        return [
            [as_received_by(part.gpm, self.spec.variables[name]) for name in side]
            for side in (part.outputs, part.inputs)
        ]

    def _bind(self, part: GpmPart, columns: Columns) -> GPM:
        outputs, inputs = self._sides(part)
        data = {name: self.data[name] for name in part.outputs} | {
            name: columns[name] for name in part.inputs
        }
        with blame(part.label, "__init__", part.span):
            return part.gpm(outputs, inputs, data, **part.options)


class CompositeDraw(Draw):
    """A graph that offers the `Draw` interface, so that a composite keeps the contract of any GPM."""

    accepts_empty = True

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def simulate(self, targets: Sequence[str], given: Columns, n: int, rng: np.random.Generator) -> Columns:
        query = QueryState((int(rng.integers(1 << 62)),))
        drawn = sampling.simulate(self.graph, query, targets, given, {}, n, 1)
        issue_warnings([query.warnings])
        return {name: values[:, 0] for name, values in drawn.items()}

    def logpdf(self, values: Columns, given: Columns) -> Array:
        query = QueryState((0,))
        result = density.log_density(self.graph, query, values, given, {}, len(next(iter(values.values()))))
        issue_warnings([query.warnings])
        return result

    def blocks(self) -> Sequence[Sequence[str]]:
        return [self.graph.reachable(blocks[0].outputs[:1]) for blocks in self.graph.subgraphs.values()]
