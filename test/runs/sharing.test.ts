import { Run } from '../../src/runs/run'
import { shardsFor } from '../../src/runs/sharing'
import { Rig } from '../simulation/rig'

test('a new run on 100 input partitions makes under half the partitions that a stored one has', () => {
  const { manifest } = new Rig({}).run
  // One more is the job's list of runs.
  const count = (shards) =>
    new Run({ ...manifest, shards }).topicSpecs(100).reduce((sum, one) => sum + one.partitions, 1)
  expect(count(null)).toBeGreaterThan(1100)
  expect(count(shardsFor(100))).toBeLessThan(count(null) / 2)
})
