import 'uplot/dist/uPlot.min.css'
import './style.css'
import { type JSX, render } from 'preact'
import type { PipelineView, State } from '../view'
import { address, choose, watchAddress } from './address'
import { canAnswer, report, useAnswer } from './answers'
import { Devices } from './devices'
import { count } from './format'
import { Bars, Facts, Findings, Link, Section } from './parts'
import { Baseline, Sensors } from './scores'
import { AgainstPeers, Comparison, SpanComponents, SpanPicker } from './spans'
import { Windows } from './windows'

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
  const device = state ? state.key : key
  const title = [state && `${state.outline.job}, run ${state.outline.run}`, device].filter(Boolean).join(' › ')
  document.title = [problem?.name, title, 'tsqr'].filter(Boolean).join(' · ')
  return (
    <div class={problem ? 'stale' : ''}>
      <header>
        <h1>
          <span>tsqr</span> {title}
        </h1>
        <span
          id="connection"
          class="state"
          role="status"
          data-level={problem ? 'bad' : state?.outline.live ? 'good' : 'quiet'}
        >
          {problem?.name ?? (report ? 'Report' : state?.outline.live ? 'Live' : state ? 'Connected' : 'Connecting')}
        </span>
        <button onClick={() => choose({ theme: isDark() ? 'light' : 'dark' })}>
          {isDark() ? 'Light' : 'Dark'} theme
        </button>
      </header>
      <nav>
        {device != null && <Link to={{ key: undefined }}>‹ All devices</Link>}
        {state?.fleet && canCompare(state) && (
          <Link to={{ view: view ? undefined : 'compare' }}>{view ? '‹ Their states' : 'Compare the devices'}</Link>
        )}
        <small>{state?.outline.description}</small>
        {state && <SpanPicker time={state.outline.axis === 'time'} />}
      </nav>
      {problem && (
        <p id="problem" role="alert">
          {problem.text}
        </p>
      )}
      {state && <Views key={state.outline.id} state={state} stale={Boolean(problem)} />}
    </div>
  )
}

function Views({ state, stale }: { state: State; stale: boolean }): JSX.Element {
  const { outline, verdict, fleet, sensors, incidents, deadLetters, pipeline, loading } = state
  const none = (list: readonly unknown[], text: string): string | false =>
    list.length === 0 && (loading ? 'Reading the history…' : text)
  const some =
    incidents.shown.length < incidents.count ? `of ${count(incidents.count)} · tsqr incidents lists them all` : ''
  return (
    <main>
      <section id="verdict" aria-label="Verdict" data-level={verdict.level}>
        <h2 aria-live="polite">
          {stale && verdict.level === 'good' ? `When last seen: ${verdict.headline}` : verdict.headline}
        </h2>
        <Findings findings={verdict.findings} />
      </section>
      {fleet &&
        (address.view && canCompare(state) ? <Comparison /> : <Devices state={state} fleet={fleet} stale={stale} />)}
      {sensors && <Sensors state={state} view={sensors} />}
      {state.key !== null && !loading && canCompare(state) && <AgainstPeers device={state.key} />}
      {outline.baseline && <Baseline state={state} limits={outline.baseline} />}
      {outline.detects && (
        <Section
          id="incidents"
          title="Incidents"
          hint={`${incidents.shown.length} ${some}`}
          empty={none(incidents.shown, 'There has been no incident.')}
        >
          <Findings findings={incidents.shown} />
        </Section>
      )}
      {!fleet && <Windows state={state} />}
      {(address.from ?? address.to) && outline.hasHistory && outline.windowed && !report && (
        <SpanComponents state={state} />
      )}
      <Section id="dead-letters" title="Dead letters" empty={none(deadLetters, 'No row has been rejected.')}>
        <Bars counts={deadLetters} />
      </Section>
      {pipeline && <Pipeline state={state} pipeline={pipeline} />}
      <small id="coverage">
        {loading && 'Earlier history is still being read. '}
        {state.partial &&
          'Part of the history has expired or was too much to read. The charts and their counts leave it out.'}
      </small>
    </main>
  )
}

function Pipeline({
  state: { key, windows, outline },
  pipeline,
}: {
  state: State
  pipeline: PipelineView
}): JSX.Element {
  const { rows, late, rejected, skipped, alarms } = pipeline.totals
  const rate = pipeline.recordsPerSecond === null ? '' : ` · ${count(pipeline.recordsPerSecond)} records/s`
  const stages = pipeline.stages.map(({ name, purpose, lag, processes }) => (
    <li data-level={processes === 0 && lag > 0 ? 'bad' : 'quiet'}>
      <h3>{name}</h3>
      <b>{lag === 0 ? 'caught up' : `lag ${count(lag)}`}</b>
      {processes !== null && <small>{processes === 1 ? '1 process' : `${processes || 'no'} processes`}</small>}
      <small>{purpose}</small>
    </li>
  ))
  return (
    <Section id="pipeline" title="Pipeline" hint={`of the whole job${rate}`}>
      <div class="split">
        <ol>{stages}</ol>
        <Facts
          Rows={rows}
          Windows={key === null && windows.count}
          Late={late > 0 && late}
          Rejected={rejected}
          Skipped={skipped > 0 && skipped}
          Alarms={outline.detects && alarms}
        />
      </div>
    </Section>
  )
}

function draw(): void {
  document.documentElement.style.colorScheme = isDark() ? 'dark' : 'light'
  // Each device's page starts afresh.
  render(<Page key={JSON.stringify([address.key])} />, document.getElementById('page') as HTMLElement)
}

systemIsDark.addEventListener('change', draw)
watchAddress(draw)
