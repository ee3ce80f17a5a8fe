"""The spec: every choice that a build makes, with its default."""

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
    """`[data]`: where the accounts are, and the role of each column."""

    path: str | None = None
    #: A second table, with one row an account.
    join: str | None = None
    target: Words | None = None
    bad: tuple[Value, ...] = ()
    good: tuple[Value, ...] = ()
    indeterminate: tuple[Value, ...] = ()
    id: str | None = None
    weight: str | None = None
    date: str | None = None
    date_order: DateOrder | None = None
    #: The first year that two digits can mean, in every date column or in those that are named.
    two_digit_years_from: Year | dict[str, Year] | None = None
    exclude: tuple[str, ...] = ()
    protected: tuple[str, ...] = ()
    special: Special = ()
    missing: tuple[str, ...] = ()
    #: The true bad rate, where the data holds more or fewer bads than the population does.
    population_bad_rate: Rate | None = None


class Split(Frozen, frozen=True, kw_only=True):
    """`[split]`: which accounts are kept back to test the card."""

    holdout: Annotated[float, Meta(ge=0, lt=1)] = 0.3
    seed: Annotated[int, Meta(ge=0, le=2**32)] = 1
    out_of_time_from: str | int | None = None
    #: Rows that agree in these columns stay on one side.
    group: tuple[str, ...] = ()
    #: A column that gives each row's sample, in place of all the above.
    column: Words | None = None


class Binning(Frozen, frozen=True, kw_only=True):
    """`[binning]`: the limits within which bins are found."""

    trend: Literal["auto", "monotone"] = "auto"
    fine_classes: FineClasses = 64
    max_bins: MaxBins = 10
    #: A number is a hard limit. Under `auto`, a bin that is clearly different may be smaller.
    min_share: MinShare | Auto = "auto"
    min_rows: Count | Auto = "auto"
    #: The log-likelihood that each further bin must gain. `auto` also asks more of a turn.
    penalty: NotNegative | Auto = "auto"
    #: Accounts at the population's odds that are added to each bin's WOE. `auto` goes by bads.
    shrinkage: NotNegative | Auto = "auto"
    #: Move each characteristic's cuts to where it adds most to the others.
    recut: bool = True

    def with_limits_of(self, settings: "CharacteristicSpec") -> "Binning":
        given = {key: getattr(settings, key) for key in BINNING_LIMITS}
        return replace(self, **{key: value for key, value in given.items() if value is not None})


#: The keys of `[binning]` that one characteristic can set for itself, besides its trend.
BINNING_LIMITS = tuple(key for key in Binning.__struct_fields__ if key != "trend")


class Selection(Frozen, frozen=True, kw_only=True):
    """`[selection]`: which candidates enter the card."""

    profile: Literal["default", "strict"] = "default"
    method: Literal["forward", "backward", "stepwise", "none"] = "backward"
    criterion: Criterion | None = None
    p_value: Rate | None = None
    min_iv: NotNegative = 0.002
    #: A candidate goes if pure noise would give bins as good as its own more often than this.
    max_chance: Share = 0.1
    #: `auto` is 0.99, unless the few accounts that have a value are clearly different.
    max_missing: Share | Auto = "auto"
    max_psi: Positive = 0.25
    max_correlation: Share | None = None
    max_vif: Annotated[float, Meta(ge=1, le=1e12)] | None = None
    max_characteristics: Annotated[int, Meta(ge=1, le=500)] = 20
    keep: tuple[str, ...] = ()
    #: These characteristics and no others, in this order, with no selection.
    only: tuple[str, ...] = ()
    #: Search for two-way characteristics until a table has this many, named ones included.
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
    """`[fit]`: how bins get their log-odds."""

    coding: Coding = "woe"
    ridge: NotNegative | None = None
    #: How firmly the `refined` coding holds each bin to the WOE fit.
    anchor: Positive = 40.0
    #: `by-outcome` lets the weight of the bads against the goods move only the base points.
    #: `pooled` is the weighted likelihood, which a ridge that is given is measured against.
    weighting: Literal["by-outcome", "pooled"] | None = None

    @property
    def ridge_strength(self) -> float:
        return 10.0 if self.ridge is None else self.ridge

    def filled(self) -> "Fitting":
        weighting = self.weighting or ("by-outcome" if self.ridge is None else "pooled")
        return replace(self, ridge=self.ridge_strength, weighting=weighting)


class JoinValue(Frozen, frozen=True, kw_only=True):
    """Join the bin that holds this value."""

    value: Value


#: Which bin's points a missing value, a special code or any other category takes.
JoinRule: TypeAlias = Literal["separate", "worst", "nearest", "missing"] | JoinValue


class ReasonSpec(Frozen, frozen=True, kw_only=True):
    """The code and the text that are given when a characteristic lowers a score."""

    code: Words | None = None
    text: Words | None = None


class CharacteristicSpec(Frozen, frozen=True, kw_only=True):
    """`[characteristics.NAME]`: the analyst's settings for one characteristic."""

    type: ColumnType | None = None
    trend: TrendChoice | None = None
    cuts: tuple[float, ...] | None = None
    groups: tuple[tuple[Value, ...], ...] | None = None
    special: Special | None = None
    #: The categories of text, from the lowest to the highest.
    order: tuple[Value, ...] | None = None
    missing_with: JoinRule | None = None
    special_with: dict[str, JoinRule] | None = None
    #: Given this, the categories that no group lists share one bin, which new ones join.
    other_with: JoinRule | None = None
    fine_classes: FineClasses | None = None
    max_bins: MaxBins | None = None
    min_share: MinShare | Auto | None = None
    min_rows: Count | Auto | None = None
    penalty: NotNegative | Auto | None = None
    shrinkage: NotNegative | Auto | None = None
    recut: bool | None = None
    #: What default reason texts call it, in place of its name.
    label: Words | None = None
    reason: ReasonSpec = ReasonSpec()
    #: For some of its bins: by `missing`, `low`, `high`, a special code, a category or a label.
    reasons: dict[str, ReasonSpec] = msgspec.field(default_factory=dict)
    #: The way in which a customer can change this field, for `improve`.
    changeable: Literal["up", "down", "any", "no"] | None = None
    keep: bool = False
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

    #: The column down the side, and the one across the top.
    of: tuple[Words, ...]
    #: By column: its bands. Those that are not given are found.
    cuts: dict[str, tuple[float, ...]] = msgspec.field(default_factory=dict)
    groups: dict[str, tuple[tuple[Value, ...], ...]] = msgspec.field(default_factory=dict)
    #: By column: the trend that the cells keep, in place of the one given for that column.
    trend: dict[str, TrendChoice] = msgspec.field(default_factory=dict)
    reason: ReasonSpec = ReasonSpec()
    #: For some of its cells, by their labels.
    reasons: dict[str, ReasonSpec] = msgspec.field(default_factory=dict)

    @property
    def has_bands(self) -> bool:
        """Whether the bands of both columns are given."""
        return len(self.cuts) + len(self.groups) == len(self.of)


class ScaleSpec(Frozen, frozen=True, kw_only=True):
    """`[scale]`: how log-odds become points."""

    score: Number | None = None
    odds: Positive | None = None
    pdo: Positive | None = None
    range: tuple[Number, Number] | None = None
    higher_is: Direction = "better"
    decimals: Annotated[int, Meta(ge=0, le=9)] = 0
    #: No account gets a lower PD than this.
    pd_floor: Rate | None = None


class BucketSpec(Frozen, frozen=True, kw_only=True):
    """One risk bucket, which holds the accounts with a PD up to `max_pd`."""

    name: Words
    max_pd: Annotated[float, Meta(gt=0, le=1)] = 1.0
    action: str | None = None


class Policy(Frozen, frozen=True, kw_only=True):
    """`[policy]`: the cutoff, the risk buckets and the baselines for reasons."""

    cutoff: Number | CutoffRule | None = None
    max_bad_rate: Rate | None = None
    approval_rate: Rate | None = None
    gain_per_good: Positive | None = None
    loss_per_bad: Positive | None = None
    refer_from: Number | None = None
    buckets: Annotated[int, Meta(ge=1, le=26)] | tuple[BucketSpec, ...] = 7
    baseline: Baseline | None = None
    unseen: UnseenRule = "neutral"


class PanelSpec(Frozen, frozen=True, kw_only=True):
    """`[panel]`: how monthly rows become accounts with a history and an outcome."""

    period: Words
    #: A file of monthly performance. The data then holds applications, and this their outcomes.
    path: str | None = None
    #: By default the latest month that has a whole horizon after it.
    observation: tuple[str | int, ...] = ()
    history: Annotated[int, Meta(ge=1, le=60)] = 6
    horizon: Annotated[int, Meta(ge=1, le=120)] = 12
    delinquency: str | None = None
    bad: Words | None = None
    indeterminate: Words | None = None
    #: The outcome of an account whose rows end within the horizon without its going bad.
    closed: Literal["good", "indeterminate"] = "good"
    #: For roll rates: the share that must stay or worsen for a level of arrears to count as bad.
    roll_threshold: Rate = 0.5


class Duplicates(Frozen, frozen=True, kw_only=True):
    """Of the rows that agree in `by`, the first in `order` is kept."""

    by: tuple[str, ...] = ()
    order: tuple[Words, ...] = ()


class Rejects(Frozen, frozen=True, kw_only=True):
    """`[rejects]`: where the refused applications are, and how their outcomes are inferred."""

    path: str | None = None
    #: A column of the data with the old decision, and its values of each kind.
    decision: str | None = None
    rejected: tuple[Value, ...] = ()
    not_taken_up: tuple[Value, ...] = ()
    method: Literal["fuzzy", "parcel", "cutoff", "reweight"] = "fuzzy"
    #: A reject's odds of going bad, over those of an accept with the same score.
    severity: Annotated[float, Meta(ge=0.1, le=100)] = 2.0


class Segmentation(Frozen, frozen=True, kw_only=True):
    by: str | None = None
    #: Find the cutoff in each segment, and not once for all.
    own_cutoffs: bool = False


class SegmentSpec(Frozen, frozen=True, kw_only=True):
    """What differs for one segment."""

    cutoff: Number | None = None
    refer_from: Number | None = None
    keep: tuple[str, ...] = ()
    only: tuple[str, ...] = ()
    characteristics: dict[str, CharacteristicSpec] = msgspec.field(default_factory=dict)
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
    """Each pair is the limit of green, and then the limit of amber."""

    gini: tuple[float, float] = (40.0, 25.0)
    capture: tuple[Share, Share] = (0.4, 0.3)
    calibration: tuple[Share, Share] = (0.05, 0.01)
    psi: tuple[Positive, Positive] = (0.10, 0.25)
    overfit: NotNegative = 2.0
    p_value: Rate = 0.05
    min_accounts: Count = 500


class ChallengerSpec(Frozen, frozen=True, kw_only=True):
    """`[challenger]`: how the CART challenger is grown and pruned."""

    enabled: bool = True
    prune: Literal["min-error", "one-se"] = "min-error"
    folds: Annotated[int, Meta(ge=2, le=20)] = 5
    max_depth: Annotated[int, Meta(ge=1, le=12)] = 8
    #: The smallest leaf, as a share of development.
    min_leaf: Annotated[float, Meta(ge=0.001, le=0.5)] = 0.01
    #: A larger development sample is thinned to this many rows to grow the tree.
    max_rows: Annotated[int, Meta(ge=1000)] = 50_000


class FairnessSpec(Frozen, frozen=True, kw_only=True):
    """`[fairness]`: how the groups of protected columns are compared."""

    #: A group with fewer effective accounts is counted, and not measured.
    min_group: Annotated[int, Meta(ge=2)] = 50
    #: An approval-rate ratio under this is marked.
    min_ratio: Annotated[float, Meta(ge=0, le=1)] = 0.8
    #: By column: the cuts between a number's bands, and the group that the others are set against.
    bands: dict[str, tuple[float, ...]] = msgspec.field(default_factory=dict)
    reference: dict[str, str | bool | int | float] = msgspec.field(default_factory=dict)
    #: From this age on, an applicant gets no fewer points for age than the best younger bin.
    elderly_from: Annotated[float, Meta(ge=18, le=120)] | None = None
    #: The columns that hold the applicant's age in years. By default their names tell.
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
    #: Each of these four is a SQL expression by its name.
    derive: dict[str, Words] = msgspec.field(default_factory=dict)
    not_scored: dict[str, Words] = msgspec.field(default_factory=dict)
    exclusions: dict[str, Words] = msgspec.field(default_factory=dict)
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
