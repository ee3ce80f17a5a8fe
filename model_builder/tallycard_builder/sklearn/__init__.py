"""Scorecards as scikit-learn estimators, for pipelines, cross-validation and searches."""

from tallycard_builder.sklearn.classifier import ScorecardClassifier
from tallycard_builder.sklearn.encoder import WoeEncoder

__all__ = ["ScorecardClassifier", "WoeEncoder"]
