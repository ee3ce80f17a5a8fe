"""What the estimators share: scikit-learn's `X`, `y` and parameters as a frame and a spec."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import check_array, check_consistent_length, column_or_1d
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import check_is_fitted, validate_data

from tallycard.arrays import Bools, Floats
from tallycard.errors import DataError, SpecError, listing, quote
from tallycard.parsing.text import fold
from tallycard.tables.columns import from_cells
from tallycard.tables.frames import FrameTable
from tallycard.tables.table import Wanted, usable_name
from tallycard_builder.data.outcomes import outcome_key
from tallycard_builder.spec import spec_file

SpecLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | None
#: The section of a spec that each parameter sets a key of.
_SECTIONS = {
    **dict.fromkeys(("max_bins", "min_share", "trend"), "binning"),
    **dict.fromkeys(("min_iv", "max_characteristics"), "selection"),
    "coding": "fit",
}


class DataValueError(DataError, ValueError):
    """Bad data, as the `ValueError` that scikit-learn's callers expect."""


class SpecValueError(SpecError, ValueError):
    """A wrong parameter, as the `ValueError` that scikit-learn's callers expect."""


@contextmanager
def as_value_errors() -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataValueError(str(error)) from None
    except SpecError as error:
        raise SpecValueError(str(error)) from None


class Training(NamedTuple):
    """A spec, and the frame of `X`, `y` and the weights that it describes."""

    document: spec_file.Document
    frame: pl.DataFrame
    bad_rate: float


class BinningEstimator(BaseEstimator):  # type: ignore[misc]
    """The base of our estimators. A column of an array is named `x0`, `x1` and so on."""

    spec: SpecLike
    bad: object

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.target_tags.required = True
        return tags

    def _training(self, X: Any, y: Any, sample_weight: Any) -> Training:
        """Check the arguments of `fit`, and set the attributes that describe them."""
        X = self._checked(X, reset=True)
        if y is None:
            name = type(self).__name__
            raise DataError(f"{name} requires y to be passed, but the target y is None.")
        check_consistent_length(X, y)
        positions = (f"x{at}" for at in range(self.n_features_in_))
        self._names = [usable_name(str(name)) for name in getattr(X, "columns", positions)]
        is_bad, weights = self._outcomes(y), _weights(sample_weight, X.shape[0])
        document, frame = self._document(), self._frame(X, keep_categories=True)
        data = document["data"]
        target = self._target_name(data.get("target"), getattr(y, "name", None))
        labels = [str(label) for label in self.classes_]
        bad, good = labels[self._bad_at], labels[1 - self._bad_at]
        data |= {"path": None, "target": target, "bad": [bad], "good": [good], "indeterminate": []}
        frame = frame.hstack([pl.Series(target, [good, bad]).gather(is_bad.astype(np.uint32))])
        if weights is not None:
            if data.get("weight") is not None:
                raise SpecError("Give sample_weight or the spec's data.weight, not both.")
            data["weight"] = self._unused_name("sample_weight")
            frame = frame.hstack([pl.Series(data["weight"], weights)])
        bad_rate = float(np.average(is_bad, weights=weights))
        if not 0 < bad_rate < 1:
            raise DataError("Only one class has any weight. A card needs both goods and bads.")
        return Training(document, frame, bad_rate)

    def _new_rows(self, X: Any) -> pl.DataFrame:
        check_is_fitted(self, "model_")
        return self._frame(self._checked(X, reset=False), keep_categories=False)

    def _checked(self, X: Any, reset: bool) -> Any:
        if isinstance(X, pl.DataFrame) or hasattr(X, "iloc"):
            if len(X.shape) != 2 or not all(X.shape):
                raise DataError(f"X must have rows and columns, and its shape is {X.shape}.")
        else:
            if isinstance(X, list) and any(isinstance(row, list | tuple) for row in X[:1]):
                X = np.array(X, dtype=object)  # Else numbers beside text would become text.
            X = check_array(X, dtype=None, ensure_all_finite=False, estimator=self)
        validate_data(self, X, reset=reset, skip_check_array=True)
        return X

    def _frame(self, X: Any, keep_categories: bool) -> pl.DataFrame:
        """The columns of `X`, under the names that those positions had in `fit`."""
        if isinstance(X, np.ndarray):
            columns = [_series(cells) for cells in X.T]
        else:
            table = FrameTable(X, "X", keep_categories)
            columns = next(table.batches(Wanted(table.columns))).frame.get_columns()
        return pl.DataFrame([c.alias(name) for c, name in zip(columns, self._names, strict=True)])

    def _outcomes(self, y: Any) -> Bools:
        y = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=None, input_name="y")
        if (kind := type_of_target(y, input_name="y", raise_unknown=True)) != "binary":
            raise DataError(f"Only binary classification is supported, and y is {kind}.")
        self.classes_, codes = np.unique(y, return_inverse=True)
        labels = self.classes_.tolist()
        if len(labels) < 2:
            raise DataError("y has only one class. A card needs both goods and bads.")
        if self.bad is not None and self.bad not in labels:
            held = listing(map(str, labels))
            raise SpecError(f"bad is {quote(str(self.bad))}, and y holds {held}.")
        stated = [self.bad] if self.bad is not None else self._bad_values(labels)
        self._bad_at = labels.index(stated[0]) if stated else 1
        self._knows_bad = bool(stated) or labels == [0, 1]
        is_bad: Bools = codes == self._bad_at
        return is_bad

    def _bad_values(self, labels: list[Any]) -> list[object]:
        """The label that the spec's `data.bad` names, if it has that key."""
        given = spec_file.builtin(self._document()["data"].get("bad", []))
        values: list[Any] = given if isinstance(given, list) else [given]
        keys = set(map(outcome_key, values))
        named = [label for label in labels if outcome_key(label) in keys]
        if keys and len(named) != 1:
            raise SpecError(f"data.bad must name one of {listing(map(str, labels))}, as y does.")
        return named

    def _document(self) -> spec_file.Document:
        """A copy of the spec, with the keys that the parameters set and by default no holdout."""
        spec = self.spec
        given = spec_file.read(Path(spec)) if isinstance(spec, str | os.PathLike) else spec or {}
        if not isinstance(given, Mapping) or not all(
            isinstance(s, Mapping) for s in given.values()
        ):
            raise SpecError("spec must be a path, or a mapping of sections to their keys.")
        document = {name: dict(section) for name, section in given.items()}
        if "panel" in document:
            raise SpecError("An estimator takes one row an account. Build a [panel] with Draft.")
        document.setdefault("data", {})
        for section, key in (("data", "join"), ("rejects", "path")):
            if isinstance(spec, str | os.PathLike) and (path := document.get(section, {}).get(key)):
                document[section][key] = Path(spec).parent / Path(str(path)).expanduser()
        document.setdefault("split", {}).setdefault("holdout", 0)
        for name, section in _SECTIONS.items():
            if (value := getattr(self, name, None)) is not None:
                document.setdefault(section, {})[name] = value
        return document

    def _target_name(self, in_spec: object, of_y: object) -> str:
        name = next((name for name in (in_spec, of_y) if isinstance(name, str) and name), None)
        if name and name != self._unused_name(name):
            raise DataError(f"X has the target, {quote(name)}, among its columns. Drop it from X.")
        return name or self._unused_name("bad")

    def _unused_name(self, name: str) -> str:
        while fold(name) in map(fold, self._names):
            name += "_"
        return name


def _series(cells: NDArray[Any]) -> pl.Series:
    if cells.dtype.kind in "biuf":
        return pl.Series(cells.astype(np.float32) if cells.dtype == np.float16 else cells)
    # Beside text, an array holds a missing value as NaN.
    values = [None if isinstance(c, float) and np.isnan(c) else c for c in cells.tolist()]
    return from_cells("", values)


def _weights(sample_weight: Any, rows: int) -> Floats | None:
    if sample_weight is None:
        return None
    weights: Floats = check_array(
        sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight"
    )
    if weights.shape != (rows,):
        raise DataError(f"sample_weight has the shape {weights.shape}, and X has {rows} rows.")
    if (weights < 0).any() or not weights.any():
        raise DataError("No sample_weight may be negative, and they may not all be zero.")
    return weights
