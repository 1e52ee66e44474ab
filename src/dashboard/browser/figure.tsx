// A chart, drawn by uPlot. Its set-up reads the chart's latest properties, so that a plot outlasts changes to them.
import type { JSX } from 'preact'
import { useLayoutEffect, useRef, useState } from 'preact/hooks'
import uPlot from 'uplot'
import { dateTime, number, reading } from '../format'
import type { Chart, Line, Plots } from '../view'
import { chooseSpan, chosenSpan } from './address'

export interface Plotted extends Plots, Chart {
  /** Where to draw an upright line. */
  readonly mark?: number
  readonly onPick?: (x: number) => void
}

const FEW_POINTS = 30
const LEAST_PIXELS = { shade: 3, drag: 6 }
const WHOLE_STEPS = Array.from({ length: 36 }, (_, i) => [1, 2, 5][i % 3] * 10 ** Math.floor(i / 3))
const probe = document.head.appendChild(document.createElement('meta'))

/** A canvas cannot read the style sheet's variables by itself. */
const paint = (colour: string) => (): string => {
  probe.style.color = colour
  return getComputedStyle(probe).color
}

/** A chart, and the values of the point under the pointer, or else of the last one. */
export function Figure(props: Plotted): JSX.Element {
  const { title, axis, scale, unit = '', xs, lines } = props
  const [pointed = Infinity, setPointed] = useState<number>()
  const [box, plot, latest] = [useRef<HTMLDivElement>(null), useRef<uPlot>(null), useRef(props)]
  latest.current = props
  useLayoutEffect(() => {
    const made = (plot.current = createPlot(box.current as HTMLElement, () => latest.current, setPointed))
    return () => made.destroy()
  }, [lines.length])
  useLayoutEffect(() => plot.current?.setData(dataOf(props)), [props])
  const i = Math.min(pointed, xs.length - 1)
  const values = lines.map(({ name, ys }, k) => (
    <li style={{ '--colour': colourOf(lines, k) }}>
      {name} {(scale === 'fitted' ? reading : number)(ys[i]) + (ys[i] === null ? '' : unit)}
    </li>
  ))
  return (
    <figure>
      <figcaption class="row">
        {title} <small>{axis === 'time' ? dateTime(xs[i]) : `${axis} ${xs[i]?.toLocaleString('en')}`}</small>
      </figcaption>
      <div ref={box} role="img" aria-label={title} />
      <ul class="key row muted">{values}</ul>
    </figure>
  )
}

function createPlot(box: HTMLElement, latest: () => Plotted, onPoint: (index?: number) => void): uPlot {
  const { axis, scale, unit = '', lines } = latest()
  const time = axis === 'time'
  const rule = { stroke: paint('var(--rule)'), width: 1 }
  const style = { font: '11px system-ui, sans-serif', stroke: paint('var(--muted)'), ticks: { show: false }, gap: 6 }
  const power = (tick: number): string => (Math.abs(tick) > 3 ? `1e${tick}` : number(10 ** tick))
  const label = { log: power, fitted: reading, whole: number, linear: number }[scale]
  const xAxis: uPlot.Axis = time
    ? { space: 72, values: (_plot, ticks, _axis, _space, step) => ticks.map((tick) => tickTime(tick, step)) }
    : { space: 50, incrs: WHOLE_STEPS, values: (_, ticks) => ticks.map((tick) => tick.toLocaleString('en')) }
  const yAxis = scale === 'fitted' ? { size: 64, space: 28 } : scale === 'linear' ? {} : { incrs: WHOLE_STEPS }
  const size = () => ({ width: box.clientWidth, height: box.clientHeight })
  const resizing = new ResizeObserver(() => plot.setSize(size()))
  const options: uPlot.Options = {
    ...size(),
    ms: 1,
    tzDate: (timeMs) => uPlot.tzDate(new Date(timeMs), 'Etc/UTC'),
    padding: [8, 24, 0, 0],
    legend: { show: false },
    cursor: { y: false, points: { show: false }, bind: { mousedown: () => null, dblclick: () => null } },
    scales: { x: { time, range: () => xRange(latest()) }, y: { range: (_, min, max) => yRange(scale, min, max) } },
    axes: [
      { ...style, size: 22, grid: { show: false }, border: { show: true, ...rule }, ...xAxis },
      { ...style, size: 52, space: 18, grid: rule, values: (_, ys) => ys.map((y) => label(y) + unit), ...yAxis },
    ],
    series: [{}, ...lines.map(({ look }, k) => seriesOf(paint(colourOf(lines, k)), look))],
    hooks: {
      setCursor: [({ cursor }) => onPoint(cursor.idx ?? undefined)],
      drawClear: [(plot) => shade(plot, latest())],
      destroy: [() => resizing.disconnect()],
    },
  }
  const plot = new uPlot(options, dataOf(latest()), box)
  resizing.observe(box)
  if (axis !== 'index') watchGestures(plot, latest)
  return plot
}

/** A log chart plots exponents on a linear scale, since uPlot's own log scale cannot span all doubles. */
function dataOf({ xs, lines, scale }: Plotted): uPlot.AlignedData {
  return [[...xs], ...lines.map(({ ys }) => ys.map((y) => (scale !== 'log' ? y : y ? Math.log10(y) : null)))]
}

/** As much of a time as tells one tick from the next. */
function tickTime(timeMs: number, stepMs: number): string {
  const [date, time] = new Date(timeMs).toISOString().split('T')
  if (stepMs >= 86_400_000) return date
  if (stepMs < 60_000) return stepMs < 1000 ? time.slice(3, 12) : time.slice(0, 8)
  return time.startsWith('00:00') ? date.slice(-5) : time.slice(0, 5)
}

function xRange({ xs, axis }: Plotted): uPlot.Range.MinMax {
  const [from, to] = axis === 'index' ? [NaN, NaN] : chosenSpan(axis === 'time')
  const [min, max] = [isNaN(from) ? (xs.at(0) ?? 0) : from, isNaN(to) ? (xs.at(-1) ?? 0) : to]
  const margin = axis === 'time' ? 1000 : 1
  return min < max ? [min, max] : [min - margin, min + margin]
}

function yRange(scale: Plotted['scale'], min: number | null, max: number | null): uPlot.Range.MinMax {
  if (min === null || max === null) return [0, 1]
  if (scale === 'linear') return [0, 1.1 * max || 1]
  const margin = 0.08 * (max - min || Math.abs(max) || 1)
  if (scale === 'fitted') return [min - margin, max + margin]
  if (scale === 'whole') return [Math.max(0, min - 1), Math.max(1, max)]
  return [Math.min(Math.floor(min), Math.ceil(max) - 1), Math.ceil(max)]
}

/** Lines that have no look of their own share a range of hues. */
function colourOf(lines: readonly Line[], k: number): string {
  const [{ look }, plain] = [lines[k], lines.filter(({ look }) => look === undefined)]
  const share = (100 * plain.indexOf(lines[k])) / Math.max(1, plain.length - 1)
  if (look === undefined) return `color-mix(in oklch longer hue, var(--accent), var(--last) ${share}%)`
  return `var(--${look === 'limit' || look === 'dots' ? 'alarm' : look})`
}

function seriesOf(stroke: () => string, look: Line['look']): uPlot.Series {
  const points = { size: 4, width: 0, fill: stroke }
  if (look === 'dots') return { stroke, paths: () => null, points: { ...points, size: 3, show: true } }
  if (look === 'limit') return { stroke, width: 1.5, dash: [6, 4], points: { show: false } }
  // Of many points, only those with a gap on both sides, which no line would show.
  const filter: uPlot.Series.Points.Filter = ({ data, data: [xs] }, series) => {
    const has = (i: number): boolean => data[series][i] != null
    return [...xs.keys()].filter((i) => has(i) && (xs.length <= FEW_POINTS || !(has(i - 1) || has(i + 1))))
  }
  return { stroke, width: 1.5, points: { ...points, show: false, filter } }
}

function shade(plot: uPlot, { shaded = [], mark }: Plotted): void {
  const { ctx, bbox } = plot
  const right = bbox.left + bbox.width
  const fill = (colour: string, { from, to }: (typeof shaded)[number]): void => {
    const [start, end] = [plot.valToPos(from, 'x', true), to === null ? Infinity : plot.valToPos(to, 'x', true)]
    if (end < bbox.left || (start > right + 1 && (to !== null || chosenSpan(true).some(isFinite)))) return
    // One that began with the last row, as a silence does, still shows.
    const left = Math.max(bbox.left, Math.min(start, right - LEAST_PIXELS.shade))
    ctx.fillStyle = paint(colour)()
    ctx.fillRect(left, bbox.top, Math.max(LEAST_PIXELS.shade, Math.min(end, right) - left), bbox.height)
  }
  ctx.save()
  for (const span of shaded) fill('var(--shade)', span)
  if (mark !== undefined) fill('var(--muted)', { from: mark, to: mark })
  ctx.restore()
}

/** A click or a tap picks a point. A drag zooms to what it crosses, and a pinch stretches what lies between the fingers. */
function watchGestures(plot: uPlot, latest: () => Plotted): void {
  const { over } = plot
  const time = latest().axis === 'time'
  const pointers = new Map<number, { began: number; now: number }>()
  const valueAt = (x: number): number => plot.posToVal(x, 'x')
  const select = (left: number, width: number): void =>
    plot.setSelect({ left, width, top: 0, height: over.clientHeight })
  const clear = (): void => {
    pointers.clear()
    select(0, 0)
  }
  over.onpointerdown = ({ pointerId, offsetX, button }) => {
    if (button !== 0) return
    pointers.set(pointerId, { began: offsetX, now: offsetX })
    over.setPointerCapture(pointerId)
  }
  over.onpointermove = ({ pointerId, offsetX }) => {
    const pointer = pointers.get(pointerId)
    if (pointer) pointer.now = offsetX
    if (pointer && pointers.size === 1) select(Math.min(pointer.began, offsetX), Math.abs(offsetX - pointer.began))
  }
  over.onpointerup = () => {
    const [a, b] = [0, 1].map((i) => [...pointers.values()].at(i))
    clear()
    if (!a) return
    const stretch = b ? Math.abs(b.began - a.began) / Math.max(1, Math.abs(b.now - a.now)) : 1
    const ends = b ? [0, over.clientWidth].map((x) => a.began + (x - a.now) * stretch) : [a.began, a.now]
    if (b || Math.abs(a.now - a.began) >= LEAST_PIXELS.drag) chooseSpan(ends.sort((x, y) => x - y).map(valueAt), time)
    else latest().onPick?.(latest().xs[plot.posToIdx(a.now)])
  }
  over.onpointercancel = clear
  over.ondblclick = () => chooseSpan([], time)
}
