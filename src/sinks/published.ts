// Reading what a run has published.
import { Cursor } from '../log/cursor'
import { type LogReader, type OutgoingRecord, readableOf } from '../log/log'
import type { Run } from '../runs/run'
import { type DeviceQRows, type DeviceResult, deviceQRowsFormat, deviceResultFormat } from '../serde/records/fleet'
import { PartJoiner } from '../serde/records/parts'
import { type PublishedFormat, type QRows, type Result, qRowsFormat, resultFormat } from '../serde/records/published'
import { refuse } from '../support/errors'
import type { Span } from '../support/span'
import type { Settings } from '../topology/settings'
import { type Channel, valueOf } from '../topology/stage'

export type FormatReader<T extends object> = Pick<PublishedFormat<T>, 'read'>

/** Where to begin, if not at the start, and a signal until which to wait for more. */
export interface Reading {
  readonly offset?: number
  readonly follow?: AbortSignal
}

interface ChannelReading<T extends object> {
  readonly channel: Channel
  readonly format: FormatReader<T>
}

/** The records of one partition of a channel, in batches. With `consume`, each batch is removed once it has been taken. */
export async function* batchesOf<T extends object>(
  log: LogReader,
  run: Run,
  reading: Reading & ChannelReading<T> & { partition?: number; consume?: boolean; transient?: boolean },
): AsyncGenerator<{ value: T; offset: number; key: Buffer | null }[]> {
  const { channel, partition = 0, format, offset, follow, consume, transient } = reading
  if (!run.channels.includes(channel)) return
  const { schemaIds } = run.manifest
  const at = run.at({ channel, partition })
  const cursor = new Cursor(log, at, offset ?? (await log.offsetOf(at, 'start')), { schemaIds, follow, transient })
  for await (const records of cursor.batches()) {
    yield records.map((one) => ({ value: format.read(valueOf(one), schemaIds), offset: one.offset, key: one.key }))
    if (consume) await log.trim(at, cursor.position)
  }
}

export async function* resultsOf(log: LogReader, run: Run, from?: Reading): AsyncGenerator<Result, void> {
  for await (const batch of batchesOf(log, run, { channel: 'results', format: resultFormat, ...from }))
    for (const { value } of batch) yield value
}

/** Where to begin for a single matrix's results from this window on. They are in order, as a fleet's need not be. */
export async function seekWindow(log: LogReader, run: Run, window: number): Promise<number> {
  let { start, stableEnd: end } = await readableOf(log, run.at({ channel: 'results', partition: 0 }))
  while (end - start > 1) {
    const middle = Math.floor((start + end) / 2)
    const next = await resultsOf(log, run, { offset: middle }).next()
    if (!next.done && next.value.window < window) start = middle
    else end = middle
  }
  return start
}

export function resultFormatOf({ settings }: Run): FormatReader<Result | DeviceResult> {
  return settings.fleet ? deviceResultFormat : resultFormat
}

export function qFormatOf({ settings }: Run): FormatReader<QRows | DeviceQRows> {
  return settings.fleet ? deviceQRowsFormat : qRowsFormat
}

/** Those of a transaction's records that go to one channel. */
export function committedTo<T extends object>(
  records: readonly OutgoingRecord[],
  run: Run,
  channel: Channel,
  format: FormatReader<T>,
): T[] {
  const { schemaIds } = run.manifest
  const topic = run.topic(channel)
  const own = records.filter((record) => record.topic === topic).map((record) => ({ ...record, offset: 0, timeMs: 0 }))
  return new PartJoiner(schemaIds).join(own).map((record) => format.read(valueOf(record), schemaIds))
}

/** The stable end of each partition of a channel, or its start. Empty if the run has no such channel. */
export async function endsOf(
  log: LogReader,
  run: Run,
  channel: Channel,
  end: 'stableEnd' | 'start' = 'stableEnd',
): Promise<number[]> {
  const length = run.channels.includes(channel) ? ((await log.partitionCount(run.topic(channel))) ?? 0) : 0
  return Promise.all(Array.from({ length }, (_, partition) => log.offsetOf(run.at({ channel, partition }), end)))
}

/** Those of the channels whose topic has been deleted, or has lost its first records. We never trim what users read. */
export async function channelsWithLoss(log: LogReader, run: Run, channels: readonly Channel[]): Promise<Channel[]> {
  const present = channels.filter((channel) => run.channels.includes(channel))
  const starts = await Promise.all(present.map((channel) => endsOf(log, run, channel, 'start')))
  return present.filter((_, index) => Math.max(...starts[index]) !== 0)
}

/** What a channel holds now, in batches, one partition after another; from its start, or from the given offsets. */
export async function* readChannel<T extends object>(
  log: LogReader,
  run: Run,
  { from, ...reading }: ChannelReading<T> & { from?: readonly number[] },
): AsyncGenerator<T[]> {
  for (const partition of (await endsOf(log, run, reading.channel)).keys()) {
    const offset = from && (from.at(partition) ?? 0)
    for await (const batch of batchesOf(log, run, { ...reading, partition, offset }))
      yield batch.map(({ value }) => value)
  }
}

/** A file's row number, or partition/offset/index. */
export function rowLabel({
  partition,
  offset,
  index,
  row,
}: Record<'partition' | 'offset' | 'index' | 'row', number>): string {
  return row > 0 ? `${row}` : `${partition}/${offset}/${index}`
}

/** Whether a row is built from several samples, and so is known by its time and not by its input record. */
export function buildsRows({ fleet }: Settings): boolean {
  return fleet !== undefined && (fleet.mergeReadings || fleet.everyMs !== null)
}

/** Whether the run has named devices. A fleet's topology without --by has one, with no name. */
export function hasKeys({ layout }: Settings): boolean {
  return (layout.sampling?.by.length ?? 0) > 0
}

export function checkKey({ manifest, settings }: Run, key: string | undefined): void {
  refuse(
    key !== undefined && !hasKeys(settings),
    `--key names a device, but run ${manifest.run} of ${manifest.job} has none. Leave it out, or replay with --by FIELD.`,
  )
}

export function checkSpan({ manifest, settings }: Run, { from, to, per }: Span & { per?: unknown }): void {
  refuse(
    settings.windowMs === null && (from ?? to ?? per) !== undefined,
    `Run ${manifest.run} of ${manifest.job} has no windows, so it is one span. Leave out ${per ? '--per' : '--from and --to'}, or replay it with --window.`,
  )
}

/** The byte order of UTF-8, in which devices are listed. */
export function compareKeys(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b))
}
