// Draws whatever a panel holds.
import type { ComponentChildren, JSX } from 'preact'
import { useLayoutEffect } from 'preact/hooks'
import { DEVICES_LISTED, type Finding, type Level, type Panel, type Table } from '../view'
import { type Address, address, choose, hrefOf, visit } from './address'
import type { Answer } from './answers'
import { Figure, type Plotted } from './figure'

interface SectionProps extends Answer<Panel>, Pick<Plotted, 'mark' | 'onPick'> {
  readonly id: string
  /** Its title, and what it says when it has nothing to show. */
  readonly words: readonly [title: string, empty?: string]
  readonly loading?: boolean
  /** Whether the states in its table may be out of date. */
  readonly stale?: boolean
  /** Controls, beside the title. */
  readonly children?: ComponentChildren
}

export function Section(props: SectionProps): JSX.Element {
  const { id, words, value, failure, loading, stale, children, mark, onPick } = props
  const { hint, findings, loadings, table, facts, plots, notes = [] } = failure ? {} : (value ?? {})
  const hasContent = Boolean(facts ?? (plots?.xs ?? table?.rows ?? findings)?.length)
  const listed = table?.total === undefined ? '' : `${table.rows.length} of ${table.total.toLocaleString('en')} · `
  const whyEmpty = failure ?? (!value || loading ? 'Reading…' : table?.total ? 'No device has such a name.' : words[1])
  const figures = plots?.charts.map((chart) => <Figure key={chart.title} {...{ ...plots, ...chart, mark, onPick }} />)
  return (
    <section id={id}>
      <header class="row">
        <h2>
          {words[0]} <small>{listed + (stale ? 'when last seen: ' : '') + (hint ?? '')}</small>
        </h2>
        {children}
      </header>
      {hasContent ? (
        <div class="content">
          {findings && <Findings findings={findings} />}
          {loadings && <HeatMap {...loadings} />}
          {figures}
          {table && table.rows.length > 0 && <List {...table} stale={stale} />}
          {facts && <dl class="facts row">{Object.entries(facts).map(fact)}</dl>}
        </div>
      ) : (
        <p class="muted">{whyEmpty}</p>
      )}
      <p class="notes muted">{notes.join('\n')}</p>
    </section>
  )
}

const fact = ([name, value]: [string, string | undefined]): JSX.Element => (
  <div>
    <dt class="muted">{name}</dt>
    <dd>{value}</dd>
  </div>
)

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

function List({ stale, ...table }: Table & { stale?: boolean }): JSX.Element {
  // A row that changes its place is taken out of the page for a moment, which costs it the focus.
  const focused = document.activeElement as HTMLElement
  useLayoutEffect(() => focused.closest<HTMLElement>('.list a')?.focus({ preventScroll: true }))
  const cellOf: CellMaker = (text, i, level) =>
    i > 0 ? <td>{text}</td> : <td class={level && 'state'}>{stale ? `Unknown. Was: ${text}` : text}</td>
  const hasMore = table.rows.length < Math.min(table.matching ?? 0, DEVICES_LISTED.most)
  return (
    <div class="list">
      <Grid {...table} cellOf={cellOf} />
      {hasMore && <button onClick={() => choose({ rows: `${4 * table.rows.length}` })}>Show more</button>}
    </div>
  )
}

/** A table, so that it can be searched, copied and read aloud. */
function HeatMap(table: Table): JSX.Element {
  // The more columns there are, the smaller each loading is.
  const largest = Math.max(...table.rows.flatMap(({ cells }) => cells.map((cell) => Math.abs(Number(cell)))))
  const cellOf: CellMaker = (cell) => {
    const value = Number(cell)
    const colour = `var(--${value < 0 ? 'negative' : 'positive'}) ${Math.round((100 * Math.abs(value)) / largest)}%`
    const text = value === 0 ? '0' : value.toFixed(2).replace('-', '−')
    return <td style={{ background: `color-mix(in srgb, ${colour}, var(--page))` }}>{text}</td>
  }
  return (
    <div class="heat-map" tabindex={0} role="region" aria-label="Loadings of each column on each component">
      {table.rows.length > 0 ? <Grid {...table} cellOf={cellOf} /> : <p class="muted">There are no loadings.</p>}
    </div>
  )
}

type CellMaker = (text: string, place: number, level?: Level) => JSX.Element

/** In a table of devices, each row leads to its device's page. */
function Grid({ head, rows, matching, cellOf }: Table & { cellOf: CellMaker }): JSX.Element {
  const titles = head.map((title) => <th scope="col">{title}</th>)
  const body = rows.map(({ key, level, cells }) => (
    <tr key={key} data-level={level}>
      <th scope="row">{matching === undefined ? key : <Link to={{ key }}>{key}</Link>}</th>
      {cells.map((text, i) => cellOf(text, i, level))}
    </tr>
  ))
  return (
    <table>
      <thead class="muted">
        <tr>{titles}</tr>
      </thead>
      <tbody>{body}</tbody>
    </table>
  )
}
