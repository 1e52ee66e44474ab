import type { FactorAddress } from '../topology/messages'

export type CachedFactor = FactorAddress & { readonly value: Buffer }

/**
 * The broadcast copy of one run's factors. Kafka holds the durable one, so a cache may lose anything at any time.
 * No call rejects or waits long: a cache that is down behaves as an empty one.
 */
export interface FactorCache {
  /** Stores copies of the factors for a limited time, then tells the listeners in every process, even of none. */
  put(factors: readonly CachedFactor[]): Promise<void>
  get(group: string, name: string): Promise<Buffer | null>
  drop(groups: readonly string[]): Promise<void>
  /** Drops every factor of the run. */
  clear(): Promise<void>
  /** Calls the listener after each `put`. Returns the way to stop. */
  onPut(listener: () => void): () => void
  close(): Promise<void>
}
