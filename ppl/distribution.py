"""The contract for families of distributions, such as `normal` in the clause `y ~ normal(2 * x, 1)`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ppl.contract import Array


@dataclass(frozen=True)
class Support:
    """The values that a variable or an argument may take: an interval, or the integers in it.

    Parameters
    ----------
    low : float
        The lower end.
    high : float
        The upper end.
    integer : bool
        Whether only whole numbers belong.
    open : bool
        Whether both ends are left out. An infinite end never belongs.

    Examples
    --------
    >>> from ppl.plugin import Support
    >>> print(Support(low=0, open=True))
    a number above 0
    """

    low: float = -math.inf
    high: float = math.inf
    integer: bool = False
    open: bool = False

    def contains(self, x: Array) -> Array:
        """Test which values belong to the set.

        Parameters
        ----------
        x : Array
            The values, of any shape.

        Returns
        -------
        Array
            Booleans, of the same shape. NaN and the infinities give False.

        Examples
        --------
        >>> import numpy as np
        >>> from ppl.plugin import Support
        >>> Support(low=0, integer=True).contains(np.array([-1, 0, 0.5, 3])).tolist()
        [False, True, False, True]
        """
        inside = (x > self.low) & (x < self.high) if self.open else (x >= self.low) & (x <= self.high)
        inside = inside & np.isfinite(x)
        return inside & (x == np.floor(x)) if self.integer else inside

    def __str__(self) -> str:
        kind = "an integer" if self.integer else "a number"
        if self.high < math.inf:
            return f"{kind} {'strictly ' if self.open else ''}between {self.low:g} and {self.high:g}"
        if self.low > -math.inf:
            return f"{kind} above {self.low:g}" if self.open else f"{kind} of {self.low:g} or more"
        return kind


class Distribution(ABC):
    """A family of distributions p(x | arguments) of one number.

    A subclass must set `name` and `parameters`, and define `simulate` and `logpdf`. With those, ANALYZE
    can infer any PARAMETER in its arguments. The rest is optional:

    | Member | What it buys |
    |---|---|
    | `support` | A family that is discrete, or gives only some numbers |
    | `bounds` | A range of values that depends on the arguments |
    | `allows` | A check of the arguments against each other |
    | `cdf`, `quantile` | Together, faster inference of the parameters of a latent variable |
    | `labelled` | A distribution over labels |

    Methods get the arguments by position, as float64 arrays that broadcast against each other and against
    `x`. The arguments have been checked against `parameters` and `allows`.

    Examples
    --------
    >>> import numpy as np
    >>> import ppl
    >>> from ppl.plugin import Distribution, Support
    >>> class TwoTails(Distribution):
    ...     name = "two_tails"
    ...     parameters = {"loc": Support(), "scale": Support(low=0, open=True)}
    ...
    ...     def simulate(self, n, rng, loc, scale):
    ...         return rng.laplace(loc, scale, n)
    ...
    ...     def logpdf(self, x, loc, scale):
    ...         return -np.abs(x - loc) / scale - np.log(2 * scale)
    >>> db = ppl.connect()
    >>> db.register(TwoTails)
    >>> _ = db.execute("CREATE GENERATOR g (x ~ two_tails(0, 0.5))")
    >>> db.model("g").logpdf({"x": [1, 2]}).round(3)
    array([-2., -4.])
    >>> db.close()
    """

    name: ClassVar[str]
    """The name by which a generator clause calls the family, after `~`. Required."""
    parameters: ClassVar[Mapping[str, Support]]
    """The arguments in order, each with the values that it may take. Required."""
    support: ClassVar[Support] = Support()
    """The values that any member of the family can give. With `integer=True` the family is discrete."""
    labelled: ClassVar[bool] = False
    """Whether the family is called as `name('a': 0.2, 'b': 0.8)` and gives the position of a label.

    `parameters` then has one entry, which holds for each of the arguments.
    """

    @abstractmethod
    def simulate(self, n: int, rng: np.random.Generator, /, *arguments: Array) -> Array:
        """Draw n independent values, value i from p(x | arguments[i]). Required.

        Parameters
        ----------
        n : int
            The number of values.
        rng : numpy.random.Generator
            The only source of randomness.
        *arguments : Array
            One for each of `parameters`. Each broadcasts to the shape (n,).

        Returns
        -------
        Array
            The values, of shape (n,).
        """

    @abstractmethod
    def logpdf(self, x: Array, /, *arguments: Array) -> Array:
        """Return log p(x | arguments): a density, or a probability if discrete. Required.

        Parameters
        ----------
        x : Array
            The values to score. The result for one outside `support` is ignored.
        *arguments : Array
            One for each of `parameters`.

        Returns
        -------
        Array
            The normalized log density of each value.
        """

    def allows(self, *arguments: Array) -> Array | bool:
        """Test whether the arguments fit each other, as in low < high. Optional.

        Parameters
        ----------
        *arguments : Array
            One for each of `parameters`.

        Returns
        -------
        Array or bool
            True where the arguments define a member of the family. By default, everywhere.
        """
        return True

    def bounds(self, *arguments: Array) -> tuple[Array | float, Array | float]:
        """Return the least and the greatest value of x for these arguments. Optional.

        Parameters
        ----------
        *arguments : Array
            One for each of `parameters`.

        Returns
        -------
        low : Array or float
            The value below which p(x | arguments) is 0. By default, the lower end of `support`.
        high : Array or float
            The value above which it is 0. By default, the upper end of `support`.
        """
        return self.support.low, self.support.high

    def cdf(self, x: Array, /, *arguments: Array) -> Array | None:
        """Return the cumulative distribution function P(X ≤ x | arguments). Optional.

        With `quantile`, it lets the sampler move a latent variable together with its parameters, which
        speeds up their inference.

        Parameters
        ----------
        x : Array
            The values at which to evaluate it.
        *arguments : Array
            One for each of `parameters`.

        Returns
        -------
        Array or None
            The probabilities. None, the default, says that they are not available.
        """
        return None

    def quantile(self, p: Array, /, *arguments: Array) -> Array | None:
        """Return the x at which P(X ≤ x | arguments) = p, the inverse of `cdf`. Optional.

        Parameters
        ----------
        p : Array
            Probabilities between 0 and 1.
        *arguments : Array
            One for each of `parameters`.

        Returns
        -------
        Array or None
            The quantiles. None, the default, says that they are not available.
        """
        return None
