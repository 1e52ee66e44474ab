import { spawnSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { get } from 'node:http'
import { join } from 'node:path'
import { DEVICES_LABELLED } from '../../src/dashboard/metrics'
import { watchPipeline } from '../../src/dashboard/pipeline'
import { serve } from '../../src/dashboard/server'
import { Site } from '../../src/dashboard/site'
import { fromRows } from '../../src/kernels/matrix'
import { loadKernels } from '../../src/kernels/variants'
import { systemClock } from '../../src/support/clock'
import { UnavailableError } from '../../src/support/errors'
import { silentLogger } from '../../src/support/logger'
import { makeLateParts } from '../../src/topology/late-parts'
import { fleetFile } from '../helpers/fleet-file'
import { scratch } from '../helpers/scratch'
import {
  HOSTILE_NAME,
  START_MS,
  afterRun,
  eventually,
  faultyPlant,
  loadedState,
  metricsAt,
  panelAt,
  pointsOf,
  start,
  stateAt,
} from './support'

const files = scratch()

const statusOf = async (url: string, init?: RequestInit) => (await fetch(url, init)).status
const statusForHost = (url: string, host: string) =>
  new Promise((resolve, reject) =>
    get(url, { headers: { host } }, (reply) => resolve(reply.resume().statusCode)).on('error', reject),
  )

test('a live run is ready, shows new windows as they come, and frees its port when stopped', async () => {
  const job = start({ inProcess: true, follow: true, http: 0, window: '200ms' })
  const url = await job.url()
  try {
    expect(url).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/$/)
    await eventually(async () => (await statusOf(`${url}readyz`)) === 200)
    const windows = async () => (await stateAt(url), (await panelAt(url, 'windows')).plots.xs.length)
    await loadedState(url)
    const first = await windows()
    await eventually(async () => (await windows()) > first)
    expect((await metricsAt(url)).tsqr_window_latency_seconds_count).toBeGreaterThan(first)
  } finally {
    expect(await job.stop()).toBe(0)
  }
  await expect(fetch(url)).rejects.toThrow()
})

test('the page and the metrics agree with the files of the same run', async () => {
  const out = files.path('faulty')
  await afterRun({ ...(await faultyPlant(files)), out }, async (url) => {
    const lines = (name: string) => readFileSync(join(out, name), 'utf8').trim().split('\n')
    const written = lines('windows.jsonl').map((line) => JSON.parse(line))
    const scored = lines('scores.csv')
      .slice(1)
      .map((line) => line.split(','))
    const alarms = scored.filter((cells) => cells[3] === '1').length
    const { panels, partial } = await loadedState(url)
    const points = pointsOf(await panelAt(url, 'windows'), 'Singular values')

    expect(partial).toBe(false)
    expect(panels.pipeline.facts).toEqual({ Rows: '357', Windows: '6', Rejected: '3', Alarms: `${alarms}` })
    expect(points.map(([at]) => at)).toEqual([1, 2, 3, 4, 5, 6].map((i) => START_MS + 60_000 * i))
    expect(points[4][1 + 3]).toBeCloseTo(written[4].singularValues[3], 5)
    expect(pointsOf(panels.scores, 'Rows in alarm').filter(([, share]) => share === 100)).toHaveLength(alarms)
    expect(panels.scores.table.rows[0].key).toBe('bearing_temp')
    expect(panels.rejects.table.rows).toEqual([
      { key: 'missing', cells: ['2', expect.stringContaining(`In ${HOSTILE_NAME} (2).`)] },
      { key: 'not-a-number', cells: ['1', expect.stringContaining('--exclude')] },
    ])
    const { loadings } = await panelAt(url, `window?at=${points[4][0]}`)
    expect(Number(loadings.rows[5].cells[3])).toBeCloseTo(written[4].v[5][3], 2)
    for (const path of ['window?at=999', 'window?at=x', 'window', 'span?from=x', 'compare'])
      expect(await statusOf(`${url}api/${path}`)).toBe(400)

    const metrics = await metricsAt(url)
    expect(metrics).toMatchObject({
      tsqr_rows_total: 357,
      tsqr_alarms_total: alarms,
      'tsqr_dead_letters_total{reason="missing"}': 2,
      'tsqr_dead_letters_total{reason="late"}': 0,
      'tsqr_windows_total{status="ok"}': 6,
      'tsqr_lag_offsets{stage="assemble"}': 0,
      tsqr_window_rank: 11,
      tsqr_window_condition: Infinity,
      tsqr_window_drift_radians: written[5].drift,
      tsqr_window_latency_seconds_count: 0,
    })
    expect(metrics['tsqr_written_bytes_total{stage="assemble"}']).toBeGreaterThan(357 * 11 * 8)
    expect(metrics['tsqr_kernel_seconds_total{operation="qr"}']).toBeGreaterThan(0)
  })
})

test('the metrics name the worst devices, and no more than their bound', () => {
  const devices = Array.from({ length: DEVICES_LABELLED + 5 }, (_, i) => (i === 1 ? 'say "b"' : `d${i}`))
  return afterRun(fleetFile(files, devices), async (url) => {
    const { panels } = await loadedState(url, 'rows=100')
    const lines = (await (await fetch(`${url}metrics`)).text()).split('\n')
    const scores = lines
      .filter((line) => line.startsWith('tsqr_device_score'))
      .map((line) => Number(line.split(' ').at(-1)))
    const { head, rows } = panels.devices.table
    const shown = rows.map(({ cells }) => Number(cells[head.indexOf('Score (limit 1)') - 1])).sort((a, b) => b - a)
    expect(scores.map((score) => Number(score.toPrecision(3)))).toEqual(shown.slice(0, DEVICES_LABELLED))
    expect(lines.filter((line) => line.startsWith('tsqr_device_open'))).toEqual([
      expect.stringMatching(/^\w+\{device="say \\"b\\"",kind="fault",tsqr_job="[^"]+"\} 1$/),
    ])
  })
})

test.each([
  ['wide', { hold: 0 }, '1 of 20 rows and 1 sample', { Rows: '19', Rejected: '1' }],
  ['wide', {}, '1 sample', { Rows: '20', Rejected: '0' }],
  ['pivoted', { hold: 0 }, '1 of 20 rows and 1 sample', { Rows: '19', Rejected: '1' }],
])('a bad sample and the row that it spoils are counted apart: %s, %j', (form, options, share, facts) => {
  const lines = Array.from({ length: 20 }, (_, i) => {
    const [head, x, y] = [`${new Date(START_MS + 1000 * i).toISOString()},a`, i * i, i === 12 ? 'ERR' : i]
    return form === 'wide' ? `${head},${x},${y}` : `${head},x,${x}\n${head},y,${y}`
  })
  const input = files.file('spoilt.csv', [`time,device,${form === 'wide' ? 'x,y' : 'name,value'}`, ...lines].join('\n'))
  const pivot = form === 'pivoted' && { pivot: 'name', value: 'value' }
  return afterRun({ input, time: 'time', by: 'device', window: '1m', ...pivot, ...options }, async (url) => {
    const { verdict, panels } = await loadedState(url)
    expect(verdict.headline).toBe(`The job rejected ${share}`)
    expect(panels.pipeline.facts).toMatchObject({ ...facts, 'Bad samples': '1' })
    expect((await loadedState(url, 'key=a')).verdict.headline).toBe(
      `The job rejected ${share.replace(' of 20 rows', ' row')}`,
    )
  })
})

test('each window is given once, with all its parts', () => {
  const time = (seconds: number) => new Date(START_MS + 1000 * seconds).toISOString()
  const input = files.file('parts.csv', `time,device,x,y\n${time(1)},a,3,0\n${time(1)},b,1,1\n${time(130)},a,2,0\n`)
  return afterRun(
    { input, time: 'time', by: 'device', window: '1m' },
    async (url, { spec: { run }, services: { log } }) => {
      const sendLate = async (key: string, minute: number, row: number[]) => {
        const window = START_MS + 60_000 * minute
        const origins = Float64Array.of(0, row[1], 0, 0)
        const rows = {
          key,
          window,
          columns: ['x', 'y'],
          matrix: fromRows([row]),
          times: Float64Array.of(window),
          origins,
        }
        const context = { ...run.manifest, ...loadKernels(), maxValueBytes: 1e6, partition: 0, keepsHistory: false }
        const outputs = await makeLateParts([rows], context)
        await log.append(outputs.map((output) => ({ ...run.at(output), key: null, value: output.value })))
      }
      const spectra = async () => {
        await loadedState(url, 'key=a')
        return pointsOf(await panelAt(url, 'windows?key=a'), 'Singular values').map(([at, ...values]) => [
          (at - START_MS) / 60_000,
          ...values,
        ])
      }
      await sendLate('a', 0, [0, 5])
      await sendLate('b', 0, [0, 9])
      await sendLate('a', 1, [0, 7])
      expect(await spectra()).toEqual([
        [1, 5, 3],
        [2, 7, null],
        [3, 2, null],
      ])
      await sendLate('a', 0, [0, 12])
      await eventually(async () => (await spectra())[0][1] === 13)
      const detail = await panelAt(url, `window?key=a&at=${START_MS + 60_000}`)
      expect(detail.facts).toMatchObject({ Rows: '3', Late: '2' })
      expect(pointsOf(detail, 'Spectrum').flat()).toEqual([1, 13, 2, 3])
      expect((await loadedState(url, 'key=a')).verdict.level).toBe('good')
      const { head, rows } = (await loadedState(url)).panels.devices.table
      const late = rows.map(({ key, level, cells }) => `${key} ${level} ${cells[head.indexOf('Late rows') - 1]}`)
      expect(late).toEqual(['a good 3', 'b good 1'])
    },
  )
})

describe('a run with no V', () => {
  const input = files.path('plain.csv')
  beforeAll(() => writeFileSync(input, 'a,b\n6,8\n4,-3\n'))

  test('has its loadings computed from R', () =>
    afterRun({ input }, async (url) => {
      await loadedState(url)
      const detail = await panelAt(url, 'window?at=0')
      expect(detail.notes).toEqual([expect.stringContaining('not centred')])
      expect(pointsOf(detail, 'Spectrum').flat()).toEqual([1, 10, 2, 5])
      expect(detail.loadings.rows.flatMap(({ cells }) => cells.map(Number))).toEqual([0.6, 0.8, 0.8, -0.6])
    }))

  test('counts one abort for an outage, however many attempts it takes', () =>
    afterRun({ input }, async (url, { observers }) => {
      for (let attempt = 0; attempt < 3; attempt++)
        for (const observer of observers) observer.onRestart?.({ stage: 'local', partition: 0 }, new Error())
      expect((await metricsAt(url))['tsqr_aborted_transactions_total{stage="local"}']).toBe(1)
    }))

  test('is alive but not ready while its log cannot be read, says so, and recovers', () =>
    afterRun({ input }, async (url, { services }) => {
      const outage = jest.spyOn(services.log, 'offsetOf').mockRejectedValue(new UnavailableError('No answer.'))
      const metrics = await metricsAt(url)
      expect(metrics).toMatchObject({ tsqr_brokers_up: 0, tsqr_rows_total: 2 })
      expect(Object.keys(metrics).join()).not.toContain('tsqr_lag')
      expect(await statusOf(`${url}healthz`)).toBe(200)
      expect(await statusOf(`${url}readyz`)).toBe(503)
      expect((await stateAt(url)).problem?.text).toBe('No answer.')
      outage.mockRestore()
      expect(await loadedState(url)).toMatchObject({ problem: null, panels: { pipeline: { facts: { Windows: '1' } } } })
      await eventually(async () => (await statusOf(`${url}readyz`)) === 200)
    }))

  test("takes its rate by the steady clock, whatever the host's does", () =>
    afterRun({ input }, async (_, { run, services }) => {
      const [steady, wall] = [jest.spyOn(systemClock, 'nowMs'), jest.spyOn(Date, 'now')]
      const read = watchPipeline({ run, ...services } as any)
      const rateAt = async (steadyMs: number, wallMs: number) => {
        steady.mockReturnValue(steadyMs)
        wall.mockReturnValue(wallMs)
        return (await read()).recordsPerSecond
      }
      try {
        expect([await rateAt(0, 9000), await rateAt(100, 14_000), await rateAt(2000, 0)]).toEqual([null, null, 0])
      } finally {
        for (const spy of [steady, wall]) spy.mockRestore()
      }
    }))

  test('--report needs --out', () =>
    expect(start({ inProcess: true, input, report: true }).done).rejects.toThrow('--report needs --out'))

  test('loads nothing for a dashboard unless one is asked for', () => {
    const hook = files.path('list-modules.js')
    writeFileSync(hook, "process.on('exit', () => console.log(Object.keys(require.cache).join('\\n')))")
    const tsqr = join(__dirname, '..', '..', 'dist', 'main.js')
    const { stdout } = spawnSync(process.execPath, ['-r', hook, tsqr, 'run', '--in-process', '--input', input], {
      encoding: 'utf8',
    })
    expect(stdout.match(/dist.dashboard.*|prom-client/g)).toEqual([join('dist', 'dashboard', 'commands.js')])
  })
})

describe('the server', () => {
  test('is alive but not ready before there is a run, is read-only, and answers to local names alone', async () => {
    const { url, close } = await serve({ http: 0 }, new Site().route, silentLogger)
    try {
      expect(await Promise.all(['healthz', 'readyz', ''].map((path) => statusOf(url + path)))).toEqual([200, 503, 200])
      expect((await fetch(url)).headers.get('content-security-policy')).toMatch(
        /^default-src 'none'; script-src 'nonce-/,
      )
      expect(await statusOf(url, { method: 'POST' })).toBe(405)
      const hosts = ['localhost:8080', '[::1]:1', 'rebound.example', 'localhost.example:80', '127.0.0.1.example']
      expect(await Promise.all(hosts.map((host) => statusForHost(url, host)))).toEqual([200, 200, 403, 403, 403])
    } finally {
      await close()
    }
  })

  test('gives way if the default port is taken, but refuses a taken port that was asked for', async () => {
    const first = await serve({}, () => [200, ''], silentLogger)
    const second = await serve({}, () => Promise.reject(new Error('A fault.')), silentLogger)
    try {
      expect(second.url).not.toBe(first.url)
      expect(await statusOf(second.url)).toBe(500)
      const { port } = new URL(first.url)
      await expect(start({ inProcess: true, http: port }).done).rejects.toMatchObject({
        name: 'UsageError',
        message: expect.stringContaining(`--http: port ${port} on 127.0.0.1 is in use`),
      })
    } finally {
      await Promise.all([first.close(), second.close()])
    }
  })
})
