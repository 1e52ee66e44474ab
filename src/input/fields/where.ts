import { numberInText } from './cells'
import { nameIn } from './datum'
import type { RowLayout } from './decoder'
import { timeParser, type TimeSpelling } from './time-parser'

/** One `--where FIELD=VALUE`. */
export interface WhereTest {
  readonly field: string
  readonly holds: (found: unknown) => boolean
}

export function whereTests(where: RowLayout['where'] | undefined, spelling: TimeSpelling = {}): WhereTest[] {
  return (where ?? []).map(({ field, value }) => {
    // 7 is 7.0, but 007 is a name. A fraction may have been stored as a float, which would make neighbouring ids one.
    const number = /^0\d+$/.test(value) ? NaN : numberInText(value)
    const float = Number.isInteger(number) ? number : Math.fround(number)
    const timeMs = timeParser(spelling).ofText(value)
    const holds = (found: unknown): boolean => {
      if (typeof found === 'number') return found === number || found === float
      if (found instanceof Date) return +found === number || +found === timeMs
      return found === value || (found === null ? 'null' : nameIn(found)) === value
    }
    return { field, holds }
  })
}
