// The pieces that the views are made of.
import type { ComponentChildren, JSX } from 'preact'
import { useLayoutEffect, useRef, useState } from 'preact/hooks'
import type uPlot from 'uplot'
import type { Count, Finding } from '../view'
import { type Address, address, hrefOf, visit } from './address'
import { count } from './format'
import { type Plotted, createPlot, dataOf } from './plot'

interface SectionProps {
  readonly id: string
  readonly title: string
  readonly hint?: string
  /** Shown in place of the children, if there is nothing to show. */
  readonly empty?: string | false
  readonly tools?: ComponentChildren
  readonly children: ComponentChildren
}

export function Section({ id, title, hint, empty, tools, children }: SectionProps): JSX.Element {
  return (
    <section id={id}>
      <div class="heading">
        <h2>
          {title} <small>{hint}</small>
        </h2>
        {tools}
      </div>
      {empty ? <p class="muted">{empty}</p> : children}
    </section>
  )
}

export function Link({ to, children }: { to: Address; children: ComponentChildren }): JSX.Element {
  const change = { window: undefined, ...to }
  const follow = (event: MouseEvent): void => {
    if (event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return
    event.preventDefault()
    visit(change)
  }
  return (
    <a href={hrefOf(change)} onClick={follow}>
      {children}
    </a>
  )
}

export function Findings({ findings }: { findings: readonly Finding[] }): JSX.Element {
  const items = findings.map(({ level, text, key }) => (
    <li class="state" data-level={level}>
      {key && key !== address.key ? <Link to={{ key }}>{text}</Link> : text}
    </li>
  ))
  return <ul class="findings">{items}</ul>
}

/** A fact without a value is left out. */
export function Facts(facts: Record<string, string | number | false>): JSX.Element {
  const items = Object.entries(facts).map(
    ([name, value]) =>
      value !== false && (
        <div>
          <dt>{name}</dt>
          <dd>{typeof value === 'number' ? count(value) : value}</dd>
        </div>
      ),
  )
  return <dl class="facts">{items}</dl>
}

/** The largest comes first. */
export function Bars({ counts }: { counts: readonly Count[] }): JSX.Element {
  const items = counts.map((one) => (
    <li>
      <span>{one.name}</span>
      <span class="bar" style={{ width: `${(100 * one.count) / counts[0].count}%` }} />
      <span class="amount">{count(one.count)}</span>
      <small>{one.note}</small>
    </li>
  ))
  return <ul class="bars">{items}</ul>
}

export interface ChartProps extends Plotted {
  readonly title: string
  readonly height?: number
  /** The point under the pointer, or else the last one, in words. */
  readonly describe: (index: number) => string
}

export function Chart(props: ChartProps): JSX.Element {
  const { title, height = 72, xs, lines, describe } = props
  const [pointed = Infinity, setPointed] = useState<number>()
  const [box, plot, latest] = [useRef<HTMLDivElement>(null), useRef<uPlot>(null), useRef(props)]
  latest.current = props
  useLayoutEffect(() => {
    const element = box.current as HTMLElement
    const made = (plot.current = createPlot(element, () => latest.current, setPointed))
    const resizing = new ResizeObserver(() => made.setSize({ width: element.clientWidth, height }))
    resizing.observe(element)
    return () => {
      resizing.disconnect()
      made.destroy()
    }
  }, [lines.length])
  useLayoutEffect(() => plot.current?.setData(dataOf(props)), [props])
  return (
    <figure>
      <figcaption>
        {title} <small>{xs.length > 0 && describe(Math.min(pointed, xs.length - 1))}</small>
      </figcaption>
      <div ref={box} style={{ height: `${height}px` }} role="img" aria-label={title} />
      <ul class="key">{lines.map(({ name, colour }) => name && <li style={{ '--colour': colour }}>{name}</li>)}</ul>
    </figure>
  )
}
