import { defaultOf, flagOf } from '../../config/options'
import { checkResultOptions, checkStreams, onePassFlag } from '../../config/resolve'
import { formatDuration } from '../../support/duration'
import { UsageError, refuse } from '../../support/errors'
import { excerpt } from '../../support/text'
import { type Assumptions, type Capacity, type Fleet, type Stream, capacityFor } from '../../topology/planning/capacity'
import { MAX_COLUMNS, defaultBlockRows, defaultFanIn } from '../../topology/settings'
import type { Command, CommandContext } from '../command'
import { count, table } from '../format'

const REPLICATION = 3
const UNITS = ['B', 'kB', 'MB', 'GB', 'TB', 'PB']

/** Its own flags. One that starts at 1 takes whole numbers. */
const NUMBERS = {
  rate: { least: 0.001, most: 1e12, help: 'rows a second, such as 50000 or 1e7' },
  columns: { least: 1, most: MAX_COLUMNS, help: 'how many columns' },
  recordRows: { least: 1, most: 1e6, usual: 1000, help: 'rows in an input record' },
  devices: { least: 1, most: 1e6, help: 'plan for a fleet, as with --by; --rate counts the rows of all its devices' },
  recordSamples: { least: 1, most: 1e6, usual: 1, help: "samples in a fleet's input record" },
  workerMb: { least: 0.01, most: 1e9, usual: 400, help: 'MB/s that a worker reads plus writes' },
  workerGflops: { least: 0.01, most: 1e9, usual: 10, help: "a worker's arithmetic" },
  workerRecords: { least: 0.01, most: 1e9, usual: 200_000, help: 'records that a worker decodes a second' },
  partitionMb: { least: 0.01, most: 1e9, usual: 25, help: 'the most MB/s of input for one partition' },
  utilization: { least: 0.01, most: 1, usual: 0.5, help: 'the share of the time that a worker should be busy' },
}
type Name = keyof typeof NUMBERS
type Numbers = { [Key in Name]: (typeof NUMBERS)[Key] extends { usual: number } ? number : number | undefined }

export const plan: Command = {
  summary: 'size the partitions, workers, traffic and storage of a stream',
  ownFlags: Object.fromEntries(
    Object.entries(NUMBERS).map(([name, flag]) => {
      return [`${flagOf(name)} <n>`, 'usual' in flag ? `${flag.help} (default: ${flag.usual})` : flag.help]
    }),
  ),
  examples: [
    '--rate 1e7 --columns 25 --window 10s --retention 1h',
    '--rate 50000 --columns 8 --window 1m --record-rows 1 --r-only',
    '--devices 10000 --rate 1000 --columns 12 --window 10m',
  ],
  async run({ options, own, terminal }) {
    const { rate, columns, recordRows, devices, recordSamples, ...assumptions } = numbersOf(own)
    const { window: windowMs, algo = defaultOf('algo') } = options
    if (rate === undefined || columns === undefined || windowMs === undefined)
      throw new UsageError('A plan needs --rate, --columns and --window, such as --rate 1e6 --columns 25 --window 10s.')
    checkResultOptions(options)
    checkStreams(algo, 'It cannot follow a stream, so use --algo direct.')
    refuse(own.recordSamples && !devices, '--record-samples needs --devices N.')
    if (devices) {
      refuse(own.recordRows, "A fleet's records hold samples. Give --record-samples in place of --record-rows.")
      refuse(algo !== 'direct', 'A fleet is factored by --algo direct. Leave --algo out.')
    }

    const { refine = false, blockRows = defaultBlockRows(columns), fanIn = defaultFanIn(columns) } = options
    const { grace = defaultOf('grace'), retention = defaultOf('retention'), replication = REPLICATION } = options
    const method = { algo, refine, rOnly: onePassFlag(options) !== null, recordRows, blockRows, fanIn }
    const cluster = { retentionMs: retention, replication, partitions: options.partitions ?? null }
    const stream = { rowsPerSecond: rate, columns, windowMs, ...method, graceMs: grace, ...cluster }
    const fleet = devices === undefined ? undefined : { devices, recordSamples }
    const all = { ...capacityFor(stream, assumptions, fleet), stream, fleet, assumptions }
    await terminal.print(options.json ? JSON.stringify(all) : asText(all))
  },
}

function numbersOf(own: CommandContext['own']): Numbers {
  const entries = Object.entries(NUMBERS).map(([name, { least, most, ...flag }]) => {
    const [text, value] = [own[name], Number(own[name])]
    if (typeof text !== 'string') return [name, 'usual' in flag ? flag.usual : undefined]
    if (value >= least && value <= most && (least !== 1 || Number.isInteger(value))) return [name, value]
    const kind = least === 1 ? 'a whole number' : 'a number'
    throw new UsageError(`${flagOf(name)} must be ${kind} from ${least} to ${count(most)}, not ${excerpt(text)}.`)
  })
  return Object.fromEntries(entries) as Numbers
}

function size(bytes: number): string {
  const rounded = Number(bytes.toPrecision(3))
  const unit = Math.max(0, Math.min(UNITS.length - 1, Math.floor(Math.log10(rounded) / 3)))
  return `${Number((rounded / 1000 ** unit).toPrecision(3))} ${UNITS[unit]}`
}

function asText(plan: Capacity & { stream: Stream; fleet?: Fleet; assumptions: Assumptions }): string {
  const { partitions, workers, windowRows, bytesPerSecond: rates, storedBytes, stream, fleet, assumptions } = plan
  const replicas = count(stream.replication, 'replica')
  const record = fleet ? count(fleet.recordSamples, 'sample') : count(stream.recordRows, 'row')
  const rate = (bytes: number): string => `${size(bytes)}/s`
  const byReducer = fleet ? '' : `; ${rate(rates.reducer)} by the reducer`
  const [waiting, retention] = [fleet ? 'samples' : 'blocks', formatDuration(stream.retentionMs)]
  const needs = [
    ['Partitions', partitions, `${rate(rates.input / partitions)} of input each`],
    ['Workers', workers, `processes, busy at most ${Math.round(100 * assumptions.utilization)}% of the time`],
    ['Input', rate(rates.input), `${record} to a record`],
    ['Read from Kafka', rate(rates.read), `the input included${byReducer}`],
    ['Written to Kafka', rate(rates.written), 'besides the input'],
    rates.replicated > 0 && ['Between brokers', rate(rates.replicated), `for ${replicas}, the input included`],
    rates.redis > 0 && ['Through Redis', rate(rates.redis), 'the small factors'],
    ['Working storage', size(storedBytes.working), `${waiting} that await their window, in ${replicas}`],
    storedBytes.q > 0 && ['Storage for Q', size(storedBytes.q), `kept ${retention} (--retention), in ${replicas}`],
  ].filter((line) => line !== false)
  const names = ['workerMb', 'workerGflops', 'workerRecords', 'partitionMb'] as const
  const assumed = names.map((name) => [`  ${flagOf(name)}`, `${assumptions[name]}`, NUMBERS[name].help])
  const method = `${stream.algo}${stream.refine ? ', refined' : ''}${stream.rOnly ? ', R only' : ''}`
  return [
    `A ${count(windowRows / (fleet?.devices ?? 1))}×${stream.columns} matrix${fleet ? ` for each of ${count(fleet.devices, 'device')}` : ''} every ${formatDuration(stream.windowMs)} (${method})`,
    table(needs[0], needs.slice(1)),
    `Assumed, not measured here:\n${table(assumed[0], assumed.slice(1))}`,
    ...plan.warnings.map((warning) => `! ${warning}`),
  ].join('\n\n')
}
