// The JSON that the server sends, for `tsc --checkJs`. No browser loads this file.

type Maybe = number | null;
type Interval = [number, number];
type Child = Node | string | number | null | undefined | false | Child[];
type Attributes = Record<string, unknown>;
/** A spec, or a part of one, in the shape of its TOML file. */
type SpecDocument = Record<string, any>;
type Edit = { op: string } & Record<string, unknown>;

interface Session {
  name: string | null;
  role: "analyst" | "approver" | "owner" | null;
  csrf_cookie: string;
  max_upload: number;
  has_database: boolean;
  first_project: string | null;
}
interface FileEntry {
  name: string;
  size: number;
}
interface DraftEntry {
  name: string;
  edits: number;
  saved: string;
  saved_by: string;
  has_card: boolean;
  fault: string | null;
}
interface VersionEntry {
  number: number;
  role: string;
  gini: Record<string, number>;
  published_by: string | null;
  published: string | null;
  why: string | null;
  has_report: boolean;
  is_monthly: boolean;
  why_not_promote: string | null;
  fault: string | null;
}
interface ProjectEntry {
  name: string;
  source: string;
  started_by: string;
  drafts: DraftEntry[];
  versions: VersionEntry[];
  fault: string | null;
}
interface HistoryEntry {
  time: string;
  who: string;
  what: string;
  why: string | null;
  warnings: string[];
}

interface Finding {
  text: string;
  grave: boolean;
  code: string;
  columns: string[];
  setting: string | null;
  acknowledged: boolean;
  note: string | null;
}
interface FlowStep {
  name: string;
  rows: number;
  bad_rate: Maybe;
}
interface Profile {
  name: string;
  holds: string;
  rows: number;
  missing: number;
  distinct: Maybe;
  statistics: Record<string, Maybe> | null;
  bars: { label: string; rows: number }[];
  notes: string[];
  set_aside: string | null;
  fault: string | null;
}
interface Series {
  title: string;
  is_share: boolean;
  values: Maybe[];
}
interface RollRates {
  levels: string[];
  months: number;
  counts: number[][];
  same_or_worse: Maybe[];
}
interface DataView {
  spec: SpecDocument;
  source: string;
  reading: string[];
  rows: number;
  outcome: string | null;
  fault: string | null;
  columns: Profile[];
  iv: Record<string, number>;
  values: Record<string, string[]>;
  flow: FlowStep[];
  findings: Finding[];
  months: string[];
  by_month: Record<string, Series[]>;
  supported_bad: string | null;
  rolls: RollRates | null;
  /** By column, each window's name and meaning. */
  windows: Record<string, Record<string, string>>;
  segment_rules: string;
  has_performance_file: boolean;
}

interface Candidate {
  name: string;
  iv: Maybe;
  gini_gain: Maybe;
  in_card: boolean;
  set_by_hand: boolean;
  is_cross: boolean;
  is_leak: boolean;
  why: string | null;
}
interface FineClass {
  label: string;
  rows: number;
  bad_rate: Maybe;
  bin: number;
}
interface BinRow {
  label: string;
  kind: "interval" | "group" | "special" | "missing" | "other";
  rows: number;
  share: number;
  bad_rate: Maybe;
  bad_rate_low: Maybe;
  bad_rate_high: Maybe;
  woe: Maybe;
  points: Maybe;
  rule: string;
  categories: string[];
  over_time: Maybe[];
  best_split: number | string[] | null;
}
interface Characteristic {
  name: string;
  trend: string;
  has_order: boolean;
  cuts: number[] | null;
  fine_cuts: number[];
  special: string;
  fine: FineClass[];
  bins: BinRow[];
  periods: string[];
  fewest_in_period: number;
  weight: string | null;
}
interface Reason {
  code: string;
  text: string;
}
interface CardBin {
  label: string;
  points: number;
  share: Maybe;
  reason: Reason;
  gives_reason: boolean;
}
interface Side {
  column: string;
  cuts: number[] | null;
  groups: string[][];
}
interface Grid {
  sides: Side[];
  figures: { rows: number; bad_rate: Maybe }[];
  rows: string[];
  columns: string[];
  bins: number[][];
}
interface CardRow {
  name: string;
  bins: CardBin[];
  code: string;
  text: string | null;
  grid: Grid | null;
}
interface PointsTable {
  base_points: number;
  characteristics: CardRow[];
}
interface BinsView {
  candidates: Candidate[] | null;
  name: string;
  characteristic: Characteristic | null;
  table: PointsTable;
}

interface Light {
  name: string;
  sample: string;
  colour: string;
  value: string;
  rule: string;
}
interface SampleView {
  name: string;
  rows: number;
  bad_rate: number;
  gini: Maybe;
  ks: Maybe;
  approval_rate: Maybe;
  approved_bad_rate: Maybe;
  roc: Interval[];
  calibration: Interval[];
}
interface Term {
  coefficient: Maybe;
  p_value: Maybe;
  vif: Maybe;
}
interface Associations {
  names: string[];
  correlation: number[][];
  cramers_v: number[][];
}
interface SegmentView {
  name: string;
  characteristics: number;
  samples: { name: string; rows: number; bad_rate: number; gini: Maybe; approval_rate: Maybe }[];
}
interface CardView {
  candidates: Candidate[];
  terms: Record<string, Term>;
  table: PointsTable;
  lights: Light[];
  findings: Finding[];
  samples: SampleView[];
  segments: SegmentView[];
  associations: Associations | null;
  can_show_holdout: boolean;
  holdout_looks: number;
}

interface Bucket {
  name: string;
  worst_score?: number;
  action?: string;
  share?: number;
  bad_rate?: number;
}
interface Strategy {
  scores: number[];
  goods: number[];
  bads: number[];
  approval_rate: number[];
  bad_rate: Maybe[];
}
interface PolicyView {
  strategy: Strategy;
  of: string | null;
  has_own_cutoff: boolean;
  sign: number;
  cutoff: Maybe;
  refer_from: Maybe;
  rule: SpecDocument;
  buckets: Bucket[];
  table: PointsTable;
}

interface EditEntry {
  number: number;
  changes: string[];
  who: string;
  when: string;
  what: string;
  why: string | null;
  effect: string;
  gini_change: Maybe;
}
interface RecordView {
  edits: EditEntry[];
  spec: string;
  holdout_looks: number;
}
interface ReleaseView {
  versions: VersionEntry[];
  history: HistoryEntry[];
  findings: Finding[];
  files: FileEntry[];
}
interface ScoredAccount {
  id: string | null;
  score: Maybe;
  pd: Maybe;
  decision: string | null;
  remark: string | null;
}
interface ScoredFile {
  id: string;
  source: string;
  version: number;
  accounts: number;
  errors: string[];
  widespread: string[];
  warnings: { column: string; kind: string; accounts: number }[];
  as_of: string | null;
  groups: { name: string; action: string | null; accounts: number; expected: Maybe; rows: ScoredAccount[] }[];
}

interface Swap {
  rows: number;
  share: number;
  bad_rate: Maybe;
}
/** The figures are the draft's less the other card's. */
interface Comparison {
  name: string;
  theirs?: { gini: Maybe; approval_rate: Maybe; bad_rate: Maybe };
  gini: Maybe;
  approval_rate: Maybe;
  swap_in: Swap | null;
  swap_out: Swap | null;
  fault?: string;
}
interface Review {
  against: Comparison[];
  critical: string[];
}
interface Headline {
  gini: number;
  interval: Interval | null;
  approval_rate: Maybe;
  bad_rate: Maybe;
  cutoff: Maybe;
  characteristics: number;
  bins: number;
  against_first: Comparison;
}
interface DraftState {
  revision: string;
  can_undo: boolean;
  can_redo: boolean;
  last_edit: EditEntry | null;
  segments: string[];
  segment: string | null;
  headline: Headline | null;
  screen: string;
  view: any;
}

/** What a screen of a draft is given. */
interface Context {
  project: string;
  draft: string;
  state: DraftState;
  mayEdit: boolean;
  query: URLSearchParams;
  /** The address of this draft under /api. */
  path: string;
  /** Make an edit. A refusal is shown in the `problem` of that name, and controls go back. */
  edit(edit: Edit, place: string): Promise<boolean>;
  /** As `edit`, but what was typed stays, so that it can be corrected. */
  submit(edit: Edit, place: string): Promise<boolean>;
  link(screen: string, query?: Record<string, string>): string;
  redraw(): void;
  reload(): Promise<void>;
}
