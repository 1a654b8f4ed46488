"""The record of a formula's model: its design, and the sums that stand for its rows."""

from dataclasses import dataclass, field

from scipy import sparse

from cvxcube.design.formulas.added_sums import AddedSums
from cvxcube.design.formulas.cross_products import CrossProducts
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.design.formulas.sums import Totals
from cvxcube.estimators.formula_model import AssembledModel, TermModel
from cvxcube.storage.archive import Record
from cvxcube.storage.formula_designs import design_from, design_record
from cvxcube.storage.losses import loss_from, loss_record
from cvxcube.storage.points import require_shape


@dataclass(frozen=True, eq=False, repr=False)
class SavedFormulaModel(AssembledModel):
    """It keeps its description, which counts values of the data that it no longer holds."""

    description: str = field(kw_only=True)

    def __repr__(self) -> str:
        return self.description


def formula_model_record(model: TermModel) -> Record:
    statistics = model.statistics
    return {
        "description": repr(model),
        "responses": model.responses,
        "design": design_record(statistics.design),
        "totals": _totals_record(statistics.sums.totals),
        "products": _products_record(statistics.sums.products),
        "n0": statistics.spaces[0].n0,
        "loss": loss_record(model.loss),
        "prior_scale": model.prior_scale,
    }


def formula_model_from(record: Record) -> SavedFormulaModel:
    design = design_from(record["design"])
    products = _products_from(record["products"])
    require_shape((len(products.Zy) + len(products.Dy),), (design.size,), "sums")
    sums = AddedSums(design, _totals_from(record["totals"]), products)
    return SavedFormulaModel(
        FormulaStatistics(sums, design.eigenspaces(record["n0"])),
        None,
        tuple(record["responses"]),
        loss=loss_from(record["loss"]),
        prior_scale=record["prior_scale"],
        description=record["description"],
    )


def _totals_record(totals: Totals) -> Record:
    return {
        "n": totals.n,
        "cells": totals.cells,
        "weight": totals.weight,
        "centre": totals.centre,
        "between": totals.between,
        "within": totals.within,
        "is_even_grid": totals.is_even_grid,
    }


def _totals_from(record: Record) -> Totals:
    return Totals(
        n=record["n"],
        cells=record["cells"],
        weight=record["weight"],
        centre=record["centre"],
        between=record["between"],
        within=record["within"],
        is_even_grid=record["is_even_grid"],
    )


def _products_record(products: CrossProducts) -> Record:
    ZZ = sparse.coo_array(products.ZZ)
    return {
        "ZZ": {"rows": ZZ.row, "columns": ZZ.col, "values": ZZ.data},
        "ZD": products.ZD,
        "DD": products.DD,
        "Zy": products.Zy,
        "Dy": products.Dy,
    }


def _products_from(record: Record) -> CrossProducts:
    levels = len(record["Zy"])
    dense = len(record["Dy"])
    require_shape(record["ZD"].shape, (levels, dense), "sums")
    require_shape(record["DD"].shape, (dense, dense), "sums")
    entries = record["ZZ"]
    places = (entries["rows"], entries["columns"])
    ZZ = sparse.csr_array((entries["values"], places), shape=(levels, levels))
    return CrossProducts(ZZ, record["ZD"], record["DD"], record["Zy"], record["Dy"])
