"""Optimal bins and their weights of evidence as a scikit-learn transformer."""

import warnings
from typing import Any, Self

import numpy as np
import polars as pl
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import ClassifierTags
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import threadpool_limits

from tallycard.arrays import Floats
from tallycard.errors import DataError, FindingWarning, NoEvidenceError, SpecError
from tallycard.model import Model
from tallycard.tables.frames import FrameTable
from tallycard.tables.output import Output, as_output
from tallycard_builder.binning.target import TrainingTarget
from tallycard_builder.data.accounts import read_accounts
from tallycard_builder.data.overrides import read_overrides
from tallycard_builder.data.split import split_accounts
from tallycard_builder.fit.develop import bin_columns
from tallycard_builder.publish.versions import unpublished
from tallycard_builder.scorecard.assemble import bins_only
from tallycard_builder.sklearn.base import BinningEstimator, SpecLike, as_value_errors
from tallycard_builder.spec import Spec, spec_file

_SECTIONS = ("data", "split", "binning", "characteristics")


class WoeEncoder(OneToOneFeatureMixin, TransformerMixin, BinningEstimator):  # type: ignore[misc]
    """Replaces each value by the WOE of its bin: ln(share of goods / share of bads).

    Each column is binned on its own, and none is dropped. A value that `fit` never saw gets 0.

    Parameters
    ----------
    spec
        The `data`, `binning` and `characteristics` sections of a spec, such as special codes.
    bad, max_bins, min_share, trend
        As for `ScorecardClassifier`.

    Attributes
    ----------
    iv_
        Each column's information value, by its name.
    set_aside_
        The columns that have no bins, such as an identifier, each with the reason. They give 0.
    """

    model_: Model | None

    def __init__(
        self,
        spec: SpecLike = None,
        *,
        bad: object = None,
        max_bins: int | None = None,
        min_share: float | None = None,
        trend: str | None = None,
    ) -> None:
        self.spec, self.bad = spec, bad
        self.max_bins, self.min_share, self.trend = max_bins, min_share, trend

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # It is no classifier, but this is how scikit-learn says that `y` must be binary.
        tags.classifier_tags = ClassifierTags(multi_class=False)
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Find the bins. If the data is too thin for any, this warns and every value gives 0."""
        with as_value_errors():
            document, frame, _ = self._training(X, y, sample_weight)
            if other := [name for name in document if name not in _SECTIONS]:
                raise SpecError(f"WoeEncoder only bins, so its spec takes no [{other[0]}].")
            try:
                self._bin(frame, spec_file.parse(document, "The spec"))
            except NoEvidenceError as error:
                self.model_, self.iv_ = None, dict.fromkeys(self._names, 0.0)
                self.set_aside_ = dict.fromkeys(self._names, "has too little data")
                text = f"There are no bins, so every value gives 0. {error}"
                warnings.warn(text, FindingWarning, stacklevel=2)
        return self

    def transform(self, X: Any) -> Floats:
        """The WOE of each cell. Raises `DataError` for a value that cannot be read."""
        with as_value_errors():
            frame = self._new_rows(X)
            woe = pl.DataFrame() if self.model_ is None else self.model_.transform(frame)
        zeros = np.zeros(frame.height)
        return np.column_stack(
            [zeros if name in self.set_aside_ else woe[name] for name in self._names]
        )

    def table(self, name: str | int | None = None, *, output: Output = "polars") -> Any:
        """The bins of every column, or of one, with their counts, WOE and IV."""
        check_is_fitted(self, "model_")
        if self.model_ is None:
            raise DataError("There are no bins, as the data was too thin.")
        bins = self.model_.table(name).drop_nulls("bin").drop("points", "reason", "reason_text")
        return as_output(bins, output)

    def _bin(self, frame: pl.DataFrame, spec: Spec) -> None:
        accounts = read_accounts(FrameTable(frame, "X", keep_categories=True), spec.for_reading())
        with threadpool_limits(1):
            [overrides] = read_overrides(accounts, spec)
            samples = split_accounts(accounts, spec.split, spec.data.population_bad_rate)
            target = TrainingTarget(samples.development)
            binned = bin_columns(accounts.candidates.columns, overrides, target, spec)
        self.model_ = Model(unpublished(bins_only(binned, accounts, target)))
        ivs, reasons = {b.name: b.iv for b in binned}, dict(accounts.candidates.set_aside)
        self.iv_ = {name: ivs.get(name, 0.0) for name in self._names}
        unbinned = [name for name in self._names if name not in ivs]
        self.set_aside_ = {name: reasons.get(name, "has a role in the spec") for name in unbinned}
