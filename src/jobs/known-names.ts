// Whether the devices and sensors that orders name are ones that a fleet has seen.
import { patternMatcher } from '../input/fields/patterns'
import { readAll } from '../log/cursor'
import { type Log, OffsetGoneError } from '../log/log'
import { OrderBook } from '../runs/published'
import type { Run } from '../runs/run'
import { deviceStateFormat, shardChangeFormat } from '../serde/records/fleet-state'
import type { Order } from '../serde/records/orders'
import { routedFormat } from '../serde/records/routed'
import { UsageError } from '../support/errors'
import { nearestNames } from '../support/nearest-name'
import { excerpt, excerpts } from '../support/text'
import { standingOrders } from '../topology/orders'
import { valueOf } from '../topology/stage'

const ATTEMPTS = 5

/** A name that an earlier order has is always good, so that the order can be undone after its device has gone. */
export async function checkNames(log: Log, run: Run, orders: Order[], warn: (text: string) => void): Promise<void> {
  const earlier = standingOrders(await new OrderBook(log, run).refresh())
  const search = (among: Order[], field: 'key' | 'argument') => {
    const names = among.map((order) => order[field])
    const unmatched = [...new Set(names)].filter((name) => name !== '*' && !earlier.some((one) => one[field] === name))
    return { unmatched, seen: new Set<string>() }
  }
  const aboutSensors = orders.filter(({ action }) => /ignore|watch/.test(action))
  const searches = [search(orders, 'key'), search(aboutSensors, 'argument')]
  for await (const sighted of namesOf(log, run)) {
    for (const [i, one] of searches.entries()) {
      const fresh = sighted[i].filter((name) => !one.seen.has(name))
      for (const name of fresh) one.seen.add(name)
      one.unmatched = one.unmatched.filter((pattern) => !fresh.some(patternMatcher(pattern)))
    }
    if (searches.every(({ unmatched }) => unmatched.length === 0)) return
  }
  const [device, sensor] = searches.map(({ unmatched, seen }) => {
    if (unmatched.length === 0) return null
    const near = nearestNames(unmatched[0], [...seen], 5)
    return `${excerpt(unmatched[0])}. ${near.length > 0 ? `The nearest: ${excerpts(near)}.` : 'The run has seen none yet.'}`
  })
  if (device) throw new UsageError(`No device matches ${device} No order was given.`)
  if (sensor) warn(`No sensor matches ${sensor} The order stands, for any that comes later.`)
}

/** Some come more than once: they are in the samples that the shards still need, and in their snapshots. */
async function* namesOf(log: Log, run: Run): AsyncGenerator<[devices: readonly string[], sensors: readonly string[]]> {
  // Samples are trimmed only once a snapshot has their devices, so in this order none is missed.
  for await (const { devices, columns } of recordsOf(log, run, 'by-device', routedFormat)) yield [devices, columns]
  for await (const { devices } of recordsOf(log, run, 'changelog', shardChangeFormat))
    for (const { key, columns } of devices.map((bytes) => deviceStateFormat.decode(bytes))) yield [[key], columns.names]
}

type Format<T> = { matches(value: Buffer): boolean; decode(value: Buffer): T }

async function* recordsOf<T>(log: Log, run: Run, channel: 'by-device' | 'changelog', format: Format<T>) {
  for (let [partition, attempt] = [0, 1]; partition < run.partitionsOf(channel, 1);) {
    try {
      // A migrated run's records of the earlier format stay until they are trimmed.
      for await (const records of readAll(log, run.at({ channel, partition })))
        for (const value of records.map(valueOf)) if (format.matches(value)) yield format.decode(value)
      ;[partition, attempt] = [partition + 1, 1]
    } catch (error) {
      // The shard trims them, even while we read.
      if (!(error instanceof OffsetGoneError) || attempt++ === ATTEMPTS) throw error
    }
  }
}
