import { dataset, describeWithDatasets } from '../helpers/datasets'
import { kafkaJobs } from '../helpers/jobs'
import { TOLERANCE } from '../helpers/pipeline'

const jobs = kafkaJobs()

async function windowsOf(path, options) {
  const windows = await jobs.run({ job: jobs.name('data'), input: dataset(path), verify: true, ...options })
  for (const window of windows.filter(({ rows }) => rows > 0)) {
    expect(window).toMatchObject({ status: 'ok', driver: 'kafka' })
    expect(window.orthogonality).toBeLessThan(TOLERANCE)
    expect(window.residual).toBeLessThan(TOLERANCE)
  }
  return windows
}

const total = (windows, field) => windows.reduce((sum, window) => sum + window[field], 0)

describeWithDatasets('public data on Kafka', () => {
  test('C-MAPSS, with seven constant columns', async () => {
    const [window] = await windowsOf('cmapss/train_FD001.txt', { exclude: '1,2' })
    expect([window.rows, window.columns.length, window.rank]).toEqual([20_631, 24, 18])
    expect(window.stuck).toEqual(['c5', 'c6', 'c10', 'c15', 'c21', 'c23', 'c24'])
  })

  test('SKAB in windows of ten minutes', async () => {
    const windows = await windowsOf('skab/anomaly-free/anomaly-free.csv', { time: 'datetime', window: '10m' })
    expect([windows[0].window.start, total(windows, 'rows'), total(windows, 'rejected')]).toEqual([
      '2020-02-08T13:30:00.000Z',
      9405,
      0,
    ])
  })

  test.each([
    [{ columns: '3-15' }, 827, 13],
    // NMHC(GT) is mostly missing, so by default it is left out.
    [{}, 6941, 12],
  ])('UCI air quality with %j', async (options, rows, columns) => {
    const [window] = await windowsOf('uci-air-quality/AirQualityUCI.csv', {
      missing: '-200',
      time: 'Date,Time',
      ...options,
    })
    expect([window.rows, window.columns.length, window.rejected]).toEqual([rows, columns, 9357 - rows])
  })

  test("a weather station's logger export, by day", async () => {
    const windows = await windowsOf('toa5-promice/test_raw1.txt', { time: 'TIMESTAMP', window: '1d' })
    expect([windows.length, total(windows, 'rows'), total(windows, 'rejected')]).toEqual([31, 4464, 0])
  })
})
