// What a process knows of the input's partitions, once a third has been added to the two that its run began with.
import { CheckpointView } from '../../src/runtime/checkpoint-view'
import { devicePorts } from '../../src/runtime/fleet-ports'
import { NO_TOTALS } from '../../src/serde/records/checkpoint'
import { NO_SAMPLES } from '../../src/serde/records/fleet'
import { shardCheckpointFormat } from '../../src/serde/records/fleet-state'
import { Rig } from '../simulation/rig'

function processWith(partitionCount) {
  const clock = { atMs: 0, nowMs: () => clock.atMs }
  const log = { partitionCount, ensureTopics: jest.fn(), offsetOf: async ({ partition }) => 10 + partition }
  const context = { run: new Rig({ partitions: 2 }).run, log, clock, bounds: null, tuning: {} } as any
  return { ...context, checkpoints: new CheckpointView(context) }
}

test('those who ask while the broker is being asked get its answer', async () => {
  const { checkpoints, log } = processWith(jest.fn(async () => 3))
  expect(await Promise.all([checkpoints.partitions(false), checkpoints.partitions(false)])).toEqual([3, 3])
  expect(log.partitionCount).toHaveBeenCalledTimes(1)
})

test('a failure to ask is not remembered', async () => {
  const { checkpoints } = processWith(jest.fn().mockRejectedValueOnce(new Error('lost')).mockResolvedValue(3))
  await expect(checkpoints.partitions(false)).rejects.toThrow('lost')
  expect(await checkpoints.partitions(false)).toBe(3)
})

test('a live decision covers every partition that the shard has read, though its broker knows of fewer', async () => {
  const scope = { ...processWith(async () => 2), id: { stage: 'device', partition: 0 } }
  const counts = { step: 0, changes: 0, snapshot: -1, snapshotOffset: 0, devices: 0, eventTimeMs: 0 }
  const state = { ...counts, takenTo: [5, 5, 5], totals: NO_TOTALS, samples: NO_SAMPLES, conflict: null }
  scope.checkpoints.post(scope.id, { fleet: shardCheckpointFormat.encode(state) })
  const { policy } = devicePorts(scope, { idleMs: 1000 } as any)
  const shard = { decisions: 0, waiting: true, clocks: [0, 0, 0], begunTo: [5, 5, 5], dueAt: [] }
  await policy.next(shard)
  scope.clock.atMs = 5000
  expect((await policy.next(shard)).decisions).toMatchObject([{ through: [10, 11, 12] }])
})
