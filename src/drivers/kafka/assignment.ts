/** Each member's partitions, by its id. */
type Shares = Map<string, readonly number[]>

/** Shares differ by at most one partition, and as few partitions move as that allows. */
export function assignSticky(before: Shares, partitionCount: number): Shares {
  const free = new Set(Array.from({ length: partitionCount }, (_, partition) => partition))
  // Those who own most come first, and so get the larger shares.
  const members = [...before].sort(([a, ofA], [b, ofB]) => ofB.length - ofA.length || (a < b ? -1 : 1))
  const quota = (rank: number): number => Math.ceil((partitionCount - rank) / members.length)
  const shares = members.map((): number[] => [])
  const take = (rank: number, candidates: Iterable<number>): void => {
    for (const partition of candidates) {
      if (shares[rank].length >= quota(rank)) return
      if (free.delete(partition)) shares[rank].push(partition)
    }
  }
  members.forEach(([, owned], rank) => take(rank, owned))
  members.forEach((_, rank) => take(rank, free))
  return new Map(members.map(([memberId], rank) => [memberId, shares[rank].sort((a, b) => a - b)]))
}
