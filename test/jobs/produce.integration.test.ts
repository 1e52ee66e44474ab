import { tsqr } from '../helpers/cli'
import { kafkaJobs } from '../helpers/jobs'
import { lines, saved } from '../input/files/support'

const jobs = kafkaJobs()

test('a file that is produced with its keys gives, from the topic, the matrices that it gives as a file', async () => {
  const row = (i) => `2024-03-13,10:${10 + i},${i % 2 ? '007' : 'pump 7'},${i},${i === 4 ? '' : Math.sin(i)}`
  const input = saved(`day,clock,unit,flow,motor.temp\n${lines(20, row)}`)
  const topic = jobs.name('keyed')
  const sent = await tsqr(['produce', '--input', input, '--time', 'day,clock', '--by', 'unit', '--topic', topic], {
    env: jobs.env,
  })
  expect([sent.code, sent.stderr]).toEqual([0, expect.stringContaining('Sent 20 rows')])

  const shown = (windows) =>
    windows.map(({ key, rows, samples, columns, r }) => ({ key, rows, held: samples.held, columns, r }))
  const fromTopic = shown(await jobs.run({ job: topic, topic, once: true, time: 'time', by: 'unit' }))
  const fromFile = shown(await jobs.run({ job: jobs.name('file'), input, time: 'day,clock', by: 'unit' }))
  expect(fromTopic).toEqual(fromFile)
  expect(fromTopic).toMatchObject([
    { key: '007', rows: 10, held: 0 },
    { key: 'pump 7', rows: 10, held: 1 },
  ])
})
