// The clock and the I/O that a fleet's device tasks are given.
import { Cursor, readAll } from '../log/cursor'
import { hasRepeatableDecisions } from '../runs/migration/manifest'
import { OrderBook } from '../runs/published'
import { type FleetDecision, fleetDecisionFormat, shardCheckpointFormat } from '../serde/records/fleet-state'
import type { Order } from '../serde/records/orders'
import { type DecisionPolicy, boundedDecisions, inTurn, liveDecisions } from '../topology/fleet/stages/decisions'
import type { DevicePorts } from '../topology/fleet/stages/device-stage'
import type { FleetSettings } from '../topology/settings'
import { valueOf } from '../topology/stage'
import { keepsLateRows } from '../topology/topology'
import type { TaskScope } from './task-context'

const ORDERS_POLL_MS = 1000

export function devicePorts(scope: TaskScope, fleet: FleetSettings): DevicePorts {
  const { id, run, log, tuning, onBadRow } = scope
  const routed = run.at({ channel: 'by-device', partition: id.partition })
  const { startOffsets, resumable, settings } = run.manifest
  return {
    startOffsets,
    // A run that has no end could never close its only window.
    makesWindows: settings.windowMs !== null || !resumable,
    hasRetries: run.manifest.origin !== 'file',
    policy: decisionPolicy(scope, fleet),
    orders: polledOrders(scope),
    reread: async (offset) => (await new Cursor(log, routed, offset).next()) ?? [],
    onBadRow,
    restoreSamples: tuning.restoreSamples,
  }
}

function polledOrders({ run, log, clock }: TaskScope): DevicePorts['orders'] {
  const book = new OrderBook(log, run)
  let last: { atMs: number; orders: readonly Order[] } = { atMs: -Infinity, orders: [] }
  return async () => {
    if (clock.nowMs() >= last.atMs + ORDERS_POLL_MS) last = { orders: await book.refresh(), atMs: clock.nowMs() }
    return last.orders
  }
}

function decisionPolicy(scope: TaskScope, fleet: FleetSettings): DecisionPolicy {
  const { id, run, log, clock, bounds, repeat, checkpoints } = scope
  if (bounds === null) {
    return liveDecisions(run.settings, fleet, {
      nowMs: () => clock.nowMs(),
      async partitions() {
        // The shard's last owner may have learnt of a partition before this process, or its broker, did.
        const { fleet: state } = await checkpoints.latest(id)
        if (state) await checkpoints.growTo(shardCheckpointFormat.decode(state).takenTo.length)
        return checkpoints.partitions(false)
      },
      endOf: (partition) => log.offsetOf(run.at({ channel: 'rows', partition }), 'stableEnd'),
    })
  }
  // Where windows close in order, closing one far ahead would make a resumed run's rows late.
  const skewMs = run.manifest.resumable
    ? (run.settings.maxSkewMs ?? (keepsLateRows(run.settings) ? Infinity : 0))
    : Infinity
  const closeAtMs = (): number | null => (bounds.close ? clock.wallMs() + skewMs : null)
  if (repeat === null) return boundedDecisions(bounds.stops, closeAtMs, null)
  // Orders hold whatever the windows are.
  const repeatsClocks = repeat.seals && hasRepeatableDecisions(repeat.run.manifest)
  const applies = ({ orders }: FleetDecision): boolean => repeatsClocks || Boolean(orders)
  async function* recorded(topic: string): AsyncGenerator<FleetDecision[]> {
    let ahead: FleetDecision[] = []
    for await (const records of readAll(log, { topic, partition: id.partition })) {
      const values = records.map(valueOf).filter((value) => fleetDecisionFormat.matches(value))
      ahead = inTurn([...ahead, ...values.map((value) => fleetDecisionFormat.decode(value))])
      // The next batch may cut in before the last of this one.
      yield ahead.splice(0, ahead.length - 1).filter(applies)
    }
    yield ahead.filter(applies)
  }
  return boundedDecisions(bounds.stops, closeAtMs, recorded(repeat.run.topic('decisions')))
}
