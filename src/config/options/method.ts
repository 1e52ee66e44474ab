import { ALGORITHMS, algorithmsWith } from '../../topology/methods/algorithms'
import { onOff, oneOf, whole } from './checks'
import { type OptionTable, RUNNING } from './option'

export const METHOD = {
  algo: {
    check: oneOf(ALGORITHMS),
    scope: 'result',
    commands: [...RUNNING, 'plan', 'describe'],
    value: 'name',
    help: algorithmsWith(() => true),
    manual: 'Or `indirect`, `cholesky`, or for bounded runs `householder`. See [which to choose](experiments.md).',
    default: 'direct',
  },
  refine: {
    check: onOff,
    scope: 'result',
    commands: [...RUNNING, 'plan', 'describe'],
    help: `one step of refinement, for ${algorithmsWith(({ refinable }) => refinable)}`,
  },
  svd: { check: onOff, scope: 'result', commands: [...RUNNING, 'query'], help: 'also V, with U in place of Q' },
  rOnly: {
    check: onOff,
    scope: 'result',
    commands: [...RUNNING, 'plan', 'describe'],
    help: 'no tall factor: one pass',
  },
  blockRows: {
    check: whole(1, 10_000_000),
    scope: 'result',
    commands: [...RUNNING, 'plan'],
    value: 'n',
    help: 'rows in a block',
    manual: 'The default fills 960 kB, and is at least 4 times the columns.',
    defaultText: 'about 1 MB',
  },
  fanIn: {
    check: whole(2, 100_000),
    scope: 'result',
    commands: [...RUNNING, 'plan'],
    value: 'n',
    help: 'the most R blocks in one stack',
    manual: 'The most R blocks in one stack. The default lies between 4 and 1,024.',
    defaultText: 'about 8 MB',
  },
  kernel: {
    check: oneOf(['auto', 'avx512', 'avx2', 'portable', 'typescript']),
    scope: 'process',
    commands: RUNNING,
    value: 'name',
    help: 'auto, avx512, avx2, portable or typescript',
    default: 'auto',
  },
} as const satisfies OptionTable
