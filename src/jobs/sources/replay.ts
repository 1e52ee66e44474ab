import { isDeepStrictEqual } from 'node:util'
import { type ResultOptions, flagOf } from '../../config/options'
import { type InputShape, resolveAgain } from '../../config/resolve'
import type { Services } from '../../drivers/services'
import { Cursor } from '../../log/cursor'
import type { TopicPartition } from '../../log/log'
import { findRun } from '../../runs/catalogue'
import { hasRepeatableDecisions } from '../../runs/migration/manifest'
import { OrderBook } from '../../runs/order-book'
import { type Manifest, type Run, shapeOf } from '../../runs/run'
import { progressOf, readCheckpoint } from '../../runtime/checkpoint-view'
import { refuseIfMadeAnew } from '../../runtime/input-guard'
import type { SampleSink } from '../../serde/records/readings'
import { createRowDecoder, createSampleDecoder } from '../../input/rows'
import { UsageError, refuse } from '../../support/errors'
import { isoTime } from '../../support/iso-time'
import type { Settings } from '../../topology/settings'
import { timeOf } from '../../topology/stages/local/row-runs'
import type { StageName } from '../../topology/topology'
import { type JobSpec, type JobContext, baselineOf, resultOptionsOf, startRun } from './job-spec'
import { checkRegistry, discoverTopic } from './topic-input'
import { recogniseTopic } from './topic-recognition'

const HOW_RECORDS_ARE_READ = [
  ...(['time', 'timezone', 'timeUnit', 'timeFormat', 'where'] as const),
  ...(['schemaText', 'protoText', 'message', 'source', 'each', 'by', 'pivot', 'value'] as const),
]

/** A new run over the input that an earlier one has read so far. */
export async function replayJob(context: JobContext, services: Services): Promise<JobSpec> {
  const { options } = context
  const { log } = services
  const name = options.job ?? options.topic
  if (name === undefined) throw new UsageError('tsqr replay needs --job NAME.')
  const source = await findRun(log, name, options.run)
  const { manifest } = source
  const topic = source.topic('rows')
  refuse(
    options.input !== undefined || (options.topic ?? topic) !== topic,
    "A replay reads the job's own input. Leave --input and --topic out.",
  )
  refuse(options.from === 'latest', '--from latest is for a new job. A replay takes a time.')
  checkRegistry(manifest, services)
  await refuseIfMadeAnew(log, source)

  let choices = await resultOptionsOf(options, manifest.choices)
  // A source that is new to the job brings its defaults.
  if (choices.source !== manifest.choices.source && manifest.origin === 'topic') {
    const start = { topic, offsets: manifest.startOffsets, wait: false }
    const found = await recogniseTopic(start, choices, null, services, context)
    for (const note of found.notes) context.logger.info(note)
    choices = found.choices
  }
  const shape = await inputShape(source, choices, context, services)
  const settings = resolveAgain(manifest.settings, choices, shape, await baselineOf(context, choices, manifest))
  refuse(
    settings.fleet && !manifest.settings.fleet && manifest.origin === 'file' && choices.time === undefined,
    "The file's rows were stored without times and out of order, so a replay cannot learn from them. Run the file again.",
  )
  const partitions = (await log.partitionCount(source.checkpoints(inputStageOf(source), 0).topic)) ?? 0
  const spans = await Promise.all(
    Array.from({ length: partitions }, (_, partition) => spanRead(source, partition, settings, services)),
  )

  const { job, origin } = manifest
  const startOffsets = spans.map(({ start }) => start)
  const outline = {
    job,
    origin,
    input: topic,
    startOffsets,
    resumable: false,
    replayOf: manifest.run,
    choices,
    settings,
  }
  const repeat = decisionsToRepeat(source, settings)
  if (repeat === null && (await new OrderBook(log, source).refresh()).length > 0)
    context.logger.warn("The job's orders are not repeated, since its devices or their times are now read differently.")
  const run = await startRun({ ...outline, sourceColumns: shape.sourceColumns }, options, services)
  return {
    run,
    resumed: false,
    stops: spans.map(({ stop }) => stop),
    publisher: null,
    repeat,
  }
}

function inputStageOf({ stages }: Run): StageName {
  return stages[0].name
}

async function inputShape(
  source: Run,
  choices: ResultOptions,
  context: JobContext,
  services: Services,
): Promise<InputShape> {
  const { manifest } = source
  const changed = HOW_RECORDS_ARE_READ.find((name) => !isDeepStrictEqual(choices[name], manifest.choices[name]))
  if (changed === undefined) return shapeOf(manifest)
  refuse(
    manifest.origin === 'file',
    `${flagOf(changed.replace('Text', ''))} was applied as the file was read, so a replay cannot change it. Run the file again.`,
  )
  const input = { topic: source.topic('rows'), offsets: manifest.startOffsets, wait: false }
  return { ...shapeOf(manifest), ...(await discoverTopic(input, choices, services, context)) }
}

/** A recorded decision is repeated only where the settings that it was made under are unchanged. */
function decisionsToRepeat(source: Run, settings: Settings): JobSpec['repeat'] {
  if (!hasRepeatableDecisions(source.manifest)) return null
  const same = (...names: (keyof Manifest['settings'])[]): boolean =>
    names.every((name) => source.settings[name] === settings[name])
  const { time, timezone } = source.settings.layout
  if (time !== settings.layout.time || timezone !== settings.layout.timezone) return null
  // A fleet's decisions are each about one shard's devices.
  const sharding = ({ fleet, layout }: Settings): unknown[] => [fleet?.shards, fleet?.idleMs, layout.sampling?.by]
  if (!isDeepStrictEqual(sharding(source.settings), sharding(settings))) return null
  return { run: source, seals: same('windowMs', 'hopMs', 'graceMs'), horizons: same('maxSkewMs') }
}

async function spanRead(
  source: Run,
  partition: number,
  settings: Settings,
  services: Services,
): Promise<{ start: number; stop: number }> {
  const rows = { channel: 'rows', partition } as const
  const checkpoint = await readCheckpoint(services.log, source, { stage: inputStageOf(source), partition })
  const { processedTo, eventTimeMs } = progressOf(source, partition, checkpoint)
  // A record that the run had begun may have given results already.
  const stop = processedTo + Number(Boolean(checkpoint.local?.partial))
  const began = source.startOffset(rows)
  const start = await services.log.offsetOf(source.at(rows), 'start')
  if (start <= began || stop === began) return { start: began, stop }

  // Retention removed rows up to the time of the first that is left or, if none is, of the last that the run read.
  const goneThroughMs =
    (start < stop ? await firstTime(source.at(rows), start, settings, services) : null) ?? eventTimeMs
  if (goneThroughMs < (settings.fromMs ?? -Infinity) || goneThroughMs === -Infinity)
    return { start, stop: Math.max(start, stop) }
  throw new UsageError(
    `Retention has removed the start of partition ${partition} of ${source.topic('rows')}. ` +
      `Give --from a time after ${isoTime(goneThroughMs)}.`,
  )
}

async function firstTime(
  at: TopicPartition,
  offset: number,
  { layout }: Settings,
  { log, registry }: Services,
): Promise<number | null> {
  const records = (await new Cursor(log, at, offset).next()) ?? []
  if (layout.sampling) {
    const decoder = createSampleDecoder({ ...layout, where: null }, registry?.forTopic(at.topic) ?? null)
    await decoder.prepare(records)
    const times: number[] = []
    const sink: SampleSink = { reading: (_, timeMs) => times.push(timeMs), sample() {}, reject() {}, skip() {} }
    for (const record of records) if (times.length === 0) decoder.decode(record, sink)
    return times.find(Number.isFinite) ?? null
  }
  const decoder = createRowDecoder({ ...layout, where: null }, registry?.forTopic(at.topic) ?? null)
  await decoder.prepare(records)
  return records.map((record) => timeOf(decoder.decode(record), 0)).find(Number.isFinite) ?? null
}
