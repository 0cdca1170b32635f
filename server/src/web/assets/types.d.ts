// The JSON that the server sends. yield.proto and report.proto say what each field means.

type Child = Node | string | number | false | null | undefined | Child[];
type Attributes = Record<string, string | number | boolean | undefined | ((event: any) => void)>;
type Query = Record<string, string | number | undefined>;

/** What a view is drawn for. */
interface Page {
  /** The parts of the URL's path, such as `["die", id]`. */
  path: string[];
  query: Record<string, string>;
  designs: Design[];
  design: Design;
  /** The parameters that choose dies, as the API takes them. */
  filter: Query;
  /** Fires when the user leaves the view. */
  signal: AbortSignal;
}

interface Design {
  id: string;
  name: string;
  cells: number;
  flip_flops: number;
  sites: number;
  warnings: string[];
  pattern_sets: PatternSet[];
}

interface PatternSet {
  id: string;
  name: string;
  patterns: number;
  warnings: string[];
}

interface Die {
  lot?: string;
  wafer?: string;
  x?: number;
  y?: number;
  part?: string;
}

interface DieCounts {
  dies: number;
  passing: number;
  failing: number;
  explained: number;
  partial: number;
  pending: number;
  unanswered: number;
  undecided: number;
  defects: number;
  named: number;
}

interface Pareto {
  bars: { name: string; defects: number; dies: number }[];
  other_defects: number;
  unnamed_defects: number;
  bar_count: number;
  counts: DieCounts;
}

interface Finding {
  by: string;
  name: string;
  alike: string[];
  dies: number;
  defects: number;
  expected_defects: number;
  p_value: number;
}

interface Systematic {
  findings: Finding[];
  dies: number;
  comparisons: number;
  significance: number;
}

interface WaferPosition {
  x: number;
  y: number;
  dies: number;
  failing: number;
  undecided: number;
  named: number;
}

interface WaferMap {
  lot: string;
  wafer: string;
  wafers: number;
  counts: DieCounts;
  positions: WaferPosition[];
}

interface WaferMaps {
  maps: WaferMap[];
  truncated: boolean;
  unplaced: number;
}

interface Trend {
  lots: { lot: string; wafers: number; counts: DieCounts }[];
}

interface Intake {
  arrivals: number[];
  interval_seconds: number;
  pending: number;
  last_time: string | null;
}

interface Suspect {
  site: string;
  kind: string;
  other?: string;
  net?: string;
  instance?: string;
  module?: string;
  cell_type?: string;
  chain?: string;
  share?: number;
  mechanism?: string;
  behaviour?: string;
  internal?: string;
  extra_delay?: { least_ns: number; most_ns?: number; clock_period_ns: number; clock_period_from: string };
  locations?: SuspectLocation[];
  unrouted?: boolean;
}

/** In microns. */
type Rectangle = [x0: number, y0: number, x1: number, y1: number];

interface SuspectLocation {
  layer: string;
  box: Rectangle;
}

interface LayoutView {
  outline: Rectangle;
  layers: { name: string; wires: Rectangle[]; site_wires: Rectangle[] }[];
  cells: Rectangle[];
  too_large: boolean;
}

interface DefectSummary {
  suspect: Suspect;
  suspects: number;
  confidence: number;
}

interface DieSummary {
  diagnosis_id: string;
  die: Die;
  log: string;
  status: string;
  create_time: string;
  failures: number;
  defect_count: number;
  defects: DefectSummary[];
}

interface DiePage {
  dies: DieSummary[];
  next_page_token: string;
}

interface LabDies {
  picks: { summary: DieSummary; defect: DefectSummary; score: number }[];
  named: number;
}

interface Failures {
  count: number;
  pins: { log_index: number; pin: string; patterns: number[]; cells?: number[] }[];
}

interface Counts {
  tfsf: number;
  tfsp: number;
  tpsf: number;
}

interface Defect {
  suspects: Suspect[];
  truncated?: boolean;
  proved_equivalent: boolean;
  confidence: number;
  counts: Counts;
  explains?: Failures;
  behaviour?: string;
  cell?: { instance: string; cell_type: string; inputs: string[]; failing: string[]; passing: string[] };
}

interface Multiplet {
  exact: boolean;
  defects: Defect[];
  counts: Counts;
  unexplained?: Failures;
}

interface Diagnosis extends Die {
  id: string;
  design_id: string;
  log: string;
  logs: string[];
  pattern_set_ids: string[];
  status: string;
  message?: string;
  method: string;
  seconds: number;
  failures: number;
  unused_failures: number;
  looks_cut?: boolean;
  create_time: string;
  tags?: Record<string, string>;
  superseded?: boolean;
  budget_spent?: boolean;
  warnings?: string[];
  sessions: Session[];
  multiplets: Multiplet[];
  ranking: (Suspect & { rank: number; score: number })[];
}

interface Standing {
  multiplets: number;
  suspects: number;
  undecided: number;
}

interface Session {
  session_state: string;
  session_method: string;
  message?: string;
  rounds: {
    number: number;
    patterns: number;
    purposes: Record<string, number>;
    failures: number | null;
    before: Standing | null;
    after: Standing | null;
    answer_time: string | null;
  }[];
}

interface SchematicPin {
  site: string;
  net: string;
}

interface SchematicCell {
  name: string;
  cell_type: string;
  inputs: SchematicPin[];
  outputs: SchematicPin[];
}

interface Schematic {
  site: string;
  net: string;
  driver: SchematicCell | null;
  sources: SchematicCell[];
  readers: SchematicCell[];
  more_readers: number;
}

interface Receipt {
  name: string;
  die: Die | null;
  diagnosis_id: string;
  duplicate: boolean;
  refusal: string | null;
}
