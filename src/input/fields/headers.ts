// A record's headers are a count, then a name and a value for each. Counts and lengths are zigzag varints, and -1 is null.
import type { LogRecord } from '../../serde/records/log-record'

/** Views of the record's memory, in its order. Headers that are cut short are left out. */
export function headersOf({ headers: bytes }: LogRecord): [name: string, value: Buffer | null][] {
  if (!bytes) return []
  let at = 0
  const varint = (): number => {
    let zigzag = 0
    for (let shift = 0; shift < 35 && at < bytes.length; shift += 7) {
      zigzag |= (bytes[at] & 0x7f) << shift
      if (bytes[at++] < 0x80) return (zigzag >>> 1) ^ -(zigzag & 1)
    }
    return Infinity
  }
  const sized = (): Buffer | null => {
    const length = varint()
    return length < 0 ? null : bytes.subarray(at, (at += length))
  }
  const headers: [string, Buffer | null][] = []
  for (let left = varint(); left > 0; left--) {
    const [name, value] = [sized(), sized()]
    if (name === null || at > bytes.length) break
    headers.push([name.toString(), value])
  }
  return headers
}

/** The value of the last header of this name, as in Kafka's own client. */
export function headerOf(record: LogRecord, name: string): Buffer | null {
  return headersOf(record).findLast(([found]) => found === name)?.[1] ?? null
}
