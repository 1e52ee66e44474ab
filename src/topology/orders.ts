// What the orders of `tsqr control` mean. Of those that match a device, the last decides.
import { patternMatcher } from '../input/fields/patterns'
import type { Order } from '../serde/records/orders'

export function covers({ key: pattern }: Order, key: string): boolean {
  return patternMatcher(pattern)(key)
}

export function isAboutMuting({ action }: Order): boolean {
  return action === 'mute' || action === 'unmute'
}

/** Those that go on applying, to later devices too, less those that a later one has replaced. */
export function standingOrders(orders: readonly Order[]): Order[] {
  const latest = new Map<string, Order>()
  for (const order of orders) {
    const { action, key, argument } = order
    if (action === 'relearn' || action === 'retire') continue
    const subject = JSON.stringify([key, isAboutMuting(order), action === 'sensitivity' ? null : argument])
    latest.delete(subject)
    latest.set(subject, order)
  }
  return [...latest.values()]
}

/** Null if the device is not muted. */
export function mutedUntil(orders: readonly Order[], key: string, nowMs: number): number | null {
  const untilMs = orders.findLast((order) => isAboutMuting(order) && covers(order, key))?.untilMs ?? nowMs
  return untilMs > nowMs ? untilMs : null
}
