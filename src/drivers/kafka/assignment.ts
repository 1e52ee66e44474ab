import { array, bytes, byTopic, decode, fixed, int16, int32, string, struct } from './protocol/wire'

export interface Claim {
  readonly memberId: string
  /** The partitions that the member is working on. */
  readonly owned: readonly number[]
}

/** Shares differ by at most one partition, and as few partitions move as that allows. */
export function assignSticky(claims: readonly Claim[], partitionCount: number): Map<string, number[]> {
  const free = new Set(Array.from({ length: partitionCount }, (_, partition) => partition))
  // Those who own most come first, and so get the larger shares.
  const members = claims.toSorted((a, b) => b.owned.length - a.owned.length || (a.memberId < b.memberId ? -1 : 1))
  const quota = (rank: number): number => Math.ceil((partitionCount - rank) / members.length)
  const shares = members.map((): number[] => [])
  const take = (rank: number, candidates: Iterable<number>): void => {
    for (const partition of candidates) {
      if (shares[rank].length >= quota(rank)) return
      if (free.delete(partition)) shares[rank].push(partition)
    }
  }
  members.forEach(({ owned }, rank) => take(rank, owned))
  members.forEach((_, rank) => take(rank, free))
  return new Map(members.map(({ memberId }, rank) => [memberId, shares[rank].sort((a, b) => a - b)]))
}

// The standard consumer protocol, so that Kafka's tools can read it. A subscription's user data is the present share.
const version = fixed(int16, 0)
const SUBSCRIPTION = struct({ version, topics: array(string), share: bytes })
const SHARE = struct({ version, partitions: byTopic({ partition: int32 }), userData: fixed(bytes, Buffer.alloc(0)) })

export function encodeSubscription(topic: string, owned: readonly number[]): Buffer {
  return Buffer.concat(SUBSCRIPTION.write({ topics: [topic], share: encodeShare(topic, owned) }))
}

export function decodeSubscription(encoded: Buffer): number[] {
  return decodeShare(decode(SUBSCRIPTION, encoded).share)
}

export function encodeShare(topic: string, partitions: readonly number[]): Buffer {
  return Buffer.concat(SHARE.write({ partitions: partitions.map((partition) => ({ topic, partition })) }))
}

export function decodeShare(encoded: Buffer): number[] {
  return encoded.length === 0 ? [] : decode(SHARE, encoded).partitions.map(({ partition }) => partition)
}
