// Which of a run's windows a reader wants, and where in the log to look for them.
import type { Services } from '../drivers/services'
import type { Kernels } from '../kernels/kernels'
import { type LogReader, readableOf } from '../log/log'
import { type Reading, batchesOf, decode, recordsOf } from '../runs/published'
import type { Run } from '../runs/run'
import { valueOf } from '../serde/records/log-record'
import { Dictionary } from '../serde/records/routed'
import { type Span, isWithin } from '../support/span'
import type { WholeWindow } from './merged-window'

/** A single matrix's has no key. */
export type WindowName = { readonly key?: string; readonly window: number }

export interface Selection extends Pick<Reading, 'offset' | 'follow' | 'consume'>, Partial<Pick<Services, 'registry'>> {
  readonly log: LogReader
  readonly run: Run
  /** Where each partition of Q ended when the results did at `offset`. */
  readonly from?: readonly number[]
  /** Where the late parts did. An earlier window is given if it has gained a part since. */
  readonly lateOffset?: number
  /** The one device to give. */
  readonly key?: string
  /** Only the windows that start in it. */
  readonly span?: Span
  /** The kernels to verify with, or null not to. They merge late parts too. */
  readonly verifyWith?: Kernels | null
}

export interface LateWindows {
  /** Never false for a selected window with late parts, and seldom true for another. */
  readonly mayInclude: (name: WindowName) => boolean
  /** If a part lies beyond the `lateOffset`, its window's result and Q may lie anywhere, so all this is to be read. */
  readonly earlier?: Selection
}

const HASH_BITS = 23

export function isSelected({ key = '', window }: WindowName, selection: Selection): boolean {
  return key === (selection.key ?? key) && isWithin(window, selection.span)
}

/** Null if the selection has no late part. */
export async function findLateWindows(selection: Selection): Promise<LateWindows | null> {
  const { log, run, registry, span, lateOffset = 0 } = selection
  const [isLate, keys] = [new Uint8Array(1 << HASH_BITS), new Dictionary()]
  const hashOf = ({ key = '', window }: WindowName): number =>
    (Math.imul(window % 0x7fffffff, 0x9e3779b1) + Math.imul(keys.placeOf(key), 0x85ebca6b)) >>> (32 - HASH_BITS)
  let lastOffset = -1
  for await (const batch of batchesOf(log, run, 'late')) {
    for (const { value, offset } of batch) {
      const parts = value.parts.filter((part) => isSelected(part, selection))
      for (const part of parts) isLate[hashOf(part)] = 1
      if (parts.length > 0) lastOffset = offset
    }
  }
  const mayInclude = (name: WindowName): boolean => isSelected(name, selection) && isLate[hashOf(name)] === 1
  const earlier = lastOffset >= lateOffset ? { log, run, registry, span } : undefined
  return lastOffset < 0 ? null : { mayInclude, earlier }
}

/** A single matrix's results are in order, as a fleet's need not be, so only those of the span are read. */
export async function placeOfResults({ log, run, offset, span, follow }: Selection): Promise<Reading> {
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

/** In the order of the results, without their late parts. */
export async function* publishedWindows(selection: Selection): AsyncGenerator<WholeWindow[]> {
  for await (const batch of batchesOf(selection.log, selection.run, 'results', await placeOfResults(selection)))
    yield batch.flatMap(({ value }) => (isSelected(value, selection) ? { published: value, result: value } : []))
}
