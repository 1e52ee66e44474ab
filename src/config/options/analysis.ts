import { number, onOff, text } from './checks'
import { type OptionTable, RUNNING } from './option'

export const ANALYSIS = {
  center: {
    check: onOff,
    scope: 'result',
    commands: [...RUNNING, 'query'],
    help: 'take the column means out first (PCA)',
  },
  standardize: {
    check: onOff,
    scope: 'result',
    commands: [...RUNNING, 'query'],
    help: 'also divide by the sample deviations',
  },
  regress: {
    check: text,
    scope: 'result',
    commands: [...RUNNING, 'query'],
    value: 'column',
    help: 'least squares of this column on the others',
  },
  intercept: {
    check: onOff,
    scope: 'result',
    commands: [...RUNNING, 'query'],
    help: 'regress through the origin',
    default: true,
  },
  baseline: {
    check: text,
    scope: 'process',
    commands: [...RUNNING, 'describe'],
    value: 'file',
    help: "score each row against an earlier run's windows.jsonl",
    manual:
      'Scores each row against the last window of an earlier `windows.jsonl`. Its columns become the default ones.',
  },
  components: {
    check: number(
      'must be a count, or a share of the variance such as 0.9',
      (n) => n > 0 && (n < 1 || Number.isInteger(n)),
    ),
    scope: 'result',
    commands: RUNNING,
    value: 'k',
    help: 'a count, or a share of the variance',
    manual:
      'A count, or a share of the variance, for scores and [drift](analysis.md#diagnosis), whose default differs.',
    defaultText: '0.9',
  },
  confidence: {
    check: number('must lie between 0.5 and 1, such as 0.99', (n) => n >= 0.5 && n < 1),
    scope: 'result',
    commands: RUNNING,
    value: 'p',
    help: 'of the control limits',
    default: 0.99,
  },
} as const satisfies OptionTable
