// What a run has published of its devices. A run without --by has one, whose key is empty.
import { count, listed } from '../cli/format'
import type { Published } from '../runs/published'
import type { LogRecord } from '../serde/records/log-record'
import type { DeadLetter } from '../serde/records/published'
import type { WholeResult } from '../sinks/merged-counts'
import type { Pipeline } from './pipeline'
import { Rejects, isOfSample } from './rejects'
import { BaselineHistory, SensorHistory } from './score-history'
import { SharedRead } from './shared-read'
import { Tail, type Source } from './tail'
import { WindowHistory } from './window-history'

/** How far back a channel is read. Where other devices' records are passed over undecoded, much more is quick. */
const BACKLOG_MIB = { decoded: 64, filtered: 512 }
/** Room for devices that were turned away, or have given up their places. */
const SPARE_PLACES = 10_000
/** As many as it takes for a silence to become an incident. */
const INTERVALS_EXCUSED = 10

type Written = Pick<LogRecord, 'offset' | 'timeMs'>

/** Records come in any order, so each of the latest says how new it is. */
export class Device {
  /** When its newest record was written. */
  heardMs = -Infinity
  rowMs = NaN
  intervalMs = Infinity
  lateRows = 0
  readonly rejects = new Rejects()
  readonly windows = { count: 0, failed: 0 }
  result?: { offset: number; endMs: number | null; size: string; trouble: string | null }
  scored?: { offset: number; timeMs: number; score: number | null }

  /** Keeping every device's history would take too much memory. */
  constructor(readonly history?: { windows: WindowHistory; scores: SensorHistory | BaselineHistory }) {}

  /** A device that reports seldom is given longer. */
  stoppedBefore(timeMs: number): boolean {
    return this.heardMs + (this.intervalMs < Infinity ? INTERVALS_EXCUSED * this.intervalMs : 0) < timeMs
  }
}

/** Reads the latest word of every device, or the histories of a few, in one pass. */
export class Devices {
  /** When there are too many, those that were heard from longest ago go. */
  byKey = new Map<string, Device>()
  /** The rejects and the counts of windows of them all. */
  readonly together = new Device()
  readonly results
  readonly scores
  readonly tails
  private readonly letters
  private readonly matrix
  /** To be refreshed once the tails have been read. */
  readonly merging = new SharedRead(async () => {
    for (const { history } of this.byKey.values()) await history?.windows.merge(!this.results.skipped)
  })

  constructor(
    private readonly source: Source,
    private readonly followed?: readonly string[],
  ) {
    const [{ outline }, { fleet, baseline }, { decoded, filtered }] = [source, source.run.settings, BACKLOG_MIB]
    const matrix = (this.matrix = baseline && !fleet ? new BaselineHistory({ ...outline, ...baseline }) : null)
    for (const key of followed ?? []) {
      const history = { windows: new WindowHistory(source), scores: matrix ?? new SensorHistory(outline.axis) }
      this.byKey.set(key, new Device(history))
    }
    const keys = followed && outline.by !== null ? new Set(followed) : undefined
    this.results = new Tail(source, 'results', this.addResult, followed ? filtered : decoded, keys)
    this.scores = new Tail(source, 'scores', this.addScores, keys ? filtered : decoded, keys)
    this.letters = new Tail(source, 'dead-letters', this.addLetter, decoded)
    const alarms = matrix ? [new Tail(source, 'alarms', (record) => matrix.add(record, 'alarms'), decoded)] : []
    this.tails = [this.results, this.scores, this.letters, new Tail(source, 'late', this.addLate, decoded), ...alarms]
  }

  /** The job's totals count every dead letter as rejected. These tell the rows from the samples. */
  withRejects(pipeline: Pipeline): Pipeline {
    const [{ totals }, { rows, samples }] = [pipeline, this.together.rejects]
    const rejected = samples > 0 && !this.letters.skipped ? rows : Math.max(rows, totals.rejected - samples)
    return { ...pipeline, totals: { ...totals, rejected }, badSamples: samples }
  }

  readonly addResult = (result: WholeResult, { offset, timeMs }: Written): void => {
    const { end, rows, columns, error, analysis } = result
    const { key = '', absent = [] } = 'key' in result ? result : {}
    const device = this.heardFrom(key, timeMs)
    for (const { windows } of [device, this.together]) {
      windows.count++
      windows.failed += Number(error !== null)
    }
    device.history?.windows.add(result, offset)
    if (offset < (device.result?.offset ?? 0)) return
    const trouble = error !== null ? 'Its window failed' : absent.length > 0 ? `No values of ${listed(absent)}` : null
    const size = `${count(rows)}×${columns.length}, rank ${analysis?.rank ?? '–'}`
    device.result = { offset, endMs: end, size, trouble }
  }

  readonly addScores = (record: Published<'scores'>, { offset, timeMs }: Written): void => {
    if (!('sensors' in record)) return this.matrix?.add(record)
    const device = this.heardFrom(record.key, timeMs)
    if (device.history?.scores instanceof SensorHistory) device.history.scores.add(record)
    for (const { timeMs, score, top } of record.scores.slice(-2)) {
      device.intervalMs = Math.min(device.intervalMs, Math.abs(timeMs - device.rowMs) || Infinity)
      device.rowMs = timeMs
      // A model that is learning anew gives a score of 0, and blames no sensor.
      const isLearning = score === 0 && top.length === 0
      if (offset >= (device.scored?.offset ?? 0)) device.scored = { offset, timeMs, score: isLearning ? null : score }
    }
  }

  readonly addLetter = (letter: DeadLetter, { timeMs }: Written): void => {
    const ofSample = isOfSample(letter, this.source.run.settings)
    this.together.rejects.add(letter, timeMs, ofSample)
    const key = this.source.outline.by === null ? '' : letter.key?.toString()
    if (key !== undefined) this.heardFrom(key, timeMs).rejects.add(letter, timeMs, ofSample)
  }

  private readonly addLate = ({ parts }: Published<'late'>, { timeMs }: Written): void => {
    for (const part of parts) {
      const device = this.heardFrom(part.key, timeMs)
      device.lateRows += part.summary?.rows ?? 0
      device.history?.windows.addLate(part)
    }
  }

  /** Where only some are followed, any other is forgotten at once. */
  private heardFrom(key: string, writtenMs: number): Device {
    const limit = (this.source.run.settings.fleet?.maxDevices ?? 0) + SPARE_PLACES
    if (this.byKey.size >= limit + SPARE_PLACES)
      this.byKey = new Map([...this.byKey].sort(([, a], [, b]) => b.heardMs - a.heardMs).slice(0, limit))
    const device = this.byKey.get(key) ?? new Device()
    if (!this.followed) this.byKey.set(key, device)
    device.heardMs = Math.max(device.heardMs, writtenMs)
    return device
  }
}
