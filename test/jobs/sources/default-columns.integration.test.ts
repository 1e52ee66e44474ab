import { kafkaJobs } from '../../helpers/jobs'
import { scratch } from '../../helpers/scratch'

const jobs = kafkaJobs()
const { file } = scratch()

/** `hail` is in a fifth of the rows, and `wind` in all but one. */
const rows = Array.from({ length: 40 }, (_, i) => ({
  hail: i % 5 === 0 ? i : null,
  heat: Math.sin(i),
  wind: i === 7 ? null : Math.cos(i),
  damp: i * i,
}))

async function asTopic() {
  const topic = jobs.name('gaps')
  await jobs.log.ensureTopics([{ name: topic, partitions: 1, retentionMs: null }])
  await jobs.log.append(
    rows.map((row) => ({ topic, partition: 0, key: null, value: Buffer.from(JSON.stringify(row)) })),
  )
  return ['--topic', topic, '--once']
}

function asFile() {
  const lines = [Object.keys(rows[0]), ...rows.map(Object.values)].map((cells) => cells.join())
  return ['--input', file('gaps.csv', lines.join('\n')), '--in-process']
}

test.each([
  ['a file', asFile],
  ['a topic', asTopic],
])('the default columns of %s keep the most cells, and --columns overrules that', async (_, make) => {
  const input = await make()
  const { lines, stderr } = await jobs.tsqr('run', ...input, '--json')
  expect(lines()).toMatchObject([{ columns: ['heat', 'wind', 'damp'], rows: 39, rejected: 1 }])
  expect(stderr).toMatch(/left out, since too many rows lack them: .{1,2}hail.*--columns/)
  const named = await jobs.tsqr('run', ...input, '--json', '--columns', 'hail,heat')
  expect(named.lines()).toMatchObject([{ columns: ['hail', 'heat'], rows: 8 }])
})
