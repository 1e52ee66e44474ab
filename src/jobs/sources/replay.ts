import { isDeepStrictEqual } from 'node:util'
import { flagOf } from '../../config/options'
import { resolveAgain } from '../../config/resolve'
import type { Services } from '../../drivers/services'
import { Cursor } from '../../log/cursor'
import type { TopicPartition } from '../../log/log'
import { findRun } from '../../runs/catalogue'
import { OrderBook } from '../../runs/published'
import { type Manifest, type Run, shapeOf } from '../../runs/run'
import { checkpointsOf, progressOf } from '../../runtime/checkpoint-view'
import { refuseIfMadeAnew } from '../../runtime/input-guard'
import type { Checkpoint } from '../../serde/records/checkpoint'
import { UsageError, refuse } from '../../support/errors'
import { isoTime } from '../../support/iso-time'
import type { Settings } from '../../topology/settings'
import { timeOf } from '../../topology/stages/local/row-runs'
import { type Connected, type JobSpec, baselineOf, resultOptionsOf, startRun } from './job-spec'
import { readingsIn, rowsIn } from './sample'
import { checkRegistry, surveyTopic } from './topic-survey'

const HOW_RECORDS_ARE_READ = [
  ...(['time', 'timezone', 'timeUnit', 'timeFormat', 'where'] as const),
  ...(['schemaText', 'protoText', 'message', 'source', 'each', 'by', 'pivot', 'value'] as const),
]

/** A new run over the input that an earlier one has read so far. */
export async function replayJob(context: Connected): Promise<JobSpec> {
  const { options, log, logger } = context
  const name = options.job ?? options.topic
  if (name === undefined) throw new UsageError('tsqr replay needs --job NAME.')
  const source = await findRun(log, name, options.run)
  const [{ manifest }, { job, origin }, topic] = [source, source.manifest, source.topic('rows')]
  const isOther = options.input !== undefined || (options.topic ?? topic) !== topic
  refuse(isOther, "A replay reads the job's own input. Leave --input and --topic out.")
  refuse(options.from === 'latest', '--from latest is for a new job. A replay takes a time.')
  checkRegistry(manifest, context)
  await refuseIfMadeAnew(log, source)

  const given = await resultOptionsOf(options, manifest.choices)
  const baseline = await baselineOf(options, given, manifest)
  const changed = HOW_RECORDS_ARE_READ.find((name) => !isDeepStrictEqual(given[name], manifest.choices[name]))
  if (changed && origin === 'file') {
    const flag = flagOf(changed.replace('Text', ''))
    throw new UsageError(`${flag} was applied as the file was read, so a replay cannot change it. Run the file again.`)
  }
  // A source that is new to the job brings its defaults.
  const recognises = given.source !== manifest.choices.source && origin === 'topic'
  const reading = { topic, offsets: manifest.startOffsets, given, baseline, recognises }
  const survey = changed && (await surveyTopic(reading, context))
  for (const note of survey?.notes ?? []) logger.info(note)
  const [choices, shape] = [survey?.choices ?? given, { ...(survey?.shape ?? shapeOf(manifest)), origin }]
  const settings = resolveAgain(manifest.settings, choices, shape, baseline)
  refuse(
    settings.fleet && !manifest.settings.fleet && origin === 'file' && choices.time === undefined,
    "The file's rows were stored without times and out of order, so a replay cannot learn from them. Run the file again.",
  )
  const checkpoints = await checkpointsOf(log, source, source.stages[0].name)
  const spans = await Promise.all(checkpoints.map((last, i) => spanRead(source, i, last, settings, context)))

  const repeat = decisionsToRepeat(source, settings)
  if (repeat === null && (await new OrderBook(log, source).refresh()).length > 0)
    logger.warn("The job's orders are not repeated, since its devices or their times are now read differently.")
  const input = { input: topic, startOffsets: spans.map(({ start }) => start) }
  const outline = { ...input, job, shape, choices, settings, replayOf: manifest.run }
  return { run: await startRun(outline, context), stops: spans.map(({ stop }) => stop), repeat }
}

/** A recorded decision is repeated only where the settings that it was made under are unchanged. */
function decisionsToRepeat(source: Run, settings: Settings): JobSpec['repeat'] {
  const same = (...names: (keyof Manifest['settings'])[]): boolean =>
    names.every((name) => source.settings[name] === settings[name])
  const { time, timezone } = source.settings.layout
  if (time !== settings.layout.time || timezone !== settings.layout.timezone) return null
  // A fleet's decisions are each about one shard's devices.
  const sharding = ({ fleet, layout }: Settings): unknown[] => [fleet?.shards, fleet?.idleMs, layout.sampling?.by]
  if (!isDeepStrictEqual(sharding(source.settings), sharding(settings))) return null
  return { run: source, seals: same('windowMs', 'hopMs', 'graceMs'), horizons: same('maxSkewMs') }
}

async function spanRead(source: Run, partition: number, last: Checkpoint, settings: Settings, services: Services) {
  const rows = { channel: 'rows', partition } as const
  const { processedTo, eventTimeMs } = progressOf(source, partition, last)
  // A record that the run had begun may have given results already.
  const stop = processedTo + Number(Boolean(last.local?.partial))
  const began = source.startOffset(rows)
  const start = await services.log.offsetOf(source.at(rows), 'start')
  if (start <= began || stop === began) return { start: began, stop }

  // Retention removed rows up to the time of the first that is left or, if none is, of the last that the run read.
  const goneThroughMs =
    (start < stop ? await firstTime(source.at(rows), start, settings, services) : null) ?? eventTimeMs
  if (goneThroughMs < (settings.fromMs ?? -Infinity) || goneThroughMs === -Infinity)
    return { start, stop: Math.max(start, stop) }
  const lost = `Retention has removed the start of partition ${partition} of ${source.topic('rows')}.`
  throw new UsageError(`${lost} Give --from a time after ${isoTime(goneThroughMs)}.`)
}

async function firstTime(at: TopicPartition, offset: number, { layout }: Settings, { log, registry }: Services) {
  const sample = [{ ...at, records: (await new Cursor(log, at, offset).next()) ?? [] }]
  const read = layout.sampling ? readingsIn : rowsIn
  for await (const one of read(sample, { ...layout, where: null }, registry?.forTopic(at.topic) ?? null)) {
    const timeMs = 'decoded' in one ? timeOf(one.decoded, 0) : one.readings.at(0)?.timeMs
    if (Number.isFinite(timeMs)) return timeMs
  }
  return null
}
