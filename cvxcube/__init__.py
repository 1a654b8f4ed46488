"""Low-risk estimation in linear models and ANOVA layouts, posed as convex optimisation.

The public interface is the names in ``__all__``, and `cvxcube.sklearn.HypercubeRegressor`.
"""

import importlib.util as _imports
import typing as _typing

__version__ = "0.3.0"

if _typing.TYPE_CHECKING:
    from cvxcube.api import *  # noqa: F403
else:  # on demand, so that the command line can answer --help without NumPy

    def __getattr__(name: str) -> object:
        special = name.startswith("_") and name != "__all__"
        if not (special or "." in name or _imports.find_spec(f"{__name__}.{name}")):
            from cvxcube import api

            globals().update({each: getattr(api, each) for each in ["__all__", *api.__all__]})
        if name not in globals():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})
