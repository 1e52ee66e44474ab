// These need promtool on the PATH, so they run with the browser's tests and not in npm test.
import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fleetFile } from '../helpers/fleet-file'
import { scratch } from '../helpers/scratch'
import { afterRun, eventually, metricsAt, start } from './support'

const files = scratch()
const ROOT = join(__dirname, '..', '..')
const RULES = join(ROOT, 'config', 'alerts.yaml')

function promtool(args: string[], input?: string): void {
  const { error, status, stdout, stderr } = spawnSync('promtool', args, { input, encoding: 'utf8' })
  if (error) throw new Error(`promtool did not start (${error.message}). Debian's prometheus package has it.`)
  expect({ status, said: status === 0 ? '' : stdout + stderr }).toEqual({ status: 0, said: '' })
}

test('the alert rules are well formed', () => promtool(['check', 'rules', RULES]))

test('each alert fires for its fault alone', () => promtool(['test', 'rules', join(__dirname, 'alerts.test.yaml')]))

test('the metrics pass the linter, and are the ones that the rules and the manual name', async () => {
  const job = start({ inProcess: true, follow: true, http: 0, window: '200ms' })
  try {
    const url = await job.url()
    await eventually(async () => (await metricsAt(url)).tsqr_window_drift_radians)
    const names = new Set<string>()
    const scrape = async (at: string) => {
      const exposition = await (await fetch(`${at}metrics`)).text()
      promtool(['check', 'metrics'], exposition)
      for (const name of exposition.match(/(?<=# TYPE )tsqr_\w+/g)!) names.add(name)
    }
    await scrape(url)
    await afterRun(fleetFile(files, ['a', 'b']), async (fleetUrl) => {
      await scrape(fleetUrl)
      const open = { 'tsqr_open_incidents{kind="fault"}': 1, 'tsqr_open_incidents{kind="silent"}': 0 }
      expect(await metricsAt(fleetUrl)).toMatchObject({
        ...open,
        tsqr_devices: 2,
        'tsqr_windows_total{status="ok"}': 10,
      })
    })

    const served = [...names].sort()
    const namedIn = (path: string) => {
      const names = readFileSync(path, 'utf8').match(/tsqr_(?!job)\w+/g)!
      return [...new Set(names.map((name) => name.replace(/_bucket$/, '')))].sort()
    }
    expect(served).toEqual(expect.arrayContaining(namedIn(RULES)))
    expect(namedIn(join(ROOT, 'docs', 'monitoring.md'))).toEqual(served)
  } finally {
    await job.stop()
  }
})
