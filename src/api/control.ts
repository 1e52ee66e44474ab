import type { Sensitivity } from '../analysis/detection/settings'
import { type StandingOrder, giveOrders, ordersInForce, toStandingOrder } from '../jobs/control'
import type { Action } from '../serde/records/orders'
import type { JobCallbacks } from './jobs'
import { type RunOptions, collect, reading } from './stored-run'

export interface ControlOptions extends RunOptions, Pick<JobCallbacks, 'onWarning'> {
  /** Leave it out only to list the orders. */
  readonly action?: Action
  /** Names or `*` patterns. */
  readonly key?: string | readonly string[]
  /** For `mute`: a length such as `2h`. */
  readonly for?: string
  /** For `sensitivity`. */
  readonly level?: Sensitivity
  /** For `ignore` and `watch`: names or `*` patterns. */
  readonly sensor?: string | readonly string[]
}

/** Does what `tsqr control` does. Once the order is stored, it resolves with those that are in force. */
export async function control(given: ControlOptions): Promise<StandingOrder[]> {
  const { action, key, for: length, level, sensor, onWarning, ...others } = given
  const orders = reading(others, async (run, { log }) => {
    await giveOrders(log, run, { action, key, for: length, level, sensor }, (text) => onWarning?.(text))
    return (await ordersInForce(log, run)).map(toStandingOrder)
  })
  return collect(orders)
}
