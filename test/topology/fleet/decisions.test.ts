import { liveDecisions } from '../../../src/topology/fleet/stages/decisions'

test.each([
  ['a new shard gives its producers two seconds', [0, 0], 2000],
  ['a shard that starts again goes on at once', [5000, 0], 0],
])('with a silent partition, %s', async (_, clocks, expectedMs) => {
  let nowMs = 0
  const input = { nowMs: () => nowMs, partitions: async () => 2, endOf: async (partition) => [9, 0][partition] }
  const policy = liveDecisions({ windowMs: 2000, hopMs: null } as any, { idleMs: 10_000 } as any, input)
  const shard = { decisions: 0, waiting: true, clocks, begunTo: [0, 0], dueAt: [Infinity, Infinity] }
  while (nowMs < 10_000 && (await policy.next(shard)).decisions.length === 0) nowMs += 100
  expect(nowMs).toBe(expectedMs)
})
