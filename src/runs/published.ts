// Reading what a run has published.
import { Cursor, type CursorOptions } from '../log/cursor'
import type { LogReader, OutgoingRecord } from '../log/log'
import { deviceScoresFormat, incidentFormat } from '../serde/records/detection'
import { deviceQRowsFormat, deviceResultFormat } from '../serde/records/fleet'
import type { Origin } from '../serde/records/fleet-state'
import { latePartsFormat, lateQFormat } from '../serde/records/late'
import { type Order, orderFormat } from '../serde/records/orders'
import { type JoinedRecord, PartJoiner } from '../serde/records/parts'
import { deadLetterFormat, qRowsFormat, resultFormat, scoresFormat } from '../serde/records/published'
import { refuse } from '../support/errors'
import type { Span } from '../support/span'
import type { Settings } from '../topology/settings'
import { type Channel, valueOf } from '../topology/stage'
import type { Run } from './run'

export const FORMATS = {
  results: resultFormat,
  q: qRowsFormat,
  scores: scoresFormat,
  alarms: scoresFormat,
  late: latePartsFormat,
  'late-q': lateQFormat,
  'dead-letters': deadLetterFormat,
  incidents: incidentFormat,
}
export const FLEET_FORMATS = {
  ...FORMATS,
  results: deviceResultFormat,
  q: deviceQRowsFormat,
  scores: deviceScoresFormat,
}

export type Output = keyof typeof FORMATS
/** What a record of this channel holds. */
export type Published<C extends Output> = ReturnType<(typeof FORMATS | typeof FLEET_FORMATS)[C]['decode']>

export interface Reading extends Omit<CursorOptions, 'schemaIds'> {
  readonly partition?: number
  /** Where to begin, if not at the start. */
  readonly offset?: number
  /** Removes each batch once it has been taken. Only for the in-process driver, which has no other reader. */
  readonly consume?: boolean
}

export function decode<C extends Output>({ settings, manifest }: Run, channel: C, bytes: Buffer): Published<C> {
  return (settings.fleet ? FLEET_FORMATS : FORMATS)[channel].decode(bytes, manifest.schemaIds) as Published<C>
}

type Place<C extends Channel, Part = Reading> = [log: LogReader, run: Run, channel: C, part?: Part]
type Between = Partial<Record<'from' | 'to', readonly number[]>>
type Decoded<C extends Output> = { readonly value: Published<C>; readonly offset: number }
type Edge = 'stableEnd' | 'start'
type Batches<T> = AsyncGenerator<T[], undefined>

/** One partition of a channel, in batches that are never empty. A channel that the run lacks holds nothing. */
export async function* recordsOf(...[log, run, channel, reading = {}]: Place<Channel>): Batches<JoinedRecord> {
  if (!run.channels.includes(channel)) return
  const { partition = 0, offset, consume, end = Infinity } = reading
  const [at, { schemaIds }] = [run.at({ channel, partition }), run.manifest]
  const cursor = new Cursor(log, at, offset ?? (await log.offsetOf(at, 'start')), { ...reading, schemaIds })
  for await (const records of cursor.batches()) {
    if (records[0].offset < end) yield records.filter((record) => record.offset < end)
    if (consume) await log.trim(at, cursor.position)
  }
}

/** The same, decoded. */
export async function* batchesOf<C extends Output>(...place: Place<C>): Batches<Decoded<C>> {
  const [, run, channel] = place
  for await (const records of recordsOf(...place))
    yield records.map((record) => ({ value: decode(run, channel, valueOf(record)), offset: record.offset }))
}

/** The same, one by one. */
export async function* valuesOf<C extends Output>(...place: Place<C>): AsyncGenerator<Published<C>, undefined> {
  for await (const batch of batchesOf(...place)) for (const { value } of batch) yield value
}

/** What a channel holds now, in batches, one partition after another; all of it, or between the given offsets. */
export async function* readChannel<C extends Output>(...place: Place<C, Between>): Batches<Published<C>> {
  const [log, run, channel, { from, to } = {}] = place
  for (const partition of (to ?? (await endsOf(log, run, channel))).keys()) {
    const reading = { partition, offset: from && (from.at(partition) ?? 0), end: to?.[partition] }
    for await (const batch of batchesOf(log, run, channel, reading)) yield batch.map(({ value }) => value)
  }
}

/** Those of a transaction's records that go to one channel. */
export function committedTo<C extends Output>(all: readonly OutgoingRecord[], run: Run, channel: C): Published<C>[] {
  const topic = run.topic(channel)
  const own = all.filter((record) => record.topic === topic).map((record) => ({ ...record, offset: 0, timeMs: 0 }))
  return new PartJoiner(run.manifest.schemaIds).join(own).map((record) => decode(run, channel, valueOf(record)))
}

/** Of each partition of a channel. Empty if the run has no such channel. */
export async function endsOf(log: LogReader, run: Run, channel: Channel, end: Edge = 'stableEnd'): Promise<number[]> {
  const length = run.channels.includes(channel) ? ((await log.partitionCount(run.topic(channel))) ?? 0) : 0
  return Promise.all(Array.from({ length }, (_, partition) => log.offsetOf(run.at({ channel, partition }), end)))
}

/** Those of the channels whose topic has been deleted, or has lost its first records. We never trim what users read. */
export async function channelsWithLoss(log: LogReader, run: Run, channels: readonly Channel[]): Promise<Channel[]> {
  const present = channels.filter((channel) => run.channels.includes(channel))
  const starts = await Promise.all(present.map((channel) => endsOf(log, run, channel, 'start')))
  return present.filter((_, index) => Math.max(...starts[index]) !== 0)
}

/** A file's row number, or partition/offset/index. */
export function rowLabel({ partition, offset, index, row }: Origin): string {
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

/** All the orders that a run has been given, oldest first. Their topic is never trimmed. */
export class OrderBook {
  private readonly orders: Order[] = []
  private position = 0

  constructor(
    private readonly log: LogReader,
    private readonly run: Run,
  ) {}

  /** Reads those that are new. One call at a time. */
  async refresh(): Promise<readonly Order[]> {
    const { log, run, orders } = this
    for await (const records of recordsOf(log, run, 'orders', { offset: this.position })) {
      for (const record of records) orders.push(orderFormat.decode(valueOf(record)))
      this.position = records[records.length - 1].offset + 1
    }
    return orders
  }
}
