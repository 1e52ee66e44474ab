import { join } from 'node:path'
import type { Command } from '../../src/cli/command'
import { run } from '../../src/cli/commands/run'
import { parseOptions } from '../../src/config/options'
import { monitored } from '../../src/dashboard/commands'
import { viewOf } from '../../src/dashboard/run-view'
import { serve } from '../../src/dashboard/server'
import { Site } from '../../src/dashboard/site'
import type { Panel, State } from '../../src/dashboard/view'
import { executeJob } from '../../src/jobs/run-job'
import type { Session } from '../../src/jobs/session'
import { SENSOR_NAMES, pumpRows } from '../../src/jobs/sources/plant'
import { silentLogger } from '../../src/support/logger'
import { until } from '../helpers/cli'
import type { scratch } from '../helpers/scratch'

export const HOSTILE_NAME = '</script><img src=x onerror=alert(1)> $& <!--'
export const START_MS = Date.UTC(2024, 2, 1)

/** The first value that is not null or false. */
export async function eventually<T>(read: () => T | Promise<T>): Promise<NonNullable<T>> {
  let value: T | undefined
  await until(async () => (value = await read()))
  return value!
}

export async function stateAt(url: string, query = ''): Promise<State> {
  return (await fetch(`${url}api/state?${query}`)).json() as Promise<State>
}

export async function panelAt(url: string, question: string): Promise<Panel> {
  return (await fetch(`${url}api/${question}`)).json() as Promise<Panel>
}

/** For each point of a chart: its place, and the value of each line. */
export function pointsOf({ plots: { xs, charts } }: Panel, title: string): number[][] {
  const { lines } = charts.find((chart) => chart.title === title)
  return xs.map((x, i) => [x, ...lines.map(({ ys }) => ys[i])])
}

export function loadedState(url: string, query = ''): Promise<State> {
  return eventually(async () => {
    const state = await stateAt(url, query)
    return state.loading ? null : state
  })
}

/** The samples of /metrics by name and labels, without the job's label. */
export async function metricsAt(url: string): Promise<Record<string, number>> {
  const lines = (await (await fetch(`${url}metrics`)).text()).split('\n').filter((line) => line.startsWith('tsqr_'))
  const pairs = lines.map((line) => line.replace(/\{tsqr_job="[^"]*"\}|,tsqr_job="[^"]*"/, '').split(' '))
  return Object.fromEntries(pairs.map(([name, value]) => [name, Number(value.replace('Inf', 'Infinity'))]))
}

/** Starts a command in this process. */
export function start(options: object, command: Command = monitored(run)) {
  const said: string[] = []
  const say = (message: string) => void said.push(message)
  const terminal: any = { debug() {}, info: say, warn: say, async print() {}, withProgress: (_, work) => work }
  const stopper = new AbortController()
  const context = { options: parseOptions(options), own: {}, terminal, signal: stopper.signal, program: 'tsqr' }
  const done = (async () => command.run(context))()
  return {
    done,
    url: () => eventually(() => /http:\S+/.exec(said.join('\n'))?.[0]),
    stop: () => (stopper.abort(), done),
  }
}

/** Does a bounded run in-process, and serves what it published while `look` lasts. */
export async function afterRun(options: object, look: (url: string, session: Session) => Promise<void>) {
  const site = new Site()
  const server = await serve({ http: 0 }, site.route, silentLogger)
  const { signal } = new AbortController()
  await executeJob('run', parseOptions({ inProcess: true, http: 0, ...options }), {
    logger: silentLogger,
    signal,
    onWindow: null,
    async around(session, work) {
      site.show(viewOf(session, signal), () => true, session)
      const summary = await work()
      await look(server.url, session)
      return summary
    },
  }).finally(server.close)
}

/**
 * Options for six one-minute windows of 60 rows, against a healthy baseline. bearing_temp is faulty in the last 120 rows.
 * Rows 6 and 7 lack the first column, which has a hostile name, and in row 8 it is no number.
 */
export async function faultyPlant({ path, file }: ReturnType<typeof scratch>) {
  const write = (name: string, faultAtRow: number | null): string => {
    const rows = pumpRows(faultAtRow ?? 2, faultAtRow ?? Infinity)
    const lines = Array.from({ length: 360 }, (_, i) => {
      const [first, ...rest] = rows.next().value
      return [new Date(START_MS + 1000 * i).toISOString(), { 5: '', 6: '', 7: '<b>' }[i] ?? first, ...rest].join()
    })
    return file(name, [['time', HOSTILE_NAME, ...SENSOR_NAMES.slice(1)].join(), ...lines].join('\n'))
  }
  const common = { inProcess: true, time: 'time', standardize: true }
  const out = path('healthy')
  await start({ ...common, input: write('healthy.csv', null), out }).done
  return {
    ...common,
    input: write('faulty.csv', 240),
    window: '1m',
    baseline: join(out, 'windows.jsonl'),
  }
}
