import type { LogReader } from '../log/log'
import { type Order, orderFormat } from '../serde/records/orders'
import { valueOf } from '../topology/stage'
import { recordsOf } from './published'
import type { Run } from './run'

/** All the orders that a run has been given, oldest first. Their topic is never trimmed. */
export class OrderBook {
  private readonly orders: Order[] = []
  private position = 0

  constructor(
    private readonly log: LogReader,
    private readonly run: Run,
  ) {}

  /** Reads those that are new. One call at a time. */
  async refresh(): Promise<readonly Order[]> {
    const { log, run, orders } = this
    for await (const records of recordsOf(log, run, 'orders', { offset: this.position })) {
      for (const record of records) orders.push(orderFormat.decode(valueOf(record)))
      this.position = records[records.length - 1].offset + 1
    }
    return orders
  }
}
