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
  return serve((request, response) => {
    const answer =
      request.method === 'POST' ? { id: ids[request.url.split('/')[2]] } : { schema: JSON.stringify(schema) }
    request.resume()
    response.setHeader('content-type', 'application/json').end(JSON.stringify(answer))
  })
}

test.each(['released-plain', 'released-registry'])('%s resumes, exports and replays to the same bits', async (job) => {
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
    expect(await linesOf('replay')).toMatchObject(exported.map((line) => ({ ...line, run: 2 })))
  } finally {
    await server?.stop()
  }
  for (const run of [1, 2]) {
    for (const channel of ['results', 'q'])
      expect(await valuesOf(`tsqr.${job}.${run}.${channel}`)).toEqual(published[channel])
    const letters = await valuesOf(`tsqr.${job}.${run}.dead-letters`)
    expect(letters.map(({ length }) => length)).toEqual(published['dead-letters'].map(({ length }) => length))
  }
})
