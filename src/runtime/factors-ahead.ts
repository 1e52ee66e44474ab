import type { FactorCache } from '../log/factor-cache'
import { type FactorAddress, factorKey, nodeName } from '../topology/messages'

const MAX_BYTES_AHEAD = 4 << 20

/** Asks the cache for the factors of a window's next blocks, so that each does not cost a round trip of its own. */
export class FactorsAhead {
  private asked = new Map<string, Promise<Buffer | null>>()

  constructor(
    private readonly cache: FactorCache | null,
    private readonly most: number,
  ) {}

  /** Null or undefined says nothing of the cache now, since the factor may have come after it was asked for. */
  take(address: FactorAddress): Promise<Buffer | null> | undefined {
    return this.asked.get(factorKey(address))
  }

  /** It looks no further ahead than the window has blocks so far, so small windows cost no extra requests. */
  askAfter({ group, name }: FactorAddress, factorBytes: number): void {
    const { cache } = this
    if (cache === null || this.most === 0) return
    const [level, index] = name.split('.').map(Number)
    if (level !== 0) return
    const length = Math.min(this.most, index, Math.floor(MAX_BYTES_AHEAD / factorBytes))
    const next = Array.from({ length }, (_, step) => ({ group, name: nodeName({ level, index: index + 1 + step }) }))
    this.asked = new Map(next.map((one) => [factorKey(one), this.take(one) ?? cache.get(one.group, one.name)]))
  }
}
