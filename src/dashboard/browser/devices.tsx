import type { JSX } from 'preact'
import { useLayoutEffect } from 'preact/hooks'
import { DEVICES_LISTED, type DeviceRow, type FleetView, LEVELS, type State } from '../view'
import { address, choose } from './address'
import { count, dateTime, number } from './format'
import { Link, Section } from './parts'

const LEVEL_WORDS = { bad: 'in trouble', warning: 'worth a look', quiet: 'not judged', good: 'normal' }

const time = (timeMs: number | null): string => (timeMs === null ? '' : dateTime(timeMs).slice(0, 19))

/** The table of devices, the worst first. Only its first rows are asked for, so that its size does not matter. */
export function Devices({ state, fleet, stale }: { state: State; fleet: FleetView; stale: boolean }): JSX.Element {
  const { by, detects, axis } = state.outline
  const { levels, rows } = fleet
  const all: [title: string, shown: boolean, text: (row: DeviceRow) => string][] = [
    ['Since', detects && axis === 'time', (row) => time(row.sinceMs)],
    ['Score (limit 1)', detects, (row) => number(row.score)],
    ['Incidents', detects, (row) => count(row.incidents)],
    ['Rejected', true, (row) => count(row.rejected)],
    ['Late rows', Boolean(state.pipeline?.totals.late), (row) => count(row.late)],
    ['Latest window', true, (row) => row.window ?? '–'],
    ['Data until', axis === 'time', (row) => time(row.lastSeenMs)],
  ]
  const columns = all.filter(([, shown]) => shown)
  const total = LEVELS.reduce((sum, level) => sum + levels[level], 0)
  const tally = LEVELS.filter((level) => levels[level] > 0).map(
    (level) => `${count(levels[level])} ${LEVEL_WORDS[level]}`,
  )
  const whyEmpty = state.loading
    ? 'Reading the history…'
    : `No device has ${total > 0 ? 'such a name' : 'a result yet'}.`
  // A row that changes its place is taken out of the page for a moment, which costs it the focus.
  const focused = document.activeElement as HTMLElement
  useLayoutEffect(() => {
    if (focused.closest('#devices')) focused.focus({ preventScroll: true })
  })
  const hint = `${count(rows.length)} of ${count(total)} · ${stale ? 'when last seen: ' : ''}${tally.join(', ')}`
  return (
    <Section id="devices" title="Devices" hint={hint} tools={<Finder />} empty={rows.length === 0 && whyEmpty}>
      <table class="list">
        <thead>
          <tr>
            <th>{by}</th>
            <th>State</th>
            {columns.map(([title]) => (
              <th data-column={title}>{title}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr key={row.key} data-level={row.level}>
              <th scope="row">
                <Link to={{ key: row.key }}>{row.key}</Link>
              </th>
              <td class="state">{stale ? `Unknown. Was: ${row.state}` : row.state}</td>
              {columns.map(([title, , text]) => (
                <td data-column={title}>{text(row)}</td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
      <ShowMore {...fleet} />
    </Section>
  )
}

export function Finder(): JSX.Element {
  return (
    <input
      type="search"
      placeholder="Find a device"
      aria-label="Find a device"
      value={address.find ?? ''}
      onInput={({ currentTarget }) => choose({ find: currentTarget.value || undefined, rows: undefined })}
    />
  )
}

export function ShowMore({ rows, matching }: { rows: readonly unknown[]; matching: number }): JSX.Element | null {
  if (rows.length >= Math.min(matching, DEVICES_LISTED.most)) return null
  return <button onClick={() => choose({ rows: `${4 * rows.length}` })}>Show more</button>
}
