"""Saving a fit, and loading it."""

import os

from cvxcube.core.errors import InputError, silenced
from cvxcube.multiresponse.result import AffineFit
from cvxcube.results.fit import Fit
from cvxcube.results.fitted import Fitted
from cvxcube.storage import archive
from cvxcube.storage.fits import fit_from, fit_record

# What rebuilding a fit raises, if the members of a file are whole but do not describe one.
_NOT_A_FIT = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, AssertionError)


def save(fit: Fitted, path: str | os.PathLike[str]) -> None:
    _require_path(path)
    with silenced():
        record = fit_record(fit)
    archive.write(path, record)


def load(path: str | os.PathLike[str]) -> Fit | AffineFit:
    """Open a fit that ``fit.save`` wrote. Loading runs no code from the file.

    Parameters
    ----------
    path : str or path
        The file, from this release or an earlier one.

    Returns
    -------
    Fit or AffineFit
        It does all that needs no rows: predictions, bands, effects, differences and the summary.

    Raises
    ------
    InputError
        If the file is cut short, altered, too large or of a later format.

    Examples
    --------
    >>> import os, tempfile
    >>> import cvxcube as cc
    >>> fit = cc.fit("weight ~ mother + litter", cc.rat_litter())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(os.path.join(folder, "rats.cvxcube"))
    ...     loaded = cc.load(os.path.join(folder, "rats.cvxcube"))
    >>> loaded.edf == fit.edf
    True
    """
    _require_path(path)
    try:
        return _rebuilt(archive.read(path))
    except archive.DamageError as damage:
        raise InputError(f"{os.fspath(path)} is not an intact saved fit: {damage}") from None


def _rebuilt(record: archive.Record) -> Fit | AffineFit:
    try:
        with silenced():
            return fit_from(record)
    except _NOT_A_FIT as error:
        raise archive.DamageError("its contents do not describe a fit") from error


def _require_path(path: object) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, not {type(path).__name__}")
