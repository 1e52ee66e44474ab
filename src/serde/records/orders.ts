import type * as Avro from '#records'
import { RecordFormat } from '../binary/record-format'

export const ACTIONS = ['relearn', 'retire', 'mute', 'unmute', 'sensitivity', 'ignore', 'watch'] as const
export type Action = (typeof ACTIONS)[number]
export type Order = Avro.Order & { readonly action: Action }

export const orderFormat = new RecordFormat<Order>('Order', { version: 3 })
