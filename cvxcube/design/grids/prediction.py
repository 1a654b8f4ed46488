"""Rows of a grid's design: each picks a cell, or mixes the cells around it."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from cvxcube.core.arrays import Array, Ints
from cvxcube.design.base.rows import EACH_ONCE, DesignRows
from cvxcube.design.bases.eigenspaces import row_products

AVERAGE = -1  # in place of a level: the mean over all levels of the factor


class Place(NamedTuple):
    """Along one factor: each row's level, and its share of the way to the next level."""

    level: Ints
    share: Array

    @classmethod
    def at_levels(cls, level: Ints) -> "Place":
        return cls(level, np.broadcast_to(0.0, len(level)))


class GridRows(DesignRows):
    """Rows that interpolate linearly between levels, given a `Place` for each factor."""

    def __init__(
        self, shape: Sequence[int], places: Sequence[Place], repeats: Ints | slice = EACH_ONCE
    ) -> None:
        super().__init__(len(places[0].level), repeats)
        self.shape = tuple(shape)
        self.places = places

    def dense(self, at: slice) -> Array:
        by_factor = []
        for size, place in zip(self.shape, self.places, strict=True):
            level = place.level[at]
            share = place.share[at]
            row = np.arange(len(level))
            weights = np.zeros((len(level), size))
            weights[row, (level + 1) % size] = share
            weights[row, level] = 1 - share
            weights[level == AVERAGE] = 1 / size
            by_factor.append(weights)
        return row_products(by_factor)

    def times(self, coef: Array) -> Array:
        neighbours = []  # along each factor, the one or two levels to mix, with their shares
        for axis, (level, share) in enumerate(self.places):
            if (level == AVERAGE).any():  # the mean goes last, where that index finds it
                coef = np.concatenate([coef, coef.mean(axis=axis, keepdims=True)], axis=axis)
            if share.any():
                following = np.where(share > 0, (level + 1) % self.shape[axis], level)
                neighbours.append([Place(level, 1 - share), Place(following, share)])
            else:
                neighbours.append([Place(level, np.ones(1))])
        total = np.zeros(1)
        for corner in product(*neighbours):
            values = coef[tuple(place.level for place in corner)].T
            for place in corner:
                values = values * place.share
            total = total + values
        return np.asarray(total.T[self.repeats])


class NewGridRows(GridRows):
    """Rows of new data, where an average stands for a level that is unknown."""

    @property
    def has_unseen(self) -> bool:
        return any((place.level == AVERAGE).any() for place in self.places)

    def unseen(self, at: slice) -> Array:
        """The effects of the middle level stand in for those of an unknown one."""
        typical = []
        for size, (level, share) in zip(self.shape, self.places, strict=True):
            typical.append(Place(np.where(level == AVERAGE, (size - 1) // 2, level), share))
        return GridRows(self.shape, typical).dense(at) - self.dense(at)
