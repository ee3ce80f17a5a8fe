"""The spec: every choice that a build makes, with its default.

The comment above each key is its description in the manual. Run `make reference` after a change.
"""

from typing import Annotated, Literal, TypeAlias

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from tallycard.card import Codes, DateOrder, Direction, Frozen, Number, UnseenRule
from tallycard.tables.options import ReadOptions
from tallycard_builder.spec.monitor_section import Monitor

Share: TypeAlias = Annotated[float, Meta(ge=0, le=1)]
Rate: TypeAlias = Annotated[float, Meta(gt=0, lt=1)]
Positive: TypeAlias = Annotated[float, Meta(gt=0, le=1e12)]
NotNegative: TypeAlias = Annotated[float, Meta(ge=0, le=1e12)]
Count: TypeAlias = Annotated[int, Meta(ge=1)]
Year: TypeAlias = Annotated[int, Meta(ge=1800, le=2100)]
Words: TypeAlias = Annotated[str, Meta(min_length=1)]
Value: TypeAlias = str | bool | int | float
#: A code, or a range of codes as `[low, high]`.
Special: TypeAlias = tuple[float | tuple[float, float], ...]
TrendChoice: TypeAlias = Literal["auto", "monotone", "rising", "falling", "peak", "valley", "none"]
Coding: TypeAlias = Literal["woe", "refined", "dummy"]
Criterion: TypeAlias = Literal["aic", "bic", "p-value"]
CutoffRule: TypeAlias = Literal["roc", "f1", "ks", "profit"]
Auto: TypeAlias = Literal["auto"]
FineClasses: TypeAlias = Annotated[int, Meta(ge=2, le=120)]
MaxBins: TypeAlias = Annotated[int, Meta(ge=2, le=50)]
MinShare: TypeAlias = Annotated[float, Meta(ge=0, le=0.5)]
ColumnType: TypeAlias = Literal["number", "text", "date"]
Baseline: TypeAlias = Literal["cutoff", "mean", "max"]
#: By a finding's code: the analyst's note, or a note for each column.
Acknowledgements: TypeAlias = dict[str, Words | dict[str, Words]]

#: The default scale: 600 points at good odds of 50 to 1, and 20 points to double the odds.
SCORE, ODDS, PDO = 600, 50.0, 20.0


class Data(ReadOptions, frozen=True, kw_only=True):
    """`[data]`: where the accounts are, how to read them, and the role of each column."""

    #: The data file or folder, relative to the spec.
    path: str | None = None
    #: A second table with one row per account, joined by `id`.
    join: str | None = None
    #: The column that holds the outcome.
    target: Words | None = None
    #: The target's values that mean bad. A target of 1 and 0, or true and false, needs none.
    bad: tuple[Value, ...] = ()
    #: The target's values that mean good. Values that are neither good nor bad are then left out.
    good: tuple[Value, ...] = ()
    #: The target's values that are neither good nor bad. Their rows are left out.
    indeterminate: tuple[Value, ...] = ()
    #: The column that identifies an account. An account's rows all go to the same sample.
    id: str | None = None
    #: The column of sample weights, which may be fractional.
    weight: str | None = None
    #: The column with each account's date, for stability by period and the out-of-time sample.
    date: str | None = None
    #: How to read a date such as `01/02/2024`, if the column itself does not show it.
    date_order: DateOrder | None = None
    #: The earliest year that a two-digit year can mean, for all dates or by column.
    two_digit_years_from: Year | dict[str, Year] | None = None
    #: Columns that are never candidates. Expressions can still read them.
    exclude: tuple[str, ...] = ()
    #: Columns, such as sex, that must not affect the score. The report measures fairness by them.
    protected: tuple[str, ...] = ()
    #: Special codes, which get a bin of their own in every numeric column. A range is `[low,
    #: high]`.
    special: Special = ()
    #: Further spellings of a missing value, such as `"?"`. The card keeps them for scoring.
    missing: tuple[str, ...] = ()
    #: The true bad rate, where the data holds more or fewer bads than the population does.
    population_bad_rate: Rate | None = None


class Split(Frozen, frozen=True, kw_only=True):
    """`[split]`: which accounts are kept back to test the card."""

    #: The share of accounts kept back as the holdout. With 0, the card is built on every row.
    holdout: Annotated[float, Meta(ge=0, lt=1)] = 0.3
    #: The seed of the random split.
    seed: Annotated[int, Meta(ge=0, le=2**32)] = 1
    #: Accounts from this date onwards form the out-of-time sample.
    out_of_time_from: str | int | None = None
    #: Rows that agree in these columns go to the same sample, as one person's accounts should.
    group: tuple[str, ...] = ()
    #: A column that gives each row's sample, in place of the keys above. Its values are
    #: `development`, `holdout` and `out_of_time`, or `train`, `test` and `oot`.
    column: Words | None = None


class Binning(Frozen, frozen=True, kw_only=True):
    """`[binning]`: the limits within which bins are found automatically."""

    #: `auto` allows risk to have one peak or valley. With `monotone` it must only rise or only
    #: fall.
    trend: Literal["auto", "monotone"] = "auto"
    #: The number of fine classes from which a column's bins are made.
    fine_classes: FineClasses = 64
    #: The most bins that a characteristic may have, not counting missing and special bins.
    max_bins: MaxBins = 10
    #: The smallest bin, as a share of accounts. `auto` is 0.01, but allows a smaller bin whose risk
    #: is clearly different. A number, such as the customary 0.05, is a hard limit.
    min_share: MinShare | Auto = "auto"
    #: The smallest bin, in rows. `auto` is 25, with the same exception as `min_share`.
    min_rows: Count | Auto = "auto"
    #: The log-likelihood that each further bin must gain. `auto` is 0.15, and also demands more
    #: evidence for a peak or valley.
    penalty: NotNegative | Auto = "auto"
    #: The number of accounts, at the population's odds, added to each bin to steady its WOE. `auto`
    #: adds enough to hold about three bads.
    shrinkage: NotNegative | Auto = "auto"
    #: After the first fit, move each characteristic's cuts to where it adds most to the others.
    recut: bool = True

    def with_limits_of(self, settings: "CharacteristicSpec") -> "Binning":
        given = {key: getattr(settings, key) for key in BINNING_LIMITS}
        return replace(self, **{key: value for key, value in given.items() if value is not None})


#: The keys of `[binning]` that one characteristic can set for itself, besides its trend.
BINNING_LIMITS = tuple(key for key in Binning.__struct_fields__ if key != "trend")


class Selection(Frozen, frozen=True, kw_only=True):
    """`[selection]`: which candidates enter the card."""

    #: `strict` tightens the defaults of `p_value`, `max_correlation` and `max_vif`.
    profile: Literal["default", "strict"] = "default"
    #: How characteristics are added or removed. `none` keeps all that meet the limits.
    method: Literal["forward", "backward", "stepwise", "none"] = "backward"
    #: The test for adding or removing a characteristic. By default `p-value`.
    criterion: Criterion | None = None
    #: The limit on a coefficient's p-value. By default 0.5, or 0.05 if `criterion` is given or the
    #: profile is strict.
    p_value: Rate | None = None
    #: The lowest information value that a candidate may have.
    min_iv: NotNegative = 0.002
    #: A candidate is dropped if pure noise would give bins as good as its own more often than this.
    max_chance: Share = 0.1
    #: The largest share of missing values. `auto` is 0.99, but keeps a column whose few values have
    #: clearly different risk.
    max_missing: Share | Auto = "auto"
    #: The largest PSI that a candidate may have in any development period of 500 accounts or more.
    #: A PSI that chance could explain does not count.
    max_psi: Positive = 0.25
    #: The largest correlation between two characteristics' WOE. By default 0.9, or 0.55 if strict.
    max_correlation: Share | None = None
    #: The largest variance inflation factor. By default 10, or 2.5 if strict.
    max_vif: Annotated[float, Meta(ge=1, le=1e12)] | None = None
    #: The most characteristics that the card may have.
    max_characteristics: Annotated[int, Meta(ge=1, le=500)] = 20
    #: Characteristics that enter the card even if they fail these limits.
    keep: tuple[str, ...] = ()
    #: Use exactly these characteristics, in this order, with no selection.
    only: tuple[str, ...] = ()
    #: Search for two-way characteristics until a points table has this many, named ones included.
    crosses: Annotated[int, Meta(ge=0, le=50)] = 0
    #: Also report what forward, backward and stepwise selection would each choose.
    compare: bool = False

    def filled(self) -> "Selection":
        """With the profile's value for each limit that was not given."""
        strict = self.profile == "strict"
        correlation = 0.55 if strict else 0.9
        return replace(
            self,
            criterion=self.criterion or "p-value",
            p_value=self.p_value or (0.05 if strict or self.criterion else 0.5),
            max_correlation=correlation if self.max_correlation is None else self.max_correlation,
            max_vif=self.max_vif or (2.5 if strict else 10.0),
        )


class Fitting(Frozen, frozen=True, kw_only=True):
    """`[fit]`: how the logistic regression gives each bin its log-odds."""

    #: `woe` fits one coefficient per characteristic. `refined` then adjusts each bin, keeping the
    #: trend. `dummy` fits one coefficient per bin.
    coding: Coding = "woe"
    #: The strength of the ridge penalty. By default 10. With this and `binning.shrinkage` at 0,
    #: `woe` and `dummy` are plain maximum likelihood.
    ridge: NotNegative | None = None
    #: How firmly the `refined` coding holds each bin to the WOE fit.
    anchor: Positive = 40.0
    #: With `by-outcome`, weighting the bads against the goods moves only the base points. `pooled`
    #: maximises the weighted likelihood. By default `by-outcome`, or `pooled` if `ridge` is given.
    weighting: Literal["by-outcome", "pooled"] | None = None

    @property
    def ridge_strength(self) -> float:
        return 10.0 if self.ridge is None else self.ridge

    def filled(self) -> "Fitting":
        weighting = self.weighting or ("by-outcome" if self.ridge is None else "pooled")
        return replace(self, ridge=self.ridge_strength, weighting=weighting)


class JoinValue(Frozen, frozen=True, kw_only=True):
    """Join the bin that holds this value."""

    #: A number or a category.
    value: Value


#: Which bin's points a missing value, a special code or any other category takes.
JoinRule: TypeAlias = Literal["separate", "worst", "nearest", "missing"] | JoinValue


class ReasonSpec(Frozen, frozen=True, kw_only=True):
    """The code and the text that are given when a characteristic lowers a score."""

    #: The reason code. By default, the characteristic's name.
    code: Words | None = None
    #: The wording for the customer. By default, a plain description of the bin.
    text: Words | None = None


class CharacteristicSpec(Frozen, frozen=True, kw_only=True):
    """`[characteristics.NAME]`: settings for one column, which override the general ones."""

    #: The column's type. By default it is detected, or follows from `cuts`, `groups` or `order`.
    type: ColumnType | None = None
    #: How risk must move as the value rises. By default `binning.trend`. `none` needs given bins.
    trend: TrendChoice | None = None
    #: A number's bin boundaries, such as `[0.5, 1.0]`. By default they are found.
    cuts: tuple[float, ...] | None = None
    #: A text column's bins, such as `[["owner"], ["rents", "other"]]`. By default they are found.
    groups: tuple[tuple[Value, ...], ...] | None = None
    #: This column's special codes, in place of `data.special`.
    special: Special | None = None
    #: The categories of a text column, from the lowest to the highest.
    order: tuple[Value, ...] | None = None
    #: Which bin's points missing values share. By default they have their own.
    missing_with: JoinRule | None = None
    #: The same for each special code, such as `{ "-9" = "missing" }`.
    special_with: dict[str, JoinRule] | None = None
    #: The same for categories that no group lists. Giving it creates the bin `any other`.
    other_with: JoinRule | None = None
    #: As in `[binning]`, for this characteristic alone.
    fine_classes: FineClasses | None = None
    #: As in `[binning]`, for this characteristic alone.
    max_bins: MaxBins | None = None
    #: As in `[binning]`, for this characteristic alone.
    min_share: MinShare | Auto | None = None
    #: As in `[binning]`, for this characteristic alone.
    min_rows: Count | Auto | None = None
    #: As in `[binning]`, for this characteristic alone.
    penalty: NotNegative | Auto | None = None
    #: As in `[binning]`, for this characteristic alone.
    shrinkage: NotNegative | Auto | None = None
    #: As in `[binning]`, for this characteristic alone.
    recut: bool | None = None
    #: What default reason texts call the characteristic. By default, its name.
    label: Words | None = None
    #: The reason code and text for the whole characteristic.
    reason: ReasonSpec = ReasonSpec()
    #: Reasons for single bins, by `missing`, `low`, `high`, `other`, a special code, a category or
    #: a bin's label.
    reasons: dict[str, ReasonSpec] = msgspec.field(default_factory=dict)
    #: The direction in which a customer can change this field, for `improve`. By default `no`.
    changeable: Literal["up", "down", "any", "no"] | None = None
    #: Put it in the card even if it fails the limits of `[selection]`.
    keep: bool = False
    #: Characteristics of stage 2 are fitted after those of stage 1, and cannot change their points.
    stage: Literal[1, 2] = 1

    @property
    def given_type(self) -> ColumnType | None:
        """As it is stated, or as groups or cuts imply it."""
        if self.groups or self.order:
            return self.type or "text"
        return self.type or (None if self.cuts is None else "number")

    def over(self, other: "CharacteristicSpec") -> "CharacteristicSpec":
        """These settings, with the other's wherever none is given."""
        keys = self.__struct_fields__
        mine, theirs = self.reason, other.reason
        return replace(
            self,
            **{key: getattr(other, key) for key in keys if getattr(self, key) is None},
            reason=ReasonSpec(code=mine.code or theirs.code, text=mine.text or theirs.text),
            reasons=other.reasons | self.reasons,
            keep=self.keep or other.keep,
            stage=max(self.stage, other.stage),
        )


class CrossSpec(Frozen, frozen=True, kw_only=True):
    """`[crosses.NAME]`: a two-way characteristic, whose bins are the cells of a grid."""

    #: The two columns: first the one down the side of the grid, then the one across the top.
    of: tuple[Words, ...]
    #: The boundaries of the bands, by numeric column. Bands that are not given are found.
    cuts: dict[str, tuple[float, ...]] = msgspec.field(default_factory=dict)
    #: The bands, by text column. Bands that are not given are found.
    groups: dict[str, tuple[tuple[Value, ...], ...]] = msgspec.field(default_factory=dict)
    #: The trend that the cells must keep, by column. By default, the trend given for that column.
    trend: dict[str, TrendChoice] = msgspec.field(default_factory=dict)
    #: The reason code and text for the whole cross.
    reason: ReasonSpec = ReasonSpec()
    #: Reasons for single cells, by their labels.
    reasons: dict[str, ReasonSpec] = msgspec.field(default_factory=dict)

    @property
    def has_bands(self) -> bool:
        """Whether the bands of both columns are given."""
        return len(self.cuts) + len(self.groups) == len(self.of)


class ScaleSpec(Frozen, frozen=True, kw_only=True):
    """`[scale]`: how log-odds become points."""

    #: The score at which the odds are `odds`. By default 600.
    score: Number | None = None
    #: The number of goods to each bad at that score. By default 50.
    odds: Positive | None = None
    #: The points to double the odds. By default 20.
    pdo: Positive | None = None
    #: The lowest and highest possible scores, such as `[0, 1000]`, in place of the keys above.
    range: tuple[Number, Number] | None = None
    #: Whether a higher score means a better or a worse account.
    higher_is: Direction = "better"
    #: The decimal places of the points.
    decimals: Annotated[int, Meta(ge=0, le=9)] = 0
    #: The lowest PD that any account gets, such as 0.0005. It changes no score, `recalibrate` keeps
    #: it, and no bucket's `max_pd` may be under it.
    pd_floor: Rate | None = None


class BucketSpec(Frozen, frozen=True, kw_only=True):
    """One risk bucket, which holds the accounts with a PD up to `max_pd`."""

    #: The bucket's name, as answers give it.
    name: Words
    #: The highest PD in the bucket. Leave it out for the last bucket.
    max_pd: Annotated[float, Meta(gt=0, le=1)] = 1.0
    #: A text that answers carry with this bucket, such as `"raise limit"`.
    action: str | None = None


class Policy(Frozen, frozen=True, kw_only=True):
    """`[policy]`: the cutoff, the risk buckets and the baselines for reasons."""

    #: The score needed for approval, or a rule that finds it. Give at most one of `cutoff`,
    #: `max_bad_rate` and `approval_rate`. With none, the card gives no decision.
    cutoff: Number | CutoffRule | None = None
    #: Use the cutoff that approves the most accounts while their bad rate stays within this.
    max_bad_rate: Rate | None = None
    #: Use the cutoff that comes nearest to approving this share of accounts.
    approval_rate: Rate | None = None
    #: What an approved good account earns, for `cutoff = "profit"`.
    gain_per_good: Positive | None = None
    #: What an approved bad account loses, for `cutoff = "profit"`.
    loss_per_bad: Positive | None = None
    #: Scores from here to the cutoff are referred, and not declined.
    refer_from: Number | None = None
    #: The number of risk buckets to find, or your own buckets from the best to the worst.
    buckets: Annotated[int, Meta(ge=1, le=26)] | tuple[BucketSpec, ...] = 7
    #: The points against which reasons are ranked. By default `cutoff` if the card has one, and
    #: otherwise `mean`.
    baseline: Baseline | None = None
    #: What a value that development never saw gets: neutral points, the worst points, or no score.
    unseen: UnseenRule = "neutral"


class PanelSpec(Frozen, frozen=True, kw_only=True):
    """`[panel]`: how monthly rows become accounts with a history and an outcome."""

    #: The column with each row's month: a date, `2009-08`, `200908`, or a whole number under
    #: 30,000. A larger number is read as a spreadsheet's date.
    period: Words
    #: A file of monthly performance. The data then holds applications, and this gives their
    #: outcomes.
    path: str | None = None
    #: The observation months. By default, the latest month that has a whole horizon after it.
    observation: tuple[str | int, ...] = ()
    #: The months of history, up to and including the observation month.
    history: Annotated[int, Meta(ge=1, le=60)] = 6
    #: The months after the observation month in which the outcome is measured.
    horizon: Annotated[int, Meta(ge=1, le=120)] = 12
    #: A numeric column in which a value above 0 means arrears.
    delinquency: str | None = None
    #: A condition on one month. An account is bad if any month of the horizon meets it.
    bad: Words | None = None
    #: A condition on one month. An account that meets it, and is not bad, is left out.
    indeterminate: Words | None = None
    #: The outcome of an account whose rows end within the horizon without its going bad.
    closed: Literal["good", "indeterminate"] = "good"
    #: For roll rates: the share that must stay or worsen for a level of arrears to count as bad.
    roll_threshold: Rate = 0.5


class Duplicates(Frozen, frozen=True, kw_only=True):
    """`[duplicates]`: which row to keep where the data has several for one account."""

    #: Rows that agree in these columns are duplicates. By default, the id.
    by: tuple[str, ...] = ()
    #: The first row in this order is kept, as in `["applied DESC"]`. Nulls come last, and ties keep
    #: the file's order.
    order: tuple[Words, ...] = ()


class Rejects(Frozen, frozen=True, kw_only=True):
    """`[rejects]`: where the refused applications are, and how their outcomes are inferred."""

    #: A file of rejected applications.
    path: str | None = None
    #: In place of `path`: the data's column with the old decision. A reject's target is ignored.
    decision: str | None = None
    #: The values of `decision` that mean refused. Common words such as `declined` need no naming.
    rejected: tuple[Value, ...] = ()
    #: The values of `decision` for applicants who were accepted but never booked.
    not_taken_up: tuple[Value, ...] = ()
    #: How rejects are given outcomes.
    method: Literal["fuzzy", "parcel", "cutoff", "reweight"] = "fuzzy"
    #: A reject's odds of going bad, divided by those of a booked account with the same score.
    severity: Annotated[float, Meta(ge=0.1, le=100)] = 2.0


class Segmentation(Frozen, frozen=True, kw_only=True):
    """`[segmentation]`: segments from a column's values, and how their cutoffs are found."""

    #: Build one points table for each value of this column.
    by: str | None = None
    #: Apply the policy's rule in each segment separately. By default one cutoff is found for all.
    own_cutoffs: bool = False


class SegmentSpec(Frozen, frozen=True, kw_only=True):
    """`[segment.NAME]`: settings for one segment, which override those of the whole card."""

    #: This segment's own cutoff.
    cutoff: Number | None = None
    #: The start of this segment's refer zone.
    refer_from: Number | None = None
    #: As in `[selection]`, for this segment alone.
    keep: tuple[str, ...] = ()
    #: As in `[selection]`, for this segment alone.
    only: tuple[str, ...] = ()
    #: As `[characteristics.NAME]`. A key that is not given here keeps the whole card's value.
    characteristics: dict[str, CharacteristicSpec] = msgspec.field(default_factory=dict)
    #: As `[crosses.NAME]`. Each replaces the whole card's cross of the same name.
    crosses: dict[str, CrossSpec] = msgspec.field(default_factory=dict)


class Policies(Frozen, frozen=True, kw_only=True):
    """The part of a spec on which cutoffs and buckets depend. `Spec.policies` makes it."""

    common: Policy
    own_cutoffs: bool
    #: By segment, where it has its own.
    cutoffs: dict[str | None, Number]
    refer_from: dict[str | None, Number]

    def of_segment(self, name: str | None) -> tuple[Policy, bool]:
        """A segment's policy, and whether its cutoff is found on its own accounts alone."""
        policy = replace(self.common, refer_from=self.refer_from.get(name, self.common.refer_from))
        if name not in self.cutoffs:
            return policy, self.own_cutoffs
        return replace(
            policy, cutoff=self.cutoffs[name], max_bad_rate=None, approval_rate=None
        ), True


class Lights(Frozen, frozen=True, kw_only=True):
    """`[lights]`: the limits of the report's lights. A pair is green's limit, then amber's."""

    #: For the Gini, out of 100.
    gini: tuple[float, float] = (40.0, 25.0)
    #: For the share of all bads that are in the worst 20% of scores.
    capture: tuple[Share, Share] = (0.4, 0.3)
    #: For the Hosmer-Lemeshow p-value.
    calibration: tuple[Share, Share] = (0.05, 0.01)
    #: For the PSI of the score.
    psi: tuple[Positive, Positive] = (0.10, 0.25)
    #: The Gini points by which development may exceed the holdout.
    overfit: NotNegative = 2.0
    #: For the p-value of each coefficient.
    p_value: Rate = 0.05
    #: The fewest accounts for which a PSI gets a colour.
    min_accounts: Count = 500


class ChallengerSpec(Frozen, frozen=True, kw_only=True):
    """`[challenger]`: how the CART challenger is grown and pruned."""

    #: Whether the report has a challenger tree.
    enabled: bool = True
    #: `min-error` takes the tree with the least cross-validated error. `one-se` takes the smallest
    #: tree within one standard error of that.
    prune: Literal["min-error", "one-se"] = "min-error"
    #: The number of cross-validation folds.
    folds: Annotated[int, Meta(ge=2, le=20)] = 5
    #: The depth of the tree before pruning.
    max_depth: Annotated[int, Meta(ge=1, le=12)] = 8
    #: The smallest leaf, as a share of development. A leaf also needs 10 rows.
    min_leaf: Annotated[float, Meta(ge=0.001, le=0.5)] = 0.01
    #: A larger development sample is thinned to about this many weighted rows to find the splits.
    #: Every row still counts in the tree's PDs and figures.
    max_rows: Annotated[int, Meta(ge=1000)] = 50_000


class FairnessSpec(Frozen, frozen=True, kw_only=True):
    """`[fairness]`: how the groups of protected columns are compared."""

    #: A group with fewer accounts is counted but not measured. With weights, this is the effective
    #: number of accounts.
    min_group: Annotated[int, Meta(ge=2)] = 50
    #: A lower ratio of approval rates is marked. Four fifths is a common rule of thumb, and is not
    #: a legal limit for credit.
    min_ratio: Annotated[float, Meta(ge=0, le=1)] = 0.8
    #: The boundaries between groups, by numeric column, such as `{ age = [30, 62] }`.
    bands: dict[str, tuple[float, ...]] = msgspec.field(default_factory=dict)
    #: The reference group, by column: a category, or a number within its band. By default, the
    #: largest group.
    reference: dict[str, str | bool | int | float] = msgspec.field(default_factory=dict)
    #: From this age on, an applicant gets no fewer points for age than the best younger bin.
    elderly_from: Annotated[float, Meta(ge=18, le=120)] | None = None
    #: The columns that hold the applicant's age in years. By default they are known by their names,
    #: and `[]` says that there is none.
    age: tuple[str, ...] | None = None


class ReadSpec(Frozen, frozen=True, kw_only=True):
    """The part of a spec on which reading the data depends. `Spec.for_reading` makes it."""

    data: Data
    #: `[panel]` is `panel` where the data has the monthly rows, and else `performance`.
    panel: PanelSpec | None
    performance: PanelSpec | None
    derive: dict[str, str]
    not_scored: dict[str, str]
    exclusions: dict[str, str]
    segments: dict[str, str]
    segment_by: str | None
    duplicates: Duplicates | None
    rejects: Rejects | None
    #: The columns that the split needs.
    split_by: tuple[str, ...]
    sample_column: str | None
    #: The types that the spec states or implies, by column.
    types: dict[str, ColumnType]
    #: The kept columns, which are read even if they look like identifiers, and those that have
    #: settings. A history window that is not among the usual ones is made when either names it.
    kept: tuple[str, ...]
    configured: tuple[str, ...]

    def mentions(self) -> list[str]:
        """Every text that may name a column, besides those under [data]."""
        panel, duplicates = self.panel, self.duplicates or Duplicates()
        texts = [
            self.segment_by,
            self.sample_column,
            *self.split_by,
            *duplicates.by,
            *duplicates.order,
        ]
        if panel:
            texts += [panel.delinquency, panel.bad, panel.indeterminate]
        for section in (self.derive, self.not_scored, self.exclusions, self.segments):
            texts += section.values()
        return [*filter(None, texts), *self.kept, *self.configured]


class Spec(Frozen, frozen=True, kw_only=True):
    """A whole spec, checked: one attribute for each section of the TOML file."""

    data: Data
    panel: PanelSpec | None = None
    #: `[derive]`: derived columns, each as `NAME = "SQL expression"`. They become candidates.
    derive: dict[str, Words] = msgspec.field(default_factory=dict)
    #: `[not_scored]`: rules, each as `NAME = "SQL condition"`. An account that meets one is left
    #: out of development, and gets no score.
    not_scored: dict[str, Words] = msgspec.field(default_factory=dict)
    #: `[exclusions]`: rules, each as `NAME = "SQL condition"`. An account that meets one is left
    #: out of development, but is still scored.
    exclusions: dict[str, Words] = msgspec.field(default_factory=dict)
    #: `[segments]`: segments, each as `NAME = "SQL condition"`. An account belongs to the first one
    #: that it meets.
    segments: dict[str, Words] = msgspec.field(default_factory=dict)
    segmentation: Segmentation = Segmentation()
    duplicates: Duplicates | None = None
    rejects: Rejects | None = None
    split: Split = Split()
    binning: Binning = Binning()
    selection: Selection = Selection()
    fit: Fitting = Fitting()
    scale: ScaleSpec = ScaleSpec()
    policy: Policy = Policy()
    lights: Lights = Lights()
    challenger: ChallengerSpec = ChallengerSpec()
    fairness: FairnessSpec = msgspec.field(default_factory=FairnessSpec)
    monitor: Monitor | None = None
    #: `[acknowledge]`: your answers to findings, each as `CODE = "note"` or `CODE.COLUMN = "note"`.
    acknowledge: Acknowledgements = msgspec.field(default_factory=dict)
    characteristics: dict[str, CharacteristicSpec] = msgspec.field(default_factory=dict)
    crosses: dict[str, CrossSpec] = msgspec.field(default_factory=dict)
    segment: dict[str, SegmentSpec] = msgspec.field(default_factory=dict)

    @property
    def is_monthly(self) -> bool:
        """Whether the data itself has one row an account a month."""
        return self.panel is not None and self.panel.path is None

    def named_characteristics(self) -> list[tuple[str, CharacteristicSpec]]:
        """Those for all the segments, and then each one's own."""
        tables = [
            self.characteristics,
            *(segment.characteristics for segment in self.segment.values()),
        ]
        return [pair for table in tables for pair in table.items()]

    def named_crosses(self) -> list[tuple[str, CrossSpec]]:
        """Those for all the segments, and then each one's own."""
        tables = [self.crosses, *(segment.crosses for segment in self.segment.values())]
        return [pair for table in tables for pair in table.items()]

    def crosses_of(self, segment: str | None) -> dict[str, CrossSpec]:
        """One table's named crosses. A segment's own takes the place of one of the same name."""
        return self.crosses | self.segment.get(segment or "", SegmentSpec()).crosses

    def policies(self) -> Policies:
        segments = self.segment.items()
        return Policies(
            common=self.policy,
            own_cutoffs=self.segmentation.own_cutoffs,
            cutoffs={name: s.cutoff for name, s in segments if s.cutoff is not None},
            refer_from={name: s.refer_from for name, s in segments if s.refer_from is not None},
        )

    def for_reading(self) -> ReadSpec:
        named = self.named_characteristics()
        kept = [name for name, settings in named if settings.keep]
        kept += [*self.selection.only, *self.selection.keep]
        for segment in self.segment.values():
            kept += [*segment.only, *segment.keep]
        kept += [name for _, cross in self.named_crosses() for name in cross.of]
        return ReadSpec(
            data=replace(self.data, special=(), population_bad_rate=None),
            panel=self.panel if self.is_monthly else None,
            performance=None if self.is_monthly else self.panel,
            derive=self.derive,
            not_scored=self.not_scored,
            exclusions=self.exclusions,
            segments=self.segments,
            segment_by=self.segmentation.by,
            duplicates=self.duplicates,
            rejects=self.rejects,
            split_by=self.split.group,
            sample_column=self.split.column,
            types={name: kind for name, settings in named if (kind := settings.given_type)},
            kept=tuple(kept),
            configured=tuple(name for name, _ in named),
        )


def codes(special: Special) -> tuple[Codes, ...]:
    pairs = sorted({code if isinstance(code, tuple) else (code, code) for code in special})
    return tuple(Codes(low=low + 0.0, high=high + 0.0) for low, high in pairs)
