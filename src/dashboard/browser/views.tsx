// The sections of a page, in their order.
import type { JSX } from 'preact'
import type { State } from '../view'
import { address, choose } from './address'
import { canAnswer, report, useAnswer } from './answers'
import { Findings, Section } from './section'
import { Windows } from './windows'

const PARTIAL = 'Part of the history has expired or was too much to read. The charts and their counts leave it out.'
const NO_SUCH_NAME = 'No device has such a name.'

export const canCompare = ({ outline }: State): boolean => outline.hasHistory && canAnswer('compare', {})

export function Views({ state, stale }: { state: State; stale: boolean }): JSX.Element {
  const { outline, key, verdict, panels, loading, partial } = state
  const section = (id: keyof typeof panels, title: string, empty = '', more = {}): JSX.Element | undefined =>
    panels[id] && (
      <Section {...{ id, title, ...more }} value={panels[id]} empty={loading ? 'Reading the history…' : empty} />
    )
  const whyNoDevice = panels.devices?.table?.total ? NO_SUCH_NAME : 'No device has a result yet.'
  const comparing = panels.devices && address.view && canCompare(state)
  return (
    <main>
      <section id="verdict" aria-label="Verdict" data-level={verdict.level}>
        <h2 aria-live="polite">{(stale && verdict.level === 'good' ? 'When last seen: ' : '') + verdict.headline}</h2>
        <Findings findings={verdict.findings} />
      </section>
      {comparing ? <Ranking /> : section('devices', 'Devices', whyNoDevice, { stale, children: <Finder /> })}
      {section('scores', 'Rows against what is normal', 'No row has been scored yet.')}
      {key !== null && !loading && canCompare(state) && <Peers device={key} />}
      {section('incidents', 'Incidents', 'There has been no incident.')}
      {!panels.devices && <Windows state={state} />}
      {(address.from ?? address.to) && outline.hasHistory && outline.windowed && !report && <Span state={state} />}
      {section('rejects', 'Dead letters', 'No row has been rejected.')}
      {section('pipeline', 'Pipeline')}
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
  const answer = useAnswer('compare', { find, rows, from, to })
  return (
    <Section
      id="compare"
      title="The least like their peers first"
      {...answer}
      empty={NO_SUCH_NAME}
      children={<Finder />}
    />
  )
}

function Peers({ device }: { device: string }): JSX.Element {
  const { value, failure } = useAnswer('compare', { find: device, from: address.from, to: address.to })
  const { head = [], rows = [] } = value?.table ?? {}
  const own = value && { ...value, table: { head, rows: rows.filter(({ key }) => key === device) } }
  return (
    <Section
      id="peers"
      title="Against its peers"
      value={own}
      failure={failure}
      empty="It is not among those compared."
    />
  )
}

function Span({ state: { key, panels } }: { state: State }): JSX.Element {
  const answer = useAnswer('span', { key: key ?? undefined, from: address.from, to: address.to })
  return (
    <Section
      id="span"
      title={`Principal components of the span${panels.devices ? ', of all devices' : ''}`}
      {...answer}
    />
  )
}
