// Each released-*.json was made by release 0.1.0 with the TypeScript kernels, and may never change. `topics` is all of a
// live job that was stopped mid-window, after it had recorded an idle seal and a too-early row. `published` and
// `exported` are what that release went on to give once the `later` rows had come.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { readAll } from '../../../src/log/cursor'
import { tsqr } from '../../helpers/cli'
import { kafkaJobs } from '../../helpers/jobs'
import { serve } from '../../helpers/registry'
import { FIXTURES, bytes, loadTopics } from '../../helpers/stored-runs'

const jobs = kafkaJobs()

async function valuesOf(topic) {
  const partitions = Array.from({ length: await jobs.log.partitionCount(topic) }, () => [])
  for (const [partition, values] of partitions.entries()) {
    for await (const records of readAll(jobs.log, { topic, partition }))
      values.push(...records.map(({ value }) => value.toString('base64')))
  }
  return partitions
}

function serveRegistry({ schema, ids }) {
  let nextId = 100
  return serve((request, response) => {
    const answer =
      request.method === 'POST'
        ? { id: ids[request.url.split('/')[2]] ?? nextId++ }
        : { schema: JSON.stringify(schema) }
    request.resume()
    response.setHeader('content-type', 'application/json').end(JSON.stringify(answer))
  })
}

test.each(['released-plain', 'released-registry'])(
  '%s resumes to the same bits, and replays by today’s rules',
  async (job) => {
    const { registry, topics, later, exported, published } = JSON.parse(
      readFileSync(join(FIXTURES, `${jobs.adopt(job)}.json`), 'utf8'),
    )
    await loadTopics(jobs.log, topics)
    await jobs.log.append(
      later.map(([partition, key, value]) => ({ topic: job, partition, key: bytes(key), value: bytes(value) })),
    )
    const server = registry && (await serveRegistry(registry))
    const env = { ...jobs.env, TSQR_KERNEL: 'typescript', ...(server && { TSQR_REGISTRY: server.url }) }
    const linesOf = async (...args) => {
      const { code, stderr, lines } = await tsqr([...args, '--job', job, '--json'], { env })
      expect({ code, stderr }).toMatchObject({ code: 0 })
      return lines()
    }
    try {
      expect(await linesOf('run', '--window', '1h', '--once')).toMatchObject(exported.slice(1))
      expect(await linesOf('export')).toMatchObject(exported)
      // That release made a dead letter of a row that came late.
      const replayed = await linesOf('replay')
      expect(replayed).toMatchObject([
        { rows: exported[0].rows + 1, late: 1 },
        ...exported.slice(1).map(({ r }) => ({ r })),
      ])
    } finally {
      await server?.stop()
    }
    for (const [channel, values] of Object.entries(published))
      expect(await valuesOf(`tsqr.${job}.1.${channel}`)).toEqual(values)
  },
)
