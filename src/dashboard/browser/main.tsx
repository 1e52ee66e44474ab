// The page, and its sections in their order.
import 'uplot/dist/uPlot.min.css'
import './style.css'
import { type JSX, render } from 'preact'
import { dateTime } from '../format'
import type { State } from '../view'
import { address, choose, chooseSpan, chosenSpan, watchAddress } from './address'
import { canAnswer, report, useAnswer } from './answers'
import { Findings, Link, Section } from './section'

const NO_WINDOW = 'No window has closed yet.'
const PARTIAL = 'Part of the history has expired or was too much to read. The charts and their counts leave it out.'

const systemIsDark = matchMedia('(prefers-color-scheme: dark)')
const isDark = (): boolean => (address.theme ? address.theme === 'dark' : systemIsDark.matches)
const canCompare = ({ outline }: State): boolean => outline.hasHistory && canAnswer('compare', {})

function Page(): JSX.Element {
  const { key, find, rows, view } = address
  const { value: state, failure } = useAnswer('state', { key, find, rows })
  const lost = report
    ? { name: 'Report', text: failure }
    : { name: 'Reconnecting', text: `${failure} This page keeps trying.` }
  const problem = failure ? lost : state?.problem
  const [device, live] = [state ? state.key : key, state?.outline.live]
  const title = [state?.outline.title, device].filter(Boolean).join(' › ')
  document.title = [problem?.name, title, 'tsqr'].filter(Boolean).join(' · ')
  return (
    <div class={problem ? 'stale' : ''}>
      <header class="row">
        <h1>
          <span>tsqr</span> {title}
        </h1>
        <span id="connection" class="state" role="status" data-level={problem ? 'bad' : live ? 'good' : 'quiet'}>
          {problem?.name ?? (report ? 'Report' : live ? 'Live' : state ? 'Connected' : 'Connecting')}
        </span>
        <button onClick={() => choose({ theme: isDark() ? 'light' : 'dark' })}>
          {isDark() ? 'Light' : 'Dark'} theme
        </button>
      </header>
      <nav class="row">
        {device != null && <Link to={{ key: undefined }}>‹ All devices</Link>}
        {state?.panels.devices && canCompare(state) && (
          <Link to={{ view: view ? undefined : 'compare' }}>{view ? '‹ Their states' : 'Compare the devices'}</Link>
        )}
        <small>{state?.outline.description}</small>
        {state && <SpanPicker time={state.outline.axis === 'time'} />}
      </nav>
      {problem && <section id="problem" role="alert" children={problem.text} />}
      {state && <Views key={state.outline.id} state={state} stale={Boolean(problem)} />}
    </div>
  )
}

function SpanPicker({ time }: { time: boolean }): JSX.Element {
  const ends = chosenSpan(true)
  const fields = (['from', 'to'] as const).map((name, i) => (
    <label class="muted">
      {name}{' '}
      <input
        type="datetime-local"
        step={1}
        value={isNaN(ends[i]) ? '' : new Date(ends[i]).toISOString().slice(0, 19).replace(/:00$/, '')}
        onChange={({ currentTarget: { value } }) => choose({ [name]: value ? `${value}Z` : undefined })}
      />
    </label>
  ))
  const all = (address.from ?? address.to) && <button onClick={() => chooseSpan([], time)}>Show all</button>
  return <>{[time && fields, all]}</>
}

function Views({ state, stale }: { state: State; stale: boolean }): JSX.Element {
  const [{ outline, key, verdict, panels, loading, partial }, { find, rows, from, to }] = [state, address]
  const section = (id: keyof typeof panels, words: [string, string?], more = {}): JSX.Element | undefined =>
    panels[id] && <Section {...{ id, words, loading, ...more }} value={panels[id]} />
  const ranks = panels.devices && address.view && canCompare(state)
  const ranking = useAnswer('compare', ranks ? { find, rows, from, to } : null)
  const hasSpan = (from ?? to) && outline.hasHistory && outline.windowed && !report
  const span = useAnswer('span', hasSpan ? { key: key ?? undefined, from, to } : null)
  const finder = (
    <input
      type="search"
      placeholder="Find a device"
      aria-label="Find a device"
      value={find ?? ''}
      onInput={({ currentTarget }) => choose({ find: currentTarget.value || undefined, rows: undefined })}
    />
  )
  return (
    <main>
      <section id="verdict" aria-label="Verdict" data-level={verdict.level}>
        <h2 aria-live="polite">{(stale && verdict.level === 'good' ? 'When last seen: ' : '') + verdict.headline}</h2>
        <Findings findings={verdict.findings} />
      </section>
      {ranks && <Section id="compare" words={['The least like their peers first']} {...ranking} children={finder} />}
      {!ranks && section('devices', ['Devices', 'No device has a result yet.'], { stale, children: finder })}
      {section('scores', ['Rows against what is normal', 'No row has been scored yet.'])}
      {key !== null && !loading && canCompare(state) && <Peers device={key} />}
      {section('incidents', ['Incidents', 'There has been no incident.'])}
      {!panels.devices && <Windows state={state} />}
      {hasSpan && <Section id="span" words={['Principal components of the span']} {...span} />}
      {section('rejects', ['Dead letters', 'No row has been rejected.'])}
      {section('pipeline', ['Pipeline'])}
      <small>{[loading && 'Earlier history is still being read. ', partial && PARTIAL]}</small>
    </main>
  )
}

function Peers({ device }: { device: string }): JSX.Element {
  const { value, failure } = useAnswer('compare', { find: device, from: address.from, to: address.to })
  const { head = [], rows = [] } = value?.table ?? {}
  const own = value && { ...value, table: { head, rows: rows.filter(({ key }) => key === device) } }
  const words = ['Against its peers', 'It is not among those compared.'] as const
  return <Section id="peers" words={words} value={own} failure={failure} />
}

const pick = (at: number): void => choose({ window: new Date(at).toISOString() })

/** The windows over time, and the loadings of the one that is picked, or else of the latest. */
function Windows({ state: { outline, key: device, version, loading } }: { state: State }): JSX.Element {
  const key = device ?? undefined
  const history = useAnswer('windows', { key, version: `${version}` })
  const { xs = [], charts = [] } = history.value?.plots ?? {}
  // Thinning may have removed the very window that was picked, and a report holds the loadings of only some.
  const offered = xs.filter((at) => canAnswer('window', { key, at: `${at}` }))
  const at = offered.find((at) => at >= Date.parse(address.window ?? '')) ?? offered.at(-1)
  // A late part changes its singular values, and so has the window asked for again.
  const spectrum = charts.at(0)?.lines.map(({ ys }) => ys[xs.indexOf(at ?? NaN)])
  const detail = useAnswer('window', at === undefined ? null : { key, at: `${at}`, version: spectrum?.join() })
  const shown = at === undefined ? { value: {} } : detail
  const toggleLatest = (): void => (address.window ? choose({ window: undefined }) : pick(at ?? 0))
  const picking = { mark: address.window ? at : undefined, onPick: pick, loading }
  return (
    <>
      {outline.windowed && <Section id="history" words={['Windows over time', NO_WINDOW]} {...history} {...picking} />}
      <Section id="window" words={['Loadings', NO_WINDOW]} {...shown} loading={loading}>
        {at !== undefined && offered.length > 1 && (
          <div class="picker row">
            <input
              type="range"
              aria-label="Window"
              aria-valuetext={`The window that ends at ${dateTime(at)}`}
              max={offered.length - 1}
              value={offered.indexOf(at)}
              onInput={({ currentTarget }) => pick(offered[currentTarget.valueAsNumber])}
            />
            <label>
              <input type="checkbox" checked={!address.window} onChange={toggleLatest} /> Latest
            </label>
          </div>
        )}
      </Section>
    </>
  )
}

function draw(): void {
  document.documentElement.style.colorScheme = isDark() ? 'dark' : 'light'
  // Each device's page starts afresh.
  render(<Page key={JSON.stringify([address.key])} />, document.getElementById('page') as HTMLElement)
}

systemIsDark.addEventListener('change', draw)
watchAddress(draw)
