import 'uplot/dist/uPlot.min.css'
import './style.css'
import { type JSX, render } from 'preact'
import { address, choose, chooseSpan, chosenSpan, watchAddress } from './address'
import { report, useAnswer } from './answers'
import { Link } from './section'
import { Views, canCompare } from './views'

const systemIsDark = matchMedia('(prefers-color-scheme: dark)')
const isDark = (): boolean => (address.theme ? address.theme === 'dark' : systemIsDark.matches)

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

function draw(): void {
  document.documentElement.style.colorScheme = isDark() ? 'dark' : 'light'
  // Each device's page starts afresh.
  render(<Page key={JSON.stringify([address.key])} />, document.getElementById('page') as HTMLElement)
}

systemIsDark.addEventListener('change', draw)
watchAddress(draw)
