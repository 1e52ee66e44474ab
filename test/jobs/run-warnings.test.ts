import { runWarnings } from '../../src/jobs/run-warnings'
import { systemClock } from '../../src/support/clock'

afterEach(() => jest.restoreAllMocks())

test("a reminder waits for ten minutes to pass, whatever the host's clock does", () => {
  const [elapsed, wall] = [jest.spyOn(systemClock, 'nowMs'), jest.spyOn(Date, 'now')]
  const [totals, said] = [{ late: 0 }, []]
  const run = { settings: { layout: {} }, manifest: { schemaIds: {} }, topic: (channel) => channel }
  const observer = runWarnings({ run, totals, services: { logger: { info: (text) => said.push(text) } } } as any, false)
  function lateRowAt(elapsedMs, wallMs) {
    elapsed.mockReturnValue(elapsedMs)
    wall.mockReturnValue(wallMs)
    totals.late++
    observer.onCheckpoint({ stage: 'local', partition: 0 }, {} as any, [])
    return said.length
  }
  expect([lateRowAt(0, 1e12), lateRowAt(1000, 2e12), lateRowAt(601_000, 0)]).toEqual([1, 1, 2])
})
