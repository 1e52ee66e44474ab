import { dashboard } from '../../src/dashboard/commands'
import { kafkaJobs } from '../helpers/jobs'
import { eventually, metricsAt, start, stateAt, windowsAt } from './support'

const jobs = kafkaJobs()

test('tsqr dashboard shows a job on Kafka while it runs, and after it has stopped', async () => {
  const options = { ...jobs.connection, job: jobs.name('dashboard'), http: 0 }
  const job = start({ ...options, follow: true, window: '200ms', partitions: 1 })
  const jobUrl = await job.url()
  const viewer = start(options, dashboard)
  try {
    const url = await viewer.url()
    const stateWith = (processes: number) =>
      eventually(async () => {
        const state = await stateAt(url)
        const staffed = state.pipeline?.stages.every((stage) => stage.processes === processes)
        return staffed && state.windows.count > 1 ? state : null
      })
    await stateWith(1)
    const points = await windowsAt(url)
    await eventually(async () => (await fetch(`${jobUrl}readyz`)).ok)
    await job.stop()

    expect((await stateWith(0)).problem?.name).toBe('Not running')
    const detail = await (await fetch(`${url}api/window?offset=${points[1].offset}`)).json()
    expect(detail).toMatchObject({ rows: 400, end: new Date(points[1].at).toISOString() })
    expect(await metricsAt(url)).toMatchObject({ tsqr_brokers_up: 1, tsqr_columns: 12 })
  } finally {
    await Promise.all([job.stop(), viewer.stop()])
  }
})
