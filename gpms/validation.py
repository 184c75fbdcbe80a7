"""Checks on the variables that a GPM is given."""

from collections.abc import Sequence

from ppl.plugin import Error, Variable


def check_outputs_only(name: str, outputs: Sequence[Variable], inputs: Sequence[Variable]) -> None:
    """Raise an Error unless the GPM called `name` has at least one output and no inputs."""
    if inputs:
        raise Error(
            f"{name} takes no inputs, but is GIVEN {inputs[0].name!r}. List that among its own"
            " variables and condition on it in the query, or use a regression."
        )
    check_has_outputs(name, outputs)


def check_has_outputs(name: str, outputs: Sequence[Variable]) -> None:
    """Raise an Error unless the GPM called `name` has at least one output."""
    if not outputs:
        raise Error(f"{name} needs at least one variable to model.")
