"""The terms that have an effect size, and a square root of the form that gives each one."""

from functools import singledispatch

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.design.base.design import Design
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.terms import Term
from cvxcube.design.bases.termvalues import ByTerm
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.design.grids.subspaces import term_rows
from cvxcube.design.matrices.blocks import column_numbers
from cvxcube.design.matrices.statistics import MatrixStatistics


def effect_terms(design: Design) -> list[Term]:
    """List every term but the grand mean. In a design without blocks, each column is a term."""
    if len(design.terms) == 1:
        return [(name,) for name in design.labels[0]]
    return [term for term in design.terms if term]


@singledispatch
def effect_root(statistics: Statistics, term: object) -> Array:
    """Return ``A`` for which ``|A beta|^2`` is the mean square of a term's effects."""
    raise TypeError(f"there are no effect sizes for {type(statistics).__name__}")


@effect_root.register
def _of_grid(grid: GridStatistics, term: object) -> Array:
    terms = grid.design.terms
    basis = term_rows(grid.axes, [terms[terms.number(term)]], np.arange(grid.size))
    return np.asarray(basis.T / np.sqrt(grid.size))


@effect_root.register
def _of_formula(statistics: FormulaStatistics, term: object) -> Array:
    space = statistics.spaces[0]
    in_term = space.term_of == space.terms.number(term)
    chosen = (in_term & space.parametric)[space.owner]
    root = np.linalg.qr(statistics.root[:, chosen], "r") / np.sqrt(statistics.cells.weights.sum())
    return np.asarray(root @ np.eye(statistics.size)[chosen])


@effect_root.register
def _of_matrix(statistics: MatrixStatistics, term: object) -> Array:
    design = statistics.design
    names_a_column = any(term in (name, (name,)) for name in design.names)
    names_a_block = not names_a_column and term in ByTerm(design.terms, design.terms)
    if len(design.terms) > 1 or names_a_block:
        space = statistics.spaces[0]
        in_term = space.term_of[space.owner] == design.terms.number(term)
        basis = space.rows(np.arange(design.size))[:, in_term]
        root = np.linalg.qr(statistics.image(basis), "r") @ basis.T
    else:
        columns = np.eye(design.size)[column_numbers(design.names, term, "the term")]
        root = statistics.root @ columns.T @ columns
    return np.asarray(root / np.sqrt(statistics.n))
