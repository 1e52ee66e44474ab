import type { CachedFactor, FactorCache } from '../log/factor-cache'
import { windowOfGroup } from '../topology/messages'

const MOST_BYTES = 16 << 20
/** A larger one has a block that takes far longer than a round trip. */
const LARGEST_FACTOR_BYTES = 8 << 10
/** What a factor takes beyond its value. */
const ENTRY_BYTES = 300
/** Small factors of more windows than this at once are a backlog, which others read sooner from Kafka, in bulk. */
const MOST_SHARED_WINDOWS = 64

/**
 * Keeps the factors that this process has just made, so that its own assemble tasks need no round trip for each block.
 * They are put in `shared` too, for other processes and for a restart.
 */
export function withOwnFactors(shared: FactorCache): FactorCache {
  const groups = new Map<string, Map<string, Buffer>>()
  let bytes = 0
  const sizeOf = (value: Buffer): number => value.length + ENTRY_BYTES
  const keep = ({ group, name, value }: CachedFactor): void => {
    // Starting afresh also clears those that other processes have assembled.
    if (bytes + sizeOf(value) > MOST_BYTES) {
      groups.clear()
      bytes = 0
    }
    groups.set(group, (groups.get(group) ?? new Map<string, Buffer>()).set(name, Buffer.from(value)))
    bytes += sizeOf(value)
  }
  return {
    ...shared,
    put(factors) {
      const small = factors.filter(({ value }) => value.length <= LARGEST_FACTOR_BYTES)
      const windows = new Set(factors.map(({ group }) => windowOfGroup(group)))
      small.forEach(keep)
      return shared.put(small.length < factors.length || windows.size <= MOST_SHARED_WINDOWS ? factors : [])
    },
    get: async (group, name) => groups.get(group)?.get(name) ?? shared.get(group, name),
    drop(names) {
      for (const group of names) {
        for (const value of groups.get(group)?.values() ?? []) bytes -= sizeOf(value)
        groups.delete(group)
      }
      return shared.drop(names)
    },
  }
}
