import type { FactorCache } from '../log/factor-cache'
import { type FactorAddress, factorKey, nodeName } from '../topology/messages'

const MAX_BYTES_AHEAD = 4 << 20

/** Reads the cache, and asks it for the factors of a window's next blocks, so that each costs no round trip of its own. */
export function readingAhead(cache: FactorCache, most: number): (address: FactorAddress) => Promise<Buffer | null> {
  let asked = new Map<string, Promise<Buffer | null>>()
  return async ({ group, name }) => {
    // A factor may have come since it was asked for.
    const value = (await asked.get(factorKey({ group, name }))) ?? (await cache.get(group, name))
    if (value === null || most === 0 || !name.startsWith('0.')) return value
    // It looks no further ahead than the window has blocks so far, so small windows cost no extra requests.
    const index = Number(name.slice(2))
    const length = Math.min(most, index, Math.floor(MAX_BYTES_AHEAD / value.length))
    const next = Array.from({ length }, (_, step) => ({ group, name: nodeName({ level: 0, index: index + 1 + step }) }))
    asked = new Map(next.map((one) => [factorKey(one), asked.get(factorKey(one)) ?? cache.get(group, one.name)]))
    return value
  }
}
