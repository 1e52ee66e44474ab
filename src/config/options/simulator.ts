import { onOff, whole } from './checks'
import { type OptionTable } from './option'

export const SIMULATOR = {
  follow: {
    check: onOff,
    scope: 'process',
    commands: ['run'],
    help: 'keep the simulator going, with the dashboard on',
    manual: 'Goes on in real time, with the dashboard. The fault begins after 30 s.',
    onlyFor: 'simulator',
  },
  healthy: {
    check: onOff,
    scope: 'process',
    commands: ['run', 'produce'],
    help: 'simulate the plant without its fault, as for a baseline',
    onlyFor: 'simulator',
  },
  devices: {
    check: whole(1, 1_000_000),
    scope: 'process',
    commands: ['run', 'produce'],
    value: 'n',
    help: 'simulate a fleet of this many pumps, a sample to a record',
    onlyFor: 'simulator',
  },
} as const satisfies OptionTable
