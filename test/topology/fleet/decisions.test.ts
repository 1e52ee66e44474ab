import { liveDecisions } from '../../../src/topology/fleet/stages/decisions'

test('a live decision covers every partition that the shard has read, though its process knows of fewer', async () => {
  let nowMs = 0
  const input = { nowMs: () => nowMs, partitions: async () => 2, endOf: async (partition) => 10 + partition }
  const policy = liveDecisions({ windowMs: 1000, hopMs: null } as any, { idleMs: 1000 } as any, input)
  const shard = { decisions: 0, waiting: true, clocks: [0, 0, 0], begunTo: [5, 5, 5], dueAt: [] }
  await policy.next(shard)
  nowMs = 5000
  expect((await policy.next(shard)).decisions).toMatchObject([{ through: [10, 11, 12] }])
})
