import { RecentTimes } from '../../../src/topology/time/recent-times'

test.each([1, 5, 9])('the time is the median of the last %i, also after a restart', (size) => {
  let times = new RecentTimes(size)
  const seen = Array(size).fill(-Infinity)
  for (let i = 0, x = size; i < 2000; i++) {
    x = (x * 48271) % 2147483647
    seen.push((x % 13) - 3)
    times.add(seen.at(-1))
    if (x % 7 === 0) times = new RecentTimes(size, times.state())
    expect(times.medianMs).toBe(seen.slice(-size).sort((a, b) => a - b || 0)[size >> 1])
  }
})

test.each([
  [[], -Infinity],
  [[7], 7],
  [[1, 2, 3, 4, 5], 5],
  [[1, 2, 3, 4, 900], 4],
  [[900, 1, 2, 3, 4], 4],
])('a source that stops after %j stood at %d', (state, newestMs) => {
  expect(new RecentTimes(5, state).newestMs).toBe(newestMs)
})
