// The sections of a page, in their order.
import type { JSX } from 'preact'
import { dateTime } from '../format'
import type { State } from '../view'
import { address, choose } from './address'
import { canAnswer, report, useAnswer } from './answers'
import { Findings, Section } from './section'

const PARTIAL = 'Part of the history has expired or was too much to read. The charts and their counts leave it out.'

export const canCompare = ({ outline }: State): boolean => outline.hasHistory && canAnswer('compare', {})

export function Views({ state, stale }: { state: State; stale: boolean }): JSX.Element {
  const { outline, key, verdict, panels, loading, partial } = state
  const section = (id: keyof typeof panels, more = {}): JSX.Element | undefined =>
    panels[id] && <Section id={id} value={panels[id]} loading={loading} {...more} />
  const comparing = panels.devices && address.view && canCompare(state)
  return (
    <main>
      <section id="verdict" aria-label="Verdict" data-level={verdict.level}>
        <h2 aria-live="polite">{(stale && verdict.level === 'good' ? 'When last seen: ' : '') + verdict.headline}</h2>
        <Findings findings={verdict.findings} />
      </section>
      {comparing ? <Ranking /> : section('devices', { stale, children: <Finder /> })}
      {section('scores')}
      {key !== null && !loading && canCompare(state) && <Peers device={key} />}
      {section('incidents')}
      {!panels.devices && <Windows state={state} />}
      {(address.from ?? address.to) && outline.hasHistory && outline.windowed && !report && <Span device={key} />}
      {section('rejects')}
      {section('pipeline')}
      <small>{[loading && 'Earlier history is still being read. ', partial && PARTIAL]}</small>
    </main>
  )
}

function Finder(): JSX.Element {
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

function Ranking(): JSX.Element {
  const { find, rows, from, to } = address
  return <Section id="compare" {...useAnswer('compare', { find, rows, from, to })} children={<Finder />} />
}

function Peers({ device }: { device: string }): JSX.Element {
  const { value, failure } = useAnswer('compare', { find: device, from: address.from, to: address.to })
  const { head = [], rows = [] } = value?.table ?? {}
  const own = value && { ...value, table: { head, rows: rows.filter(({ key }) => key === device) } }
  return <Section id="peers" value={own} failure={failure} />
}

function Span({ device }: { device: string | null }): JSX.Element {
  return <Section id="span" {...useAnswer('span', { key: device ?? undefined, from: address.from, to: address.to })} />
}

const pick = (at: number): void => choose({ window: new Date(at).toISOString() })

/** The windows over time, and the loadings of the one that is picked, or else of the latest. */
export function Windows({ state: { outline, key: device, version, loading } }: { state: State }): JSX.Element {
  const key = device ?? undefined
  const history = useAnswer('windows', { key, version: `${version}` })
  const { xs = [], charts = [] } = history.value?.plots ?? {}
  // Thinning may have removed the very window that was picked, and a report holds the loadings of only some.
  const offered = xs.filter((at) => canAnswer('window', { key, at: `${at}` }))
  const at = offered.find((at) => at >= Date.parse(address.window ?? '')) ?? offered.at(-1)
  // A late part changes its singular values, and so has the window asked for again.
  const spectrum = charts.at(0)?.lines.map(({ ys }) => ys[xs.indexOf(at ?? NaN)])
  const detail = useAnswer('window', at === undefined ? null : { key, at: `${at}`, version: spectrum?.join() })
  const picking = { mark: address.window ? at : undefined, onPick: pick }
  return (
    <>
      {outline.windowed && <Section id="history" {...history} {...picking} loading={loading} />}
      <Section id="window" {...(at === undefined ? { value: {} } : detail)} loading={loading}>
        {at !== undefined && offered.length > 1 && (
          <div class="picker">
            <input
              type="range"
              aria-label="Window"
              aria-valuetext={`The window that ends at ${dateTime(at)}`}
              max={offered.length - 1}
              value={offered.indexOf(at)}
              onInput={({ currentTarget }) => pick(offered[currentTarget.valueAsNumber])}
            />
            <label>
              <input
                type="checkbox"
                checked={!address.window}
                onChange={() => (address.window ? choose({ window: undefined }) : pick(at))}
              />{' '}
              Latest
            </label>
          </div>
        )}
      </Section>
    </>
  )
}
