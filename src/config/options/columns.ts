import { columnList, oneOf, texts } from './checks'
import { type OptionTable, ASKING, READING, RUNNING } from './option'

export const COLUMNS = {
  columns: {
    check: columnList,
    scope: 'result',
    commands: [...READING, ...ASKING],
    value: 'a,b',
    help: 'names, numbers from 1, ranges or * patterns',
    manual: 'The columns of the matrix, in this order. A `--where` field is left out unless it is named.',
    defaultText: 'all numeric ones',
    repeats: true,
  },
  exclude: {
    check: columnList,
    scope: 'result',
    commands: [...READING, ...ASKING],
    value: 'a,b',
    help: 'all but these',
    repeats: true,
  },
  missing: {
    check: texts,
    scope: 'result',
    commands: READING,
    value: 'value',
    help: 'one more marker of a missing value; COLUMN=VALUE for one column',
    repeats: true,
  },
  onBadRow: {
    check: oneOf(['dead-letter', 'fail']),
    scope: 'process',
    commands: RUNNING,
    value: 'action',
    help: 'dead-letter or fail',
    manual: '`dead-letter` sets a bad row aside and counts it. `fail` stops at the first, which stays unread.',
    default: 'dead-letter',
  },
} as const satisfies OptionTable
