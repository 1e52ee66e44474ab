// Draws whatever a panel holds.
import type { ComponentChildren, JSX } from 'preact'
import { useLayoutEffect } from 'preact/hooks'
import { DEVICES_LISTED, type Finding, type Panel, type Table } from '../view'
import { type Address, address, choose, hrefOf, visit } from './address'
import type { Answer } from './answers'
import { Figure } from './figure'
import type { Plotted } from './plot'

/** Each one's title, and what it says when it has nothing to show. */
const SECTIONS = {
  devices: ['Devices', 'No device has a result yet.'],
  compare: ['The least like their peers first', ''],
  scores: ['Rows against what is normal', 'No row has been scored yet.'],
  peers: ['Against its peers', 'It is not among those compared.'],
  incidents: ['Incidents', 'There has been no incident.'],
  history: ['Windows over time', 'No window has closed yet.'],
  window: ['Loadings', 'No window has closed yet.'],
  span: ['Principal components of the span', ''],
  rejects: ['Dead letters', 'No row has been rejected.'],
  pipeline: ['Pipeline', ''],
}

interface SectionProps extends Answer<Panel>, Pick<Plotted, 'mark' | 'onPick'> {
  readonly id: keyof typeof SECTIONS
  readonly loading?: boolean
  /** Whether the states in its table may be out of date. */
  readonly stale?: boolean
  /** Controls, beside the title. */
  readonly children?: ComponentChildren
}

export function Section({ id, value, failure, loading, stale, children, mark, onPick }: SectionProps): JSX.Element {
  const [title, empty] = SECTIONS[id]
  const { hint, findings, loadings, table, facts, plots, notes = [] } = failure ? {} : (value ?? {})
  const hasContent = Boolean(facts ?? (plots?.xs ?? table?.rows ?? findings)?.length)
  const listed = table?.total === undefined ? '' : `${table.rows.length} of ${table.total.toLocaleString('en')} · `
  return (
    <section id={id}>
      <div class="heading">
        <h2>
          {title} <small>{listed + (stale ? 'when last seen: ' : '') + (hint ?? '')}</small>
        </h2>
        {children}
      </div>
      {hasContent ? (
        <div class="content">
          {findings && <Findings findings={findings} />}
          {loadings && <HeatMap {...loadings} />}
          {plots?.charts.map((chart) => (
            <Figure key={chart.title} {...{ ...plots, ...chart, mark, onPick }} />
          ))}
          {table && table.rows.length > 0 && <List {...table} stale={stale} />}
          {facts && <Facts facts={facts} />}
        </div>
      ) : (
        <p class="muted">
          {failure ?? (!value || loading ? 'Reading…' : table?.total ? 'No device has such a name.' : empty)}
        </p>
      )}
      <p class="notes">{notes.join('\n')}</p>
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

function Facts({ facts }: { facts: NonNullable<Panel['facts']> }): JSX.Element {
  const items = Object.entries(facts).map(([name, value]) => (
    <div>
      <dt>{name}</dt>
      <dd>{value}</dd>
    </div>
  ))
  return <dl class="facts">{items}</dl>
}

/** In a table of devices, each row leads to its device's page. */
function List({ head, rows, matching, stale }: Table & { stale?: boolean }): JSX.Element {
  // A row that changes its place is taken out of the page for a moment, which costs it the focus.
  const focused = document.activeElement as HTMLElement
  useLayoutEffect(() => focused.closest<HTMLElement>('.list a')?.focus({ preventScroll: true }))
  const body = rows.map(({ key, level, cells: [first, ...rest] }) => (
    <tr key={key} data-level={level}>
      <th scope="row">{matching === undefined ? key : <Link to={{ key }}>{key}</Link>}</th>
      <td class={level && 'state'}>{stale ? `Unknown. Was: ${first}` : first}</td>
      {rest.map((cell) => (
        <td>{cell}</td>
      ))}
    </tr>
  ))
  const hasMore = rows.length < Math.min(matching ?? 0, DEVICES_LISTED.most)
  return (
    <div class="list">
      <Grid head={head}>{body}</Grid>
      {hasMore && <button onClick={() => choose({ rows: `${4 * rows.length}` })}>Show more</button>}
    </div>
  )
}

/** A table, so that it can be searched, copied and read aloud. */
function HeatMap({ head, rows }: Table): JSX.Element {
  // The more columns there are, the smaller each loading is.
  const largest = Math.max(...rows.flatMap(({ cells }) => cells.map((cell) => Math.abs(Number(cell)))))
  const cellOf = (value: number): JSX.Element => {
    const colour = `var(--${value < 0 ? 'negative' : 'positive'}) ${Math.round((100 * Math.abs(value)) / largest)}%`
    const text = value === 0 ? '0' : value.toFixed(2).replace('-', '−')
    return <td style={{ background: `color-mix(in srgb, ${colour}, var(--page))` }}>{text}</td>
  }
  const body = rows.map(({ key, cells }) => (
    <tr>
      <th scope="row">{key}</th>
      {cells.map(Number).map(cellOf)}
    </tr>
  ))
  return (
    <div class="heat-map" tabindex={0} role="region" aria-label="Loadings of each column on each component">
      {rows.length > 0 ? <Grid head={head}>{body}</Grid> : <p class="muted">There are no loadings.</p>}
    </div>
  )
}

function Grid({ head, children }: { head: readonly string[]; children: ComponentChildren }): JSX.Element {
  const titles = head.map((title) => <th scope="col">{title}</th>)
  return (
    <table>
      <thead>
        <tr>{titles}</tr>
      </thead>
      <tbody>{children}</tbody>
    </table>
  )
}
