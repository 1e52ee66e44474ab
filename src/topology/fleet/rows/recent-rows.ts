import type { SampleBuffer } from './sample-buffer'

/** A fingerprint is the low bits of a row's first and last times, two sums of its samples' hashes, and bits for its samples and columns. */
const TIME = 0
const SUM = 1
const SUM_AND_COUNT = 2
const BITS = 3
const LAST_TIME = 4
const COLUMNS = 5
const WIDTH = 6
const COUNT_MASK = 0x7ff

const double = new Float64Array(1)
const halves = new Int32Array(double.buffer)

/** Fingerprints of a device's last rows, by which a producer's retry is known. */
export class RecentRows {
  private prints: Int32Array
  private size: number
  /** Where the next one goes. */
  private next: number

  constructor(
    private readonly most: number,
    saved: Uint8Array | undefined,
    public newestMs = -Infinity,
  ) {
    this.prints = saved?.length ? new Int32Array(Uint8Array.from(saved).buffer) : NO_PRINTS
    this.size = this.next = this.prints.length
  }

  /**
   * Whether these samples repeat a row. If not, they are remembered as one. A retry may begin or end in the middle of a
   * row, so where rows are pieced together, some of a row's samples, within its own times, are a repeat too.
   */
  repeats(samples: SampleBuffer, from: number, to: number, isPieced: boolean): boolean {
    let sum = 0
    let other = 0
    let bits = 0
    let columns = 0
    let count = 0
    for (let i = from; i < to; i++) {
      if (Number.isNaN((double[0] = samples.value(i)))) continue
      const hash = mix(mix(halves[0] ^ Math.imul(samples.code(i) + 1, 0x9e3779b1)) + halves[1])
      const timed = mix(hash + (samples.timeMs(i) | 0))
      sum = (sum + timed) | 0
      other = (other + Math.imul(hash, timed | 1)) | 0
      bits |= 1 << timed
      columns |= 1 << (samples.code(i) >> 2)
      count++
    }
    const time = samples.timeMs(from) | 0
    const lastTime = samples.timeMs(to - 1) | 0
    const counted = (other & ~COUNT_MASK) | Math.min(count, COUNT_MASK)
    const { prints } = this
    for (let at = samples.timeMs(from) > this.newestMs ? this.size : 0; at < this.size; at += WIDTH) {
      if (prints[at + TIME] === time && prints[at + SUM] === sum && prints[at + SUM_AND_COUNT] === counted) return true
      const isPart = count < (prints[at + SUM_AND_COUNT] & COUNT_MASK) && (bits & ~prints[at + BITS]) === 0
      const isWithin = ((time - prints[at + TIME]) | 0) >= 0 && ((prints[at + LAST_TIME] - lastTime) | 0) >= 0
      if (isPieced && isPart && isWithin && (columns & ~prints[at + COLUMNS]) === 0) return true
    }
    this.newestMs = Math.max(this.newestMs, samples.timeMs(to - 1))
    this.remember(time, lastTime, sum, counted, bits, columns)
    return false
  }

  /** Oldest first. */
  snapshot(): Buffer {
    const bytes = Buffer.from(this.prints.buffer, 0, 4 * this.size)
    return Buffer.concat([bytes.subarray(4 * this.next), bytes.subarray(0, 4 * this.next)])
  }

  private remember(time: number, lastTime: number, sum: number, counted: number, bits: number, columns: number): void {
    if (this.next === this.most * WIDTH) this.next = 0
    if (this.next === this.prints.length) {
      const larger = new Int32Array(Math.min(this.most * WIDTH, Math.max(20 * WIDTH, 5 * this.size)))
      larger.set(this.prints)
      this.prints = larger
    }
    const { prints, next } = this
    prints[next + TIME] = time
    prints[next + SUM] = sum
    prints[next + SUM_AND_COUNT] = counted
    prints[next + BITS] = bits
    prints[next + COLUMNS] = columns
    prints[next + LAST_TIME] = lastTime
    this.size = Math.max(this.size, (this.next += WIDTH))
  }
}

const NO_PRINTS = new Int32Array(0)

function mix(bits: number): number {
  const once = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b)
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35)
  return twice ^ (twice >>> 16)
}
