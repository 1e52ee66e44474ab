// run-v1.json holds every topic of a job that format version 1 stopped mid-window, with blocks waiting in its tree and in
// its Q-block topic. Every later release must go on with it. The file may never change.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { kafkaJobs } from '../../helpers/jobs'
import { TOLERANCE, expectNear } from '../../helpers/pipeline'

const jobs = kafkaJobs()
const topics = JSON.parse(readFileSync(join(__dirname, 'fixtures/run-v1.json'), 'utf8'))

test('a run stored in format version 1 resumes, exports and replays', async () => {
  const job = jobs.adopt('stored-v1')
  await jobs.log.ensureTopics(
    Object.entries(topics).map(([name, { length }]) => ({ name, partitions: length, retentionMs: null })),
  )
  const bytes = (text) => (text === null ? null : Buffer.from(text, 'base64'))
  const records = Object.entries(topics).flatMap(([topic, partitions]) =>
    partitions.flatMap((stored, partition) =>
      stored.map(([key, value]) => ({ topic, partition, key: bytes(key), value: bytes(value) })),
    ),
  )
  await jobs.log.append(records)

  expect(await jobs.run({ job, window: '1s', once: true })).toMatchObject([{ run: 1, rows: 26 }])
  const exported = (await jobs.tsqr('export', '--job', job, '--json', '--verify')).lines()
  expect(exported.map(({ rows, rejected }) => [rows, rejected])).toEqual([
    [7, 1],
    [26, 0],
  ])
  expect(
    Math.max(...exported.flatMap(({ orthogonality, residual }) => [orthogonality ?? 1, residual ?? 1])),
  ).toBeLessThan(TOLERANCE)
  const replayed = (await jobs.tsqr('replay', '--job', job, '--json')).lines()
  expectNear(
    replayed.flatMap(({ r }) => r),
    exported.flatMap(({ r }) => r),
  )
})
