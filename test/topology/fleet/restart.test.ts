import { NO_STATE, NO_TOTALS } from '../../../src/serde/records/checkpoint'
import { NO_SAMPLES } from '../../../src/serde/records/fleet'
import { shardCheckpointFormat } from '../../../src/serde/records/fleet-state'
import { Device } from '../../../src/topology/fleet/devices/device'
import { Shard } from '../../../src/topology/fleet/devices/shard'
import { Changelog } from '../../../src/topology/fleet/stages/changelog'
import { DeviceStage } from '../../../src/topology/fleet/stages/device-stage'

const DEVICES = 2000

// Made all at once, a large fleet's devices would hold the process up for longer than its group waits.
test("a restart makes a snapshot's devices as each record is read, and takes no samples until the last", () => {
  const records = []
  const emit = (some) =>
    records.push(...some.map(({ key, value }) => ({ offset: records.length, key: Buffer.from(key), value })))
  const settings = { layout: { columns: [] }, windowMs: 1000, hopMs: null, regress: null, baseline: null }
  const context: any = { settings, partition: 0, emit }
  const fleet: any = { shards: 1, maxDevices: DEVICES }
  const ports: any = { startOffsets: [0], makesWindows: false, hasRetries: false }
  const shard = new Shard(context, fleet, null, ports)
  const keys = Array.from({ length: DEVICES }, (_, i) => `${i}`.padStart(1000, 'x'))
  const changelog = new Changelog(context, null)
  const devices = keys.map((key) => new Device(key, shard))
  Array.from(changelog.snapshot(shard.state(), devices))
  const counts = { totals: NO_TOTALS, samples: NO_SAMPLES, conflict: null, devices: DEVICES }
  const saved = shardCheckpointFormat.encode({
    ...changelog.position,
    ...counts,
    step: 0,
    takenTo: [0],
    eventTimeMs: 0,
  })

  const stage = new DeviceStage(context, fleet, { ...NO_STATE, fleet: saved }, ports)
  const made = records.map((record) => {
    expect([stage.sources().length, stage.tick(), stage.state().fleet]).toEqual([1, Infinity, saved])
    const before = stage.shard.devices.size
    stage.process({ channel: 'changelog', partition: 0 }, [record])
    return stage.shard.devices.size - before
  })
  expect(Math.max(...made)).toBeLessThan(DEVICES / 3)
  expect([...stage.shard.devices.keys()]).toEqual(keys)
  expect(stage.sources().map(({ channel }) => channel)).toEqual(['changelog', 'by-device'])
})
