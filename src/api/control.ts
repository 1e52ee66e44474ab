import type { Sensitivity } from '../analysis/detection/settings'
import { parseOptions } from '../config/options'
import { withServices } from '../drivers/services'
import { type StandingOrder, giveOrders, ordersInForce, toStandingOrder } from '../jobs/admin/control'
import { findRun } from '../runs/catalogue'
import type { Action } from '../serde/records/orders'
import { UsageError } from '../support/errors'
import { silentLogger } from '../support/logger'
import type { JobCallbacks, ReadOptions } from './jobs'

export interface ControlOptions extends Omit<ReadOptions, 'key'>, Pick<JobCallbacks, 'onWarning'> {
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
  const options = parseOptions(others)
  const { job } = options
  if (job === undefined) throw new UsageError('Name the job to control.')
  return withServices(options, silentLogger, async ({ log }) => {
    const run = await findRun(log, job, options.run)
    await giveOrders(log, run, { action, key, for: length, level, sensor }, (text) => void onWarning?.(text))
    return (await ordersInForce(log, run)).map(toStandingOrder)
  })
}
