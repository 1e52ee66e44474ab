// The options that say what a run computes, and where that goes.
import { ALGORITHMS, algorithmsWith } from '../../topology/methods/algorithms'
import { number, oneOf, text, whole } from './checks'
import { CONNECTING, FILE, RUNNING, SHAPING, SWITCH, VIEWING, group } from './option'

const COUNT_OR_SHARE = number(
  'must be a count, or a share of the variance such as 0.9',
  (n) => n > 0 && (n < 1 || Number.isInteger(n)),
)
const PRINTING = [...SHAPING, ...VIEWING.filter((name) => name !== 'dashboard'), 'inspect', 'control', 'up'] as const
const SERVING = { scope: 'display', commands: [...RUNNING, 'dashboard'] } as const

export const METHOD = group(
  { scope: 'result', commands: SHAPING },
  {
    algo: { check: oneOf(ALGORITHMS), value: 'name', help: `one of ${algorithmsWith(() => true)}`, default: 'direct' },
    refine: { ...SWITCH, help: `one step of refinement, for ${algorithmsWith(({ refinable }) => refinable)}` },
    svd: { ...SWITCH, commands: [...RUNNING, 'query'], help: 'also V, with U in place of Q' },
    rOnly: { ...SWITCH, help: 'no tall factor: one pass' },
    blockRows: {
      check: whole(1, 10_000_000),
      value: 'n',
      help: 'rows in a block',
      defaultText: '960 kB, and at least 4 times the columns',
    },
    fanIn: { check: whole(2, 100_000), value: 'n', help: 'the most R blocks in a stack', defaultText: 'about 8 MB' },
    kernel: {
      check: oneOf(['auto', 'avx512', 'avx2', 'portable', 'typescript']),
      value: 'name',
      scope: 'process',
      commands: RUNNING,
      help: 'one of auto, avx512, avx2, portable or typescript',
      default: 'auto',
    },
  },
)

export const ANALYSIS = group(
  { scope: 'result', commands: [...RUNNING, 'query'] },
  {
    center: { ...SWITCH, help: 'take the column means out first (PCA)' },
    standardize: { ...SWITCH, help: 'also divide by the sample deviations' },
    regress: { check: text, value: 'column', help: 'least squares of this column on the others' },
    intercept: { ...SWITCH, help: 'regress through the origin', default: true },
    baseline: {
      ...FILE,
      scope: 'process',
      commands: [...RUNNING, 'describe'],
      help: "score each row against the last line of a windows.jsonl, in that line's columns",
    },
    components: {
      check: COUNT_OR_SHARE,
      value: 'k',
      commands: RUNNING,
      help: 'a count, or a share of the variance, for scores and drift',
      defaultText: '0.9 for scores',
    },
    confidence: {
      check: number('must lie between 0.5 and 1, such as 0.99', (n) => n >= 0.5 && n < 1),
      value: 'p',
      commands: RUNNING,
      help: 'of the control limits',
      default: 0.99,
    },
  },
)

export const OUTPUT = group(
  { scope: 'display', commands: RUNNING },
  {
    json: { ...SWITCH, commands: PRINTING, help: 'JSON lines on stdout' },
    out: {
      check: text,
      value: 'dir',
      scope: 'process',
      commands: [...RUNNING, 'export', 'query'],
      help: 'write windows.jsonl, q.csv and the rest there, replacing earlier ones',
    },
    format: {
      check: oneOf(['csv', 'parquet', 'npy']),
      value: 'name',
      scope: 'process',
      commands: [...RUNNING, 'export'],
      help: 'of Q and scores: csv, parquet, or npy for a run without --window',
      default: 'csv',
    },
    key: { check: text, value: 'device', commands: ['export', 'dead-letters', 'incidents'], help: 'only this device' },
    verify: {
      ...SWITCH,
      scope: 'fleet-result',
      commands: [...RUNNING, 'export'],
      help: 'measure ‖QᵀQ − I‖₂ and ‖A − QR‖₂/‖R‖₂ from the published Q',
    },
    report: { ...SWITCH, help: 'with --out: also report.html' },
    qPerRow: { ...SWITCH, scope: 'result', help: "one Q record for each row, under the input's key; slow" },
    http: {
      ...SERVING,
      check: whole(0, 65_535),
      value: 'port',
      help: 'serve the dashboard, /metrics, /healthz and /readyz',
    },
    httpHost: { ...SERVING, check: text, value: 'host', help: 'the address to serve on', defaultText: '127.0.0.1' },
    verbose: { ...SWITCH, commands: [...CONNECTING, 'up', 'down'], help: "log more, the Kafka client's messages too" },
  },
)
