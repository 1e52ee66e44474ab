// Checks what `tsqr control` is asked, and puts it on the run's topic of orders.
import * as v from 'valibot'
import { SENSITIVITIES } from '../analysis/detection/settings'
import { checked, duration, oneOf, texts } from '../config/options/checks'
import { patternMatcher } from '../input/fields/patterns'
import type { Log } from '../log/log'
import { liveMembers } from '../runs/live-run'
import { OrderBook, checkKey, hasKeys } from '../runs/published'
import type { Run } from '../runs/run'
import { ACTIONS, type Action, type Order, orderFormat } from '../serde/records/orders'
import { checkDetects } from '../sinks/incidents'
import { refuse } from '../support/errors'
import { isAboutMuting, standingOrders } from '../topology/orders'
import { checkNames } from './known-names'

const MOST_ORDERS = 1000
const NAMES = v.pipe(texts, v.nonEmpty('must be named'), v.array(v.pipe(v.string(), v.maxLength(1024, 'is too long'))))

/** As the user gave it. */
type Request = Partial<Record<'action' | 'key' | 'for' | 'level' | 'sensor', unknown>>

export interface StandingOrder {
  action: Action
  /** A name or a pattern. */
  key: string
  level?: string
  sensor?: string
  /** In ISO 8601 and UTC, as `until` is. */
  given: string
  until?: string
}

type Warn = (text: string) => void

/** Gives the request's orders, if it has an action, and returns them. */
export async function giveOrders(log: Log, run: Run, request: Request, warn: Warn): Promise<StandingOrder[]> {
  checkDetects(run)
  if (Object.values(request).every((value) => value === undefined)) return []
  const orders = ordersOf(request, run)
  await checkObeys(log, run, orders[0])
  if (run.settings.fleet) await checkNames(log, run, orders, warn)
  const at = run.at({ channel: 'orders', partition: 0 })
  await log.append(orders.map((order) => ({ ...at, key: null, value: orderFormat.encode(order) })))
  return orders.map(toStandingOrder)
}

/** An `unmute` or a `watch` is listed only where it makes an exception to an earlier order. */
export async function ordersInForce(log: Log, run: Run): Promise<StandingOrder[]> {
  const overlap = (a: string, b: string): boolean => patternMatcher(a)(b) || patternMatcher(b)(a)
  const inForce: Order[] = []
  for (const order of standingOrders(await new OrderBook(log, run).refresh())) {
    const { action, key, argument, untilMs } = order
    const undoes = action === 'watch' ? 'ignore' : action === 'unmute' && 'mute'
    const isExcepted = (earlier: Order): boolean =>
      earlier.action === undoes && overlap(earlier.key, key) && overlap(earlier.argument, argument)
    if (undoes ? inForce.some(isExcepted) : (untilMs ?? Infinity) > Date.now()) inForce.push(order)
  }
  return inForce.map(toStandingOrder)
}

function toStandingOrder({ action, key, argument, givenMs, untilMs }: Order): StandingOrder {
  return {
    action,
    key,
    ...(argument !== '' && { [action === 'sensitivity' ? 'level' : 'sensor']: argument }),
    given: new Date(givenMs).toISOString(),
    ...(untilMs !== null && { until: new Date(untilMs).toISOString() }),
  }
}

/** One for each key and sensor. */
function ordersOf(request: Request, run: Run): Order[] {
  const action = checked('The action', oneOf(ACTIONS), request.action)
  const takes = { for: action === 'mute', level: action === 'sensitivity', sensor: /ignore|watch/.test(action) }
  const extra = (['for', 'level', 'sensor'] as const).find((name) => !takes[name] && request[name] !== undefined)
  refuse(extra !== undefined, `${action} takes no ${extra === 'for' ? '--for' : extra}. Name devices with --key.`)
  if (request.key !== undefined) checkKey(run, '')
  else refuse(hasKeys(run.settings), "Name the devices with --key DEVICE, or all with --key '*'.")
  const keys = checked('--key', NAMES, request.key ?? '*')
  const level = takes.level ? checked('The level', oneOf(SENSITIVITIES), request.level) : ''
  const subjects = takes.sensor ? checked('The sensor', NAMES, request.sensor ?? []) : [level]
  refuse(keys.length * subjects.length > MOST_ORDERS, `That is over ${MOST_ORDERS} orders at once. Use * patterns.`)
  const givenMs = Date.now()
  const untilMs = takes.for ? givenMs + checked('--for', duration(1), request.for) : null
  return keys.flatMap((key) => subjects.map((argument) => ({ action, key, argument, givenMs, untilMs })))
}

async function checkObeys(log: Log, run: Run, order: Order): Promise<void> {
  const { job, run: number, resumable } = run.manifest
  const name = `Run ${number} of ${job}`
  refuse(
    !resumable && (await liveMembers(run, log)).length === 0,
    `${name} is not live and cannot be resumed, so an order would do nothing. Orders are for a job that follows its input.`,
  )
  refuse(!run.channels.includes('orders'), `${name} is an earlier release's. Start it once, which migrates it.`)
  refuse(
    !run.settings.fleet && !isAboutMuting(order),
    `${name} scores one matrix against a fixed baseline, so it takes only mute and unmute. A run with --learn takes ${order.action}.`,
  )
}
