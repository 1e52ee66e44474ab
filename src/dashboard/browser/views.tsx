// The sections of a page, in their order.
import type { JSX } from 'preact'
import type { State } from '../view'
import { address, choose } from './address'
import { canAnswer, report, useAnswer } from './answers'
import { Findings, Section } from './section'
import { Windows } from './windows'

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
