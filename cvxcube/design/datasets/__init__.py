"""The one data set that ships with cvxcube."""

from importlib.resources import files

import pandas as pd


def rat_litter() -> pd.DataFrame:
    """Return the mean weights of 61 rat litters, by the genotypes of litter and foster mother.

    The data are Bailey's (1953), published by Scheffé (1959), as the R package MASS has them
    in ``genotype``.

    Returns
    -------
    pandas.DataFrame
        A row for each litter, with the genotypes ``litter`` and ``mother`` (A, B, I or J), and
        the mean ``weight`` in grams at 28 days.

    Examples
    --------
    >>> rat_litter().shape
    (61, 3)
    """
    with files(__name__).joinpath("rat_litter.csv").open() as stream:
        return pd.read_csv(stream)
