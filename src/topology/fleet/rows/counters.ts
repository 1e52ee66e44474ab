/** A fall by less than this share is a correction, or a reading out of turn. */
const SMALL_DIP = 0.1
const WRAPS = [2 ** 32, 2 ** 64]
/** A counter has wrapped if it was within this many of its usual rises of the top. */
const RISES_TO_TOP = 4

/** How far a counter has risen. `usual` is the rise that its last rate would have given, or NaN. */
export function riseOf(before: number, count: number, usual: number): number {
  if (count >= before - SMALL_DIP * Math.abs(before)) return count - before
  const reach = RISES_TO_TOP * Math.max(count, usual || 0)
  const top = WRAPS.find((limit) => before <= limit && limit - before <= Math.min(reach, limit / 2))
  // Any other fall is a restart from zero.
  return top === undefined ? count : top - before + count
}
