"""The base class of a user's own criterion."""

from abc import ABC, abstractmethod
from typing import Protocol


class FitTotals(Protocol):
    """What a `Criterion` may read of a fit. Its docstring defines each."""

    @property
    def n(self) -> int: ...

    @property
    def rss(self) -> float: ...

    @property
    def edf(self) -> float: ...

    @property
    def sigma2(self) -> float: ...


class Criterion(ABC):
    """A criterion of your own, by which `Hypercube` and `fit` choose ``d``.

    Subclass it, give it a ``name``, and write `value`. Pass an instance as ``criterion``. It holds
    no data, so one instance serves any number of problems. Its derivatives are found numerically,
    and `crosscheck` evaluates it again on totals that come from plain dense matrices.

    The fit's variance is ``rss / (n - edf)``, unless the problem was given one.

    Attributes
    ----------
    name : str
        What `Fit.criterion` and summaries call it.

    Examples
    --------
    >>> import math
    >>> import cvxcube as cc
    >>> class BIC(cc.Criterion):
    ...     name = "bic"
    ...
    ...     def value(self, totals):
    ...         return totals.n * math.log(totals.rss) + math.log(totals.n) * totals.edf
    >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    >>> fit = cc.Hypercube(layout, over=cc.Submodels(), criterion=BIC()).solve()
    >>> fit.criterion, fit.d["mother"], fit.d["litter"]
    ('bic', 1.0, 0.0)
    """

    name: str

    @abstractmethod
    def value(self, totals: FitTotals) -> float:
        """Return the criterion of one fit. Smaller is better.

        It must rise with ``rss``, and be smooth wherever it is finite.

        Parameters
        ----------
        totals : object
            It has these four attributes.

            - ``n``: the number of rows, or of cells if only their means are known.
            - ``rss``: the residual sum of squares of those rows, each times its weight.
            - ``edf``: the fit's degrees of freedom, which is the trace of its hat matrix.
            - ``sigma2``: the error variance that the problem was given, or else the model's
              default. It is estimated only if you read it.

        Returns
        -------
        float
            Infinity rules a fit out, such as one with too many degrees of freedom. A search
            cannot follow the edge of such fits, so it warns if it stops there.

        Examples
        --------
        >>> from types import SimpleNamespace
        >>> import cvxcube as cc
        >>> class Cp(cc.Criterion):
        ...     name = "cp"
        ...
        ...     def value(self, totals):
        ...         return totals.rss / totals.sigma2 + 2 * totals.edf - totals.n
        >>> Cp().value(SimpleNamespace(n=20, rss=34.0, edf=3.0, sigma2=2.0))
        3.0
        """
