import type { JSX } from 'preact'
import { type State, type WindowPoint, plottedIndexes } from '../view'
import { address, choose } from './address'
import { canAnswer, useAnswer } from './answers'
import { conditionOf, count, dateTime, number } from './format'
import { Loadings } from './loadings'
import { Chart, type ChartProps, Section } from './parts'

const DEGREES = 180 / Math.PI

const pick = ({ at }: WindowPoint): void => choose({ window: new Date(at).toISOString() })

/** The windows over time, and the loadings of the one that is picked, or else of the latest. */
export function Windows({ state: { outline, key: device, windows, loading } }: { state: State }): JSX.Element {
  const [key, version] = [device ?? undefined, `${windows.version}`]
  const { value: points = [] } = useAnswer('windows', { key, version })
  const offered = points.filter(({ at }) => canAnswer('window', { key, at: `${at}` }))
  // Thinning may have removed the very window that was picked, and a report holds the loadings of only some.
  const pickedAt = Date.parse(address.window ?? '')
  const found = offered.findIndex(({ at }) => at >= pickedAt)
  const index = found < 0 ? offered.length - 1 : found
  const point = offered.at(index)
  // A late part changes the point, and so has the window asked for again.
  const answer = useAnswer('window', point ? { key, at: `${point.at}`, version: point.singularValues.join() } : null)
  const empty = windows.count === 0 && (loading ? 'Reading the history…' : 'No window has closed yet.')
  const thinned = points.length < windows.count ? `${count(points.length)} of ${count(windows.count)} windows · ` : ''
  const picker = point && offered.length > 1 && (
    <div class="picker">
      <input
        type="range"
        aria-label="Window"
        aria-valuetext={`The window that ends at ${dateTime(point.at)}`}
        max={offered.length - 1}
        value={index}
        onInput={({ currentTarget }) => pick(offered[currentTarget.valueAsNumber])}
      />
      <label>
        <input
          type="checkbox"
          checked={!address.window}
          onChange={() => (address.window ? choose({ window: undefined }) : pick(point))}
        />{' '}
        Latest
      </label>
    </div>
  )
  return (
    <>
      {outline.windowed && (
        <Section id="history" title="Windows over time" hint={`${thinned}click to choose one`} empty={empty}>
          <History points={points} mark={address.window ? point?.at : undefined} />
        </Section>
      )}
      <Loadings id="window" title="Loadings" {...answer} centred={outline.centred} empty={empty} tools={picker} />
    </>
  )
}

/** Singular values, rank, condition and drift, each against the window's end. */
function History({ points, mark }: { points: readonly WindowPoint[]; mark?: number }): JSX.Element {
  const xs = points.map(({ at }) => at)
  const chart = (props: Omit<ChartProps, 'xs' | 'axis' | 'describe'>, text: (point: WindowPoint) => string) => {
    const describe = (i: number): string => (points[i].failed ? 'failed' : text(points[i]))
    return <Chart {...props} xs={xs} axis="time" mark={mark} describe={describe} onPick={(i) => pick(points[i])} />
  }
  const values = plottedIndexes(Math.max(0, ...points.map(({ columns }) => columns))).map((index, i, { length }) => ({
    name: `σ${index + 1}`,
    colour: `color-mix(in oklch longer hue, var(--accent), var(--last) ${(100 * i) / Math.max(1, length - 1)}%)`,
    ys: points.map(({ singularValues }) => singularValues.at(i) ?? null),
  }))
  const ranks = [{ ys: points.map(({ rank }) => rank) }]
  const conditions = [
    { colour: 'var(--faint)', ys: points.map((point) => point.conditionInRank) },
    { ys: points.map((point) => point.condition) },
  ]
  const drifts = [{ ys: points.map(({ drift }) => drift && drift * DEGREES) }]
  return (
    <div class="split">
      {chart({ title: 'Singular values', scale: 'log', lines: values, height: 250 }, ({ at, singularValues }) => {
        const known = singularValues.filter((value) => value !== null)
        return `${dateTime(at)} · from ${number(known.at(0))} down to ${number(known.at(-1))}`
      })}
      <div class="stack">
        {chart({ title: 'Rank', scale: 'whole', lines: ranks }, ({ rank, columns }) => `${rank} of ${columns}`)}
        {chart({ title: 'Condition number', scale: 'log', lines: conditions }, (point) => {
          const within =
            point.conditionInRank === point.condition ? '' : ` · ${number(point.conditionInRank)} within the rank`
          return conditionOf(point) + within
        })}
        {chart({ title: 'Drift', scale: 'linear', unit: '°', lines: drifts }, ({ drift }) =>
          drift === null ? '–' : `${number(drift * DEGREES)}° from the window before`,
        )}
      </div>
    </div>
  )
}
