import { SharedRead } from '../../src/dashboard/shared-read'
import { systemClock } from '../../src/support/clock'

test('a read that hangs is made once, holds up no asker, and becomes a problem until it ends', async () => {
  let nowMs = 0
  let answer: (value: number) => void
  const read = jest.fn(() => new Promise<number>((resolve) => (answer = resolve)))
  jest.spyOn(systemClock, 'nowMs').mockImplementation(() => nowMs)
  const shared = new SharedRead(read)

  expect([await shared.refresh(1), shared.problem]).toEqual([false, null])
  nowMs = 6000
  expect([await shared.refresh(1), shared.problem]).toEqual([false, 'The brokers are not answering.'])
  answer!(7)
  expect([await shared.refresh(60_000), shared.problem, shared.value]).toEqual([true, null, 7])
  await shared.refresh(1)
  expect(read).toHaveBeenCalledTimes(1)
})
