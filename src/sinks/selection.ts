// Which of a run's windows a reader wants, and where in the log to look for them.
import { type LogReader, readableOf } from '../log/log'
import { type Reading, batchesOf, decode, recordsOf } from '../runs/published'
import type { Run } from '../runs/run'
import { valueOf } from '../serde/records/log-record'
import { type Span, isWithin } from '../support/span'
import { Names } from './names'

/** A single matrix's has no key. */
export interface WindowName {
  readonly key?: string
  readonly window: number
}

export interface Selection extends Pick<Reading, 'offset' | 'follow' | 'consume'> {
  /** Where each partition of Q, and the late parts, ended when the results did at `offset`. */
  readonly from?: readonly number[]
  /** An earlier window is given if it has gained a part since. */
  readonly lateOffset?: number
  /** The one device to give. */
  readonly key?: string
  /** Only the windows that start in it. */
  readonly span?: Span
}

export interface LateWindows {
  /** Never false for a selected window with late parts, and seldom true for another. */
  mayInclude(name: WindowName): boolean
  /** Whether a part lies beyond the `lateOffset`. Its window's result and Q may then lie anywhere. */
  readonly haveNews: boolean
}

const FILTER_BITS = 1 << 23

export function isSelected({ key = '', window }: WindowName, selection: Selection): boolean {
  return key === (selection.key ?? key) && isWithin(window, selection.span)
}

/** Null if the selection has no late part. */
export async function findLateWindows(log: LogReader, run: Run, selection: Selection): Promise<LateWindows | null> {
  const [bits, keys] = [new Uint8Array(FILTER_BITS / 8), new Names()]
  const bitOf = ({ key = '', window }: WindowName): number =>
    (Math.imul(window % 0x7fffffff, 0x9e3779b1) + Math.imul(keys.idOf(key), 0x85ebca6b)) >>> 9
  const isSet = (bit: number): boolean => (bits[bit >> 3] & (1 << (bit & 7))) !== 0
  let lastOffset = -1
  for await (const batch of batchesOf(log, run, 'late')) {
    for (const { value, offset } of batch) {
      for (const bit of value.parts.filter((part) => isSelected(part, selection)).map(bitOf)) {
        bits[bit >> 3] |= 1 << (bit & 7)
        lastOffset = offset
      }
    }
  }
  const mayInclude = (name: WindowName): boolean => isSelected(name, selection) && isSet(bitOf(name))
  return lastOffset < 0 ? null : { mayInclude, haveNews: lastOffset >= (selection.lateOffset ?? 0) }
}

/** A single matrix's results are in order, as a fleet's need not be, so only those of the span are read. */
export async function placeOfResults(log: LogReader, run: Run, { offset, span, follow }: Selection): Promise<Reading> {
  async function seek(window: number | undefined): Promise<number | undefined> {
    if (window === undefined || run.settings.fleet) return undefined
    let { start, stableEnd: end } = await readableOf(log, run.at({ channel: 'results', partition: 0 }))
    while (start < end) {
      const middle = Math.floor((start + end) / 2)
      const next = (await recordsOf(log, run, 'results', { offset: middle }).next()).value?.[0]
      if (next && decode(run, 'results', valueOf(next)).window < window) start = (next.lastOffset ?? next.offset) + 1
      else end = middle
    }
    return start
  }
  return { offset: offset ?? (await seek(span?.from)), end: await seek(span?.to), follow, transient: true }
}
