import type { Commands } from './cli/command'
import { control } from './cli/commands/control'
import { describe } from './cli/commands/describe'
import { compare, query } from './cli/commands/history'
import { inspect } from './cli/commands/inspect'
import { plan } from './cli/commands/plan'
import { produce } from './cli/commands/produce'
import { deadLetters, exportCommand, incidents } from './cli/commands/published'
import { reset } from './cli/commands/reset'
import { replay, run } from './cli/commands/run'
import { status } from './cli/commands/status'
import { down, up } from './cli/commands/up-down'
import { GROUPS, OPTION_NAMES, type OptionName, optionsIn } from './config/options'
import { dashboard, monitored } from './dashboard/commands'

type Names = readonly OptionName[]

const CONNECTING: Names = ['brokers', 'redis', 'registry', 'home', 'verbose', ...optionsIn('Security')]
const VIEWING: Names = [...CONNECTING, 'job', 'run', 'json']
const SPAN: Names = ['from', 'to', 'timezone']
const ASKING: Names = [...VIEWING, ...SPAN, 'columns', 'exclude']
const TIME: Names = ['time', 'timeUnit', 'timeFormat']
const AMBIGUOUS = optionsIn('Ambiguous files')
const FILE: Names = ['input', 'where', 'columns', 'exclude', 'missing', 'timezone', ...TIME, ...AMBIGUOUS]
const RECORDS: Names = ['topic', 'source', 'schema', 'proto', 'message', 'window', ...TIME, ...optionsIn('Fleet')]
const TOPICS: Names = ['partitions', 'replication', 'retention']
const SHAPE: Names = ['algo', 'refine', 'rOnly', 'blockRows', 'fanIn', ...TOPICS]
const RUNNING = OPTION_NAMES.filter((name) => name !== 'key')

export const COMMANDS: Commands = {
  run: [monitored(run), RUNNING],
  replay: [monitored(replay), RUNNING.filter((name) => !(name in GROUPS.Simulator))],
  produce: [produce, [...CONNECTING, ...FILE, ...TOPICS, 'topic', 'by', 'pivot', 'healthy', 'devices']],
  inspect: [inspect, [...CONNECTING, ...FILE, ...RECORDS, 'grace', 'json']],
  plan: [plan, [...SHAPE, 'window', 'grace', 'json']],
  status: [status, VIEWING],
  dashboard: [dashboard, [...CONNECTING, 'job', 'run', 'http', 'httpHost']],
  export: [exportCommand, [...VIEWING, ...SPAN, 'out', 'format', 'key', 'verify']],
  query: [query, [...ASKING, 'svd', 'center', 'standardize', 'regress', 'intercept', 'out']],
  compare: [compare, ASKING],
  incidents: [incidents, [...VIEWING, ...SPAN, 'key']],
  control: [control, VIEWING],
  'dead-letters': [deadLetters, [...VIEWING, 'key']],
  describe: [describe, [...VIEWING, ...RECORDS, ...SHAPE, 'baseline', 'learn']],
  reset: [reset, [...CONNECTING, 'job']],
  up: [up, ['home', 'verbose', 'json']],
  down: [down, ['home', 'verbose']],
}
