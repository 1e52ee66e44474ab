import type { JSX } from 'preact'
import { useLayoutEffect, useRef, useState } from 'preact/hooks'
import type uPlot from 'uplot'
import { dateTime, number, reading } from '../format'
import { type Plotted, colourOf, createPlot, dataOf } from './plot'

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
