import { existsSync, mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { acquireServices } from '../../../src/drivers/embedded'
import { isListening } from '../../../src/drivers/embedded/ports'
import { startRedis } from '../../../src/drivers/embedded/redis'
import { silentLogger } from '../../../src/support/logger'
import { scratch } from '../../helpers/scratch'
import { eventually } from '../../helpers/services-wait'

const { path } = scratch()

test("a server is waited for although the host's clock leaps forward", async () => {
  let hours = 0
  const clock = jest.spyOn(Date, 'now').mockImplementation(() => ++hours * 3_600_000)
  const server = await startRedis({ dir: path('redis') }).finally(() => clock.mockRestore())
  expect(await isListening(server.port)).toBe(true)
  await server.stop()
})

test('a supervisor whose Kafka cannot start gives the reason, and ends', async () => {
  const home = path('home')
  mkdirSync(home)
  writeFileSync(join(home, 'kafka'), '')
  await expect(acquireServices({ home, logger: silentLogger })).rejects.toThrow(/EEXIST.*kafka.*Put that right/)
  await eventually(() => expect(existsSync(join(home, 'supervisor.sock'))).toBe(false))
})
