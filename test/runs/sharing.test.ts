import { Run, shardsFor } from '../../src/runs/run'
import { Rig } from '../simulation/rig'

test('a new run on 100 input partitions makes 555 fewer partitions than a stored one has', () => {
  const { manifest } = new Rig({}).run
  // One more is the job's list of runs.
  const count = (shards) =>
    new Run({ ...manifest, shards }).topicSpecs(100).reduce((sum, one) => sum + one.partitions, 1)
  expect(count(null) - count(shardsFor(100))).toBe(555)
})
