// The shapes that the modules share, most of them the API's. Only the type checker reads this.

type Child = Node | string | number | null | undefined | false | Child[];
type Attributes = Record<string, string | number | boolean | null | undefined | Listener>;
type Listener = (event: any) => unknown;
type Params = Record<string, string | number | boolean | null | undefined>;
type Tone = "plain" | "good" | "warn" | "bad" | "info" | "block";

/** One showing of a page. The signal is aborted when the person leaves it. */
interface Visit {
  root: HTMLElement;
  path: string[];
  params: URLSearchParams;
  session: Session;
  signal: AbortSignal;
}

interface ZoneVisit extends Visit {
  zone: Zone;
  /** Reads the zone's facts again, after a change. */
  refresh: () => Promise<void>;
}

interface Session {
  token: string;
  role: "admin" | "read" | null;
  version: string;
  identity: string | null;
  resolver: boolean;
  views: string[];
  templates: string[];
}

interface ZoneId {
  zone: string;
  view: string | null;
}

interface Zone extends ZoneId {
  role: "primary" | "secondary" | "stored";
  serving: boolean;
  serial: number | null;
  records: number | null;
  expires: string | null;
  catalog: string | null;
  problem: string | null;
  refusal: { at: string; text: string } | null;
  origin: "configuration" | "api" | "catalog" | "deleted";
  signed: boolean;
  editable: boolean;
}

interface Contents {
  ttl: number;
  records: string[];
}

interface Rrset extends Contents {
  name: string;
  type: string;
}

interface Change extends Rrset {
  was: Contents | null;
}

interface Finding {
  code: string;
  severity: "error" | "warning";
  message: string;
  help: string | null;
  rfc: string | null;
  record: string | null;
  example: { query: string; harm: string } | null;
}

interface Effect {
  code: string;
  message: string;
  total: number;
  queries: { name: string; type: string; before: string; after: string }[];
}

interface Diff {
  removed: string[];
  added: string[];
  omitted?: number;
}

interface Preview extends Diff {
  findings: Finding[];
  effects: Effect[];
  partial: boolean;
}

interface HistoryStep {
  time: number;
  from: number;
  to: number;
  added: number;
  removed: number;
  cause: string;
}

interface Key {
  tag: number;
  role: string;
  state: "published" | "ready" | "active" | "retired";
  next: string | null;
  algorithm: string;
  dnskey: string;
  signatures: string;
  ds: string;
  since: number | null;
  until: number | null;
}

interface Signing {
  algorithm: string;
  ds: string[];
  awaits_parent: boolean;
  goal: "secure" | "going-insecure" | "insecure";
  shared: string[];
  warnings: string[];
  problem: string | null;
  now: number;
  keys: Key[];
}

interface Sample {
  time: number;
  queries: number;
  rcodes: Record<string, number>;
  cache_hits: number;
  cache_misses: number;
  blocked: number;
  waits: number;
  wait_micros: number;
}

interface Problem {
  kind: "zone" | "filter" | "server";
  subject: string;
  view: string | null;
  cause: string;
  mend: string | null;
}

interface Query {
  id: number;
  time: number;
  client: string;
  view: string | null;
  transport: string;
  name: string | null;
  type: string | null;
  result: string;
  cause: string;
  blocked: boolean;
  micros: number | null;
}

interface Question {
  name: string;
  type: string;
  client?: string;
  dnssec?: boolean;
}

interface Step {
  text: string;
  rfc: string | null;
  file: string | null;
  line: number | null;
  depth: number;
  fault: boolean;
}

type Security = "secure" | "insecure" | "bogus" | "unknown";

interface Link {
  zone: string;
  state: Security;
  reason: string | null;
  anchor: boolean;
  ds: { tag: number; algorithm: string | number; matches: boolean }[];
  keys: { tag: number; algorithm: string | number; role: string }[];
  rrsets: { name: string; type: string; state: Security; signers: number[] }[];
  children: Link[];
}

interface Explanation {
  rcode?: string;
  flags?: string[];
  answer?: string[];
  authority?: string[];
  additional?: string[];
  errors?: { code: number; meaning: string | null; text: string | null }[];
  steps: Step[];
  chain: Link[];
}

interface Filter {
  name: string;
  source: string;
  rules: number | null;
  skipped: number | null;
  first_skipped: number | null;
  hits: number;
  log_only: boolean;
  updated: number | null;
  problem: string | null;
}

interface Rule {
  name: string;
  action: "allow" | "block";
  time: number;
  token: string;
}
