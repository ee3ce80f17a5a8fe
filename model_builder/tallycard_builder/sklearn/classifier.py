"""A whole scorecard as a scikit-learn classifier."""

import os
import warnings
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from tallycard.arrays import Floats
from tallycard.errors import DataError, FindingWarning, NoEvidenceError, SpecError, listing, quote
from tallycard_builder.pipeline.built import Built, build_from
from tallycard_builder.sklearn.base import BinningEstimator, SpecLike, as_value_errors


class ScorecardClassifier(ClassifierMixin, BinningEstimator):  # type: ignore[misc]
    """Bins, selects and fits a scorecard, as `build` does.

    `X` may hold text and missing values. Every row is used, unless the spec has a holdout.

    Parameters
    ----------
    spec
        A spec, as a mapping or the path of a TOML file. `y` takes the place of its target.
    bad
        The label in `y` that is bad. By default the spec's `data.bad`, or else the greater label.
    max_bins, min_share, trend, min_iv, max_characteristics, coding
        Each overrides the spec's key of that name, so that a search can vary it.

    Attributes
    ----------
    model_
        The card, as `build` gives it, with `table`, `plot` and `score_table`. If the data is too
        thin for any card, `fit` warns, this is None, and every account gets the bad rate.
    """

    def __init__(
        self,
        spec: SpecLike = None,
        *,
        bad: object = None,
        max_bins: int | None = None,
        min_share: float | None = None,
        trend: str | None = None,
        min_iv: float | None = None,
        max_characteristics: int | None = None,
        coding: str | None = None,
    ) -> None:
        self.spec, self.bad = spec, bad
        self.max_bins, self.min_share, self.trend = max_bins, min_share, trend
        self.min_iv, self.max_characteristics, self.coding = min_iv, max_characteristics, coding

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Build the card. Its errors are those of `build`, and are also `ValueError`s."""
        with as_value_errors():
            document, frame, self._bad_rate = self._training(X, y, sample_weight)
            try:
                self.model_: Built | None = build_from(document, frame, None, report=True)
            except NoEvidenceError as error:
                self.model_, self._why_no_card = None, str(error)
                text = f"There is no card, so every account gets the bad rate. {error}"
                warnings.warn(text, FindingWarning, stacklevel=2)
        return self

    def predict_proba(self, X: Any) -> Floats:
        """The probability of each of `classes_`. That of the bad one is the card's PD."""
        with as_value_errors():
            pds = self._pds(X)
        return np.column_stack([1 - pds, pds] if self._bad_at else [pds, 1 - pds])

    def decision_function(self, X: Any) -> Floats:
        """The log-odds of the second of `classes_`. For points, use `model_.score_table`."""
        log_odds: Floats = logit(self.predict_proba(X)[:, 1])
        return log_odds

    def predict(self, X: Any) -> NDArray[Any]:
        """The likelier label. The card's cutoff plays no part in it."""
        likelier = self.predict_proba(X).argmax(axis=1)
        labels: NDArray[Any] = self.classes_[likelier]
        return labels

    def publish(self, model_folder: str | os.PathLike[str], *, hold: bool = False) -> Path:
        """Add the card to a model's folder as a version, as `build` does, and give its path.

        The version holds no earlier step of a pipeline, so it takes the columns that `fit` got.
        """
        check_is_fitted(self, "model_")
        with as_value_errors():
            if self.model_ is None:
                raise DataError(f"There is no card to publish. {self._why_no_card}")
            if not self._knows_bad:
                labels = listing(map(str, self.classes_))
                raise SpecError(f"Say which of {labels} is bad, with bad=, and fit again.")
        return self.model_.publish(model_folder, hold=hold)

    def _pds(self, X: Any) -> Floats:
        frame = self._new_rows(X)
        if self.model_ is None:
            return np.full(frame.height, self._bad_rate)
        scored = self.model_.score_table(frame)
        if scored["pd"].has_nulls():
            at = scored["pd"].is_null().arg_true()[0]
            if error := scored["error"][at]:
                raise DataError(f"X, row {at + 1}, {error}")
            rule = quote(scored["not_scored"][at])
            raise DataError(
                f"X, row {at + 1}: the card does not score it ({rule}), so it has no PD."
            )
        return scored["pd"].to_numpy()
