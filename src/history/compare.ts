import { sum } from '../analysis/dense'
import { type Blame, distanceFrom } from '../analysis/distance'
import { median } from '../analysis/series'
import type { Kernels } from '../kernels/kernels'
import { compareKeys } from '../runs/published'
import { refuse } from '../support/errors'
import { excerpts } from '../support/text'
import { type Pile, mergePiles } from '../topology/history/piles'
import { type HistorySource, gather } from './gather'
import { lostDigitsWarning } from './query'
import { type Question, chooseColumns } from './question'

/** A device is far at this many times the usual distance. */
const FAR = 1.5
const MOST_PASSES = 6

/** One device, as `tsqr compare --json` prints it. */
export interface Comparison {
  /** Empty for a single matrix. */
  key: string
  rows: number
  /** About 1 for a device that is like the reference. */
  distance: number
  /** The most to blame first. */
  sensors: string[]
  /** How it differs, in words. */
  description: string
}

type Measured = Awaited<ReturnType<typeof distanceFrom>>

/** The farthest device first. */
export async function compareRun(source: HistorySource, question: Question): Promise<Comparison[]> {
  const { kernels, onWarning = () => {} } = source
  const { from, to } = question.past ?? {}
  const byDevice = { ...question, per: undefined, eachKey: true }
  const now = await gather(source, byDevice)
  const then = question.past ? await gather(source, { ...byDevice, from, to }) : null
  const choice = chooseColumns([...now.groups, ...(then?.groups ?? [])], question)
  const all = now.groups.flatMap(({ piles }) => piles)
  const [shared, pasts] = [choice.of(all), new Map(then?.groups.map(({ key, piles }) => [key, piles]))]

  const devices: { key: string; pile: Pile; past: Pile | null }[] = []
  for (const { key, piles } of now.groups.toSorted((a, b) => compareKeys(a.key, b.key))) {
    const earlier = pasts.get(key) ?? []
    const columns = then ? choice.of([...piles, ...earlier]) : shared
    const [pile, past] = [await mergePiles(piles, columns, kernels), await mergePiles(earlier, columns, kernels)]
    if (pile && (!then || (past && past.rows > 1))) devices.push({ key, pile, past })
  }
  const compared = new Set(devices.map(({ key }) => key))
  const leftOut = excerpts(now.groups.map(({ key }) => key).filter((key) => !compared.has(key)))
  const lack = then ? 'rows with the same columns in both spans' : `rows with the columns ${excerpts(shared)}`
  refuse(then && devices.length === 0, `No device has ${lack}. Try other spans, or --columns.`)
  refuse(
    !then && devices.length < 2,
    `It takes two devices that have ${lack}, and there ${devices.length === 1 ? 'is one' : 'are none'}. To compare one with its own past, give --with-from and --with-to.`,
  )
  const skipped = sum(all.map(({ rows }) => rows)) - sum(devices.map(({ pile }) => pile.rows))
  if (leftOut) onWarning(`Left out, for want of ${lack}: ${leftOut}.`)
  else if (skipped > 0) onWarning(`${skipped} rows are skipped, since their windows lack one of the columns.`)
  if (!now.centred || then?.centred === false) lostDigitsWarning(devices[0].pile).forEach((text) => onWarning(text))

  const piles = devices.map(({ pile }) => pile)
  const measured = then ? [] : await amongPeers(piles, source)
  for (const { pile, past } of devices) if (past) measured.push(await distanceFrom(past, pile, kernels))
  const lines = devices.map(({ key, pile: { rows, columns } }, i): Comparison => {
    const [{ distance }, blamed] = [measured[i], measured[i].blame()]
    const sensors = blamed.map(({ column }) => columns[column])
    const remarks = blamed.flatMap((blame, k) => (blame.error < FAR ? [] : `${sensors[k]} ${describe(blame)}`))
    return { key, rows, distance, sensors, description: remarks.join('; ') || 'nothing stands out' }
  })
  return lines.sort((a, b) => b.distance - a.distance)
}

/**
 * Each device against all the others that are not far. Wild devices that are alike would vouch for each other, so the
 * second pass trusts only the nearer half, and later ones take back those that are near it.
 */
async function amongPeers(piles: readonly Pile[], { kernels, signal }: HistorySource): Promise<Measured[]> {
  const mostLeftOut = Math.min(piles.length >> 1, piles.length - 2)
  let leftOut: number[] = []
  for (let pass = 1; ; pass++) {
    signal?.throwIfAborted()
    const measured = await againstOthers(piles, new Set(leftOut), kernels)
    const distances = measured.map(({ distance }) => distance)
    const limit = pass === 1 ? 0 : FAR * Math.max(1, median(distances))
    const farthest = [...piles.keys()].sort((a, b) => distances[b] - distances[a]).slice(0, mostLeftOut)
    const far = farthest.filter((i) => distances[i] > limit).sort((a, b) => a - b)
    if (pass === MOST_PASSES || (pass !== 2 && far.join() === leftOut.join())) return measured
    leftOut = far
  }
}

/** Merges what comes before a device with what comes after it, so the work grows only with the number of devices. */
async function againstOthers(piles: readonly Pile[], leftOut: Set<number>, kernels: Kernels): Promise<Measured[]> {
  const join = (a: Pile | null, b: Pile | null) => mergePiles([a ?? [], b ?? []].flat(), piles[0].columns, kernels)
  const trusted = piles.map((pile, i) => (leftOut.has(i) ? null : pile))
  const after = piles.map((): Pile | null => null)
  for (let i = piles.length - 1; i > 0; i--) after[i - 1] = await join(trusted[i], after[i])
  const measured: Measured[] = []
  let before: Pile | null = null
  for (const [i, pile] of piles.entries()) {
    measured.push(await distanceFrom((await join(before, after[i])) ?? pile, pile, kernels))
    before = await join(before, trusted[i])
  }
  return measured
}

function describe({ error, mean, spread, usualMean, usualSpread }: Blame): string {
  const figure = (value: number, digits = 2): number => Number(value.toPrecision(digits))
  const [shift, ratio] = [(mean - usualMean) / usualSpread, spread / usualSpread]
  // Enough to show the two means apart.
  const digits = Math.min(15, Math.max(5, 2 + Math.ceil(Math.log10(Math.abs(mean / (mean - usualMean)) || 1))))
  const [is, usual] = [figure(mean, digits), figure(usualMean, digits)]
  if (usualSpread === 0) return `${spread === 0 ? `is ${is}` : 'moves'}, where it is otherwise always ${usual}`
  if (spread === 0) return `is stuck at ${is}`
  if (Math.abs(shift) >= Math.max(1, ratio / 2))
    return `is ${figure(Math.abs(shift))}σ ${shift > 0 ? 'high' : 'low'} (${is} against ${usual})`
  if (ratio >= FAR) return `varies ${figure(ratio)} times as much`
  return `does not follow the other sensors (${figure(error)} times the usual error)`
}
