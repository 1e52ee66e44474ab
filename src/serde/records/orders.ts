import { RecordFormat } from '../binary/record-format'

export const ACTIONS = ['relearn', 'retire', 'mute', 'unmute', 'sensitivity', 'ignore', 'watch'] as const
export type Action = (typeof ACTIONS)[number]

/** schemas/Order.avsc says what each field means. */
export interface Order {
  readonly action: Action
  readonly key: string
  readonly argument: string
  readonly givenMs: number
  readonly untilMs: number | null
}

export const orderFormat = new RecordFormat<Order>('Order', { version: 3 })
