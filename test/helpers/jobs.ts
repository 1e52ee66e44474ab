import { randomUUID } from 'node:crypto'
import { runJob } from '../../src'
import { resetJob } from '../../src/cli/commands/reset'
import { openServices } from '../../src/drivers/services'
import { silentLogger } from '../../src/support/logger'
import { tsqr } from './cli'
import { testServices } from './services'

/** Jobs and topics on the test services, removed after each test. Call it at the top level. */
export function kafkaJobs() {
  const connection = testServices()
  const env = { TSQR_BROKERS: connection.brokers.join(','), TSQR_REDIS: connection.redis }
  const names = []
  const adopt = (name) => {
    names.push(name)
    return name
  }
  let services
  beforeAll(async () => (services = await openServices(connection, silentLogger)))
  afterAll(() => services.close())
  afterEach(async () => {
    for (const name of names.splice(0)) {
      if (await services.log.partitionCount(`tsqr.${name}.runs`)) await resetJob(services, name)
      await services.log.deleteTopics([name])
    }
  })
  return {
    connection,
    env,
    get log() {
      return services.log
    },
    adopt,
    /** For a job, its input topic, or both. */
    name: (stem) => adopt(`${stem}-${randomUUID().slice(0, 8)}`),
    async run(options) {
      const windows = []
      await runJob({ ...connection, ...options }, { onWindow: (window) => void windows.push(window) })
      return windows
    },
    tsqr: (...args) => tsqr(args, { env }),
  }
}
