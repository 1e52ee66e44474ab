import { onOff, oneOf, text, whole } from './checks'
import { CONNECTING, type OptionTable, RUNNING } from './option'

export const OUTPUT = {
  json: {
    check: onOff,
    scope: 'display',
    commands: [...RUNNING, 'inspect', 'plan', 'status', 'export', 'dead-letters', 'incidents', 'describe', 'up'],
    help: 'JSON on stdout',
    manual: 'One [JSON line](formats.md) for each window.',
  },
  out: {
    check: text,
    scope: 'process',
    commands: [...RUNNING, 'export'],
    value: 'dir',
    help: 'write windows.jsonl and q.csv there, replacing earlier ones',
    manual:
      '`windows.jsonl` and `q.csv` (or `u.csv`); also `scores.csv` and `dead-letters.jsonl` where there are any. They replace earlier ones.',
  },
  format: {
    check: oneOf(['csv', 'npy']),
    scope: 'process',
    commands: [...RUNNING, 'export'],
    value: 'name',
    help: 'csv, or npy for a single window',
    manual: '`npy` writes `q.npy` (or `u.npy`) in place of the CSV. It needs `--out`, and a run without `--window`.',
    default: 'csv',
  },
  key: {
    check: text,
    scope: 'display',
    commands: ['export', 'dead-letters', 'incidents'],
    value: 'device',
    help: 'only this device of a fleet',
  },
  verify: {
    check: onOff,
    scope: 'fleet-result',
    commands: [...RUNNING, 'export'],
    help: 'measure both errors from what was published',
    manual: 'Measures ‖QᵀQ − I‖₂ and ‖A − QR‖₂/‖R‖₂ from the published Q. Not with `--r-only`.',
  },
  report: { check: onOff, scope: 'display', commands: RUNNING, help: 'with --out: also report.html' },
  qPerRow: {
    check: onOff,
    scope: 'result',
    commands: RUNNING,
    help: 'one record for each row on the Q topic; slow',
    manual: "One Q record for each row, under the input's key. It is slow.",
  },
  http: {
    check: whole(0, 65_535),
    scope: 'display',
    commands: [...RUNNING, 'dashboard'],
    value: 'port',
    help: 'serve the dashboard, /metrics, /healthz and /readyz',
  },
  httpHost: {
    check: text,
    scope: 'display',
    commands: [...RUNNING, 'dashboard'],
    value: 'host',
    help: 'the address to serve on',
    defaultText: '127.0.0.1',
  },
  verbose: {
    check: onOff,
    scope: 'display',
    commands: [...CONNECTING, 'up', 'down'],
    help: "log more, the Kafka client's messages too",
  },
} as const satisfies OptionTable
