// A new run's flags for a known producer: which one wrote the records, and the defaults that follow.
import type { ScoreModel } from '../../analysis/types'
import { discoveryOptionsOf } from '../../config/layout'
import { type ResultOptions, defaultOf, flagOf } from '../../config/options'
import { resolveSettings } from '../../config/resolve'
import { folded, splitNames } from '../../input/fields/columns'
import { envelopeReader, KEY_FIELD } from '../../input/fields/envelope'
import { producerNamed } from '../../input/formats/producers'
import { type Producer, SERIES_FIELDS } from '../../input/formats/producers/producer'
import { type Discovery, type SchemaSource, discoverColumns } from '../../input/rows'
import { datumsIn, recogniseProducer } from '../../input/rows/sample'
import type { LogRecord } from '../../serde/records/log-record'
import { formatDuration } from '../../support/duration'
import { UsageError, unless } from '../../support/errors'
import { forTerminal } from '../../support/text'
import { descriptorOf } from '../../topology/methods'
import { type Series, areTooShort, graceFor, misnamedGauges, seriesIn, tooManySeries, unmarkedCounters } from './series'

interface Context {
  readonly origin: 'topic' | 'file'
  readonly baseline: ScoreModel | null
  readonly registry: SchemaSource | null
  /** That of `--format`. */
  readonly outputFormat?: string
}

type Inquiry = Context & { readonly partitions: readonly (readonly LogRecord[])[]; readonly given: ResultOptions }

export interface Recognition {
  /** The user's, with the producer's defaults for those that were not given. */
  readonly choices: ResultOptions
  /** What to tell the user: what was chosen, and what they may want to change. */
  readonly notes: readonly string[]
  readonly warnings: readonly string[]
  /** Whether a larger sample may give other defaults. */
  readonly wantsMore: boolean
}

export function unrecognised(choices: ResultOptions): Recognition {
  return { choices, notes: [], warnings: [], wantsMore: false }
}

/**
 * `partitions` holds a sample of each, in its own order; a file is one.
 * @throws UsageError if the records cannot be read as the `--source` that was given.
 */
export async function recogniseSource(
  partitions: Inquiry['partitions'],
  given: ResultOptions,
  context: Context,
): Promise<Recognition> {
  const [inquiry, unchanged] = [{ ...context, partitions, given }, unrecognised(given)]
  if (given.source === 'plain') return unchanged
  if (given.source !== undefined) return withDefaults(producerNamed(given.source), inquiry)
  const producer = await recogniseProducer(partitions.flat(), context.registry)
  if (producer === null) return (await areNamedNumbers(inquiry)) ? withDefaults(null, inquiry) : unchanged
  const obstacle = await obstacleIn(inquiry)
  if (obstacle === null) return withDefaults(producer, inquiry)
  const warning =
    `The records look like ${producer.description}, but ${obstacle} has them read as plain records. ` +
    `Add --source ${producer.name} to have them unpacked, or --source plain to hear no more of this.`
  return { ...unchanged, warnings: [warning] }
}

async function areNamedNumbers({ partitions, given }: Inquiry): Promise<boolean> {
  if (given.by?.includes(KEY_FIELD) || !partitions.flat().some(({ key }) => key !== null)) return false
  if (given.schemaText !== undefined || given.protoText !== undefined) return false
  return (await plainDiscovery(partitions.flat().slice(0, 60), null))?.format === 'number'
}

function plainDiscovery(sample: readonly LogRecord[], registry: SchemaSource | null): Promise<Discovery | null> {
  return discoverColumns(sample, { schema: null, time: null, where: null }, registry).catch(unless(UsageError, null))
}

/** The flag, if any, which shows that the user means the records as they stand, or needs one matrix of them all. */
async function obstacleIn({ partitions, given, baseline, registry, outputFormat }: Inquiry): Promise<string | null> {
  const chosen = (['columns', 'exclude', 'where', 'schemaText', 'protoText'] as const).find((name) => given[name])
  if (chosen) return flagOf(chosen.replace('Text', ''))
  if (given.algo && !descriptorOf(given.algo).forFleets) return '--algo'
  if (outputFormat === 'npy') return '--format npy'
  const fields = (await plainDiscovery(partitions.flat().slice(0, 1000), registry))?.sourceColumns ?? []
  const { time, by, pivot, value, rate, regress } = given
  const missing = given.missing?.flatMap((marker) => /^(.+)=/.exec(marker)?.[1] ?? [])
  const isField = (wanted: string): boolean =>
    !envelopeReader(wanted) &&
    fields.some(({ name, position }) => folded(name) === folded(wanted) || position === +wanted)
  const flags = { time, by, pivot, value, rate, regress, missing, baseline: baseline?.columns }
  const found = Object.entries(flags).find(([, names = []]) => splitNames([names].flat(), []).some(isField))
  return found ? flagOf(found[0]) : given.each === undefined || fields.length === 0 ? null : '--each'
}

/** Without a producer, the records are an MQTT bridge's: bare numbers that their keys name. */
async function withDefaults(producer: Producer | null, { partitions, given, origin, baseline, registry }: Inquiry) {
  const sample = partitions.flatMap((records) => records.slice(0, Math.ceil(1000 / partitions.length)))
  const defaults: ResultOptions = producer ? { source: producer.name } : { pivot: [KEY_FIELD] }
  // An empty list is no default.
  const applies = ([name, value]: [string, unknown]): boolean =>
    given[name as keyof ResultOptions] === undefined && !(Array.isArray(value) && value.length === 0)
  const applied = (): ResultOptions => Object.fromEntries(Object.entries(defaults).filter(applies))
  const choices = (): ResultOptions => ({ ...given, ...applied() })
  const discover = (): Promise<Discovery | null> => discoverColumns(sample, discoveryOptionsOf(choices()), registry)
  const { by, listsFrom, checkDevices, guessesCounters, flushMs = defaultOf('grace') } = producer?.series ?? {}
  const datums =
    producer && listsFrom ? await datumsIn(partitions.flat().slice(0, 20_000), producer.name, registry) : []
  const warnings = given.by ? [] : (checkDevices?.(datums) ?? [])
  if (by !== undefined) {
    if ((await discover())?.sourceColumns.some(({ name }) => name === by)) defaults.by = [by]
    const { pivot, value, time } = SERIES_FIELDS
    Object.assign(defaults, { pivot: [pivot], value, time: [time] }, listsFrom?.(datums))
  }
  let series: Series[] = []
  const discovery = producer && !producer.series ? null : await discover()
  if (discovery !== null) {
    const { layout } = resolveSettings(choices(), { ...discovery, origin: 'topic', partitions: 1 }, baseline)
    series = await seriesIn(partitions, layout, registry)
    if (guessesCounters) defaults.gauge = misnamedGauges(series)
    if (origin === 'topic') defaults.grace = Math.max(flushMs, graceFor(series))
  }
  return {
    choices: choices(),
    notes: [noteOn(producer, applied()), ...unmarkedCounters(series, choices().rate)],
    warnings: [...warnings, ...tooManySeries(series, producer?.name)],
    wantsMore: areTooShort(series),
  }
}

function noteOn(producer: Producer | null, defaults: ResultOptions): string {
  const written = (value: unknown): string => (typeof value === 'number' ? formatDuration(value) : String(value))
  const flags = Object.entries(defaults).map(([name, value]) => `${flagOf(name)} ${forTerminal(written(value))}`)
  const kind = producer?.description ?? 'bare numbers, named by their keys'
  const hint = ' A flag of your own overrides its part, and --source plain reads the records as they stand.'
  return `The records are ${kind}${flags.length > 0 ? ', so this run has ' : ''}${flags.join(' ')}.${defaults.source ? hint : ''}`
}
