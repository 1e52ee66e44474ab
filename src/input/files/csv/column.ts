import { type EpochUnit, epochUnitOf, kindOfWord, type MissingMarkers, truthIn } from '../../fields/cells'
import type { SourceColumn } from '../../fields/table'
import { dateOrderOf, parseTimeOfDay } from '../../fields/time'
import { type DecimalMark, markShownBy, readNumber } from '../../numbers/written'
import { converted, isSameKind, isUnit, kindOf, quantityIn, unitInName } from '../table/cells'

const MOST_SENSORS = 1_000_000

/** One column of a delimited file. It is shown its first cells, and then reads any. */
export class Column {
  /** Null while no number has shown it. */
  mark: DecimalMark | null = null
  /** The cells that were not missing. */
  count = 0
  hasDates = false
  /** The first number, such as 1,234, that could have either mark. */
  unsure: { text: string; line: number } | undefined
  /** That of its first number. */
  epochUnit: EpochUnit | undefined
  /** `bare` are the numbers other than zero that have no unit. */
  readonly seen = { '.': 0, ',': 0, plain: 0, bare: 0, quantities: 0, boolean: 0, broken: 0, text: 0 }
  /** The word, while there has been only one. Among numbers it is a marker such as ERR. */
  private onlyWord: string | null | undefined
  /** By sensor, the unit to read it in. A column that is no long layout's values is the one sensor ''. */
  private readonly units = new Map<string, string>()
  /** 1A and 2A may be names; 1 A, 1.5A, 1mA and 1V are measurements. */
  private isSurelyUnit = false

  constructor(
    readonly name: string,
    readonly missing: MissingMarkers,
    readonly isLongValue: boolean,
  ) {}

  add(text: string, line: number): void {
    if (this.missing.hasText(text)) return
    const { seen } = this
    this.count++
    const quantity = markShownBy(text) === null ? quantityIn(text) : null
    const number = quantity && this.accepts(quantity.unit) ? quantity.number : text
    const mark = markShownBy(number)
    if (mark === 'unsure') this.unsure ??= { text: number, line }
    else if (mark === '.' || mark === ',') seen[mark]++
    if (mark === null) {
      seen[kindOfWord(text, this.name)]++
      this.onlyWord = (this.onlyWord ?? text) === text && this.onlyWord !== null ? text : null
      if (seen.text < 20 && kindOf(text, this.missing) === 'date')
        this.hasDates ||= dateOrderOf(text) !== null || Number.isNaN(parseTimeOfDay(text))
    } else if (quantity) {
      seen.quantities++
      this.isSurelyUnit ||= !/^\d+[ABFLNSbh]$/.test(text) || quantity.unit === unitInName(this.name)
    } else {
      if (seen.plain++ === 0) this.epochUnit = epochUnitOf(parseFloat(text))
      if (/[1-9]/.test(text)) seen.bare++
    }
  }

  get kind(): SourceColumn['kind'] {
    const { seen, count } = this
    const numbers = seen.plain + (this.unit !== null || this.isLongValue ? seen.quantities : 0)
    if (numbers > 0 && numbers * (this.onlyWord ? 20 : 1) >= count - numbers) return 'number'
    return count === 0 ? 'empty' : 2 * seen.boolean > count ? 'boolean' : 2 * seen.broken > count ? 'broken' : 'text'
  }

  get shownMark(): DecimalMark | null {
    const { '.': points, ',': commas } = this.seen
    return this.kind !== 'number' || points + commas === 0 ? null : commas > points ? ',' : '.'
  }

  /** Where most numbers carry a unit, the one to read them in. */
  get unit(): string | null {
    return (this.isSurelyUnit && this.seen.quantities >= this.seen.bare ? this.units.get('') : null) ?? null
  }

  /** NaN if the cell holds no number. `sensor` is for a long layout's values. */
  read(text: string, sensor = ''): number {
    if (this.seen.boolean > 0 && this.kind === 'boolean' && !Number.isNaN(truthIn(text))) return truthIn(text)
    const [quantity, mark] = [this.unit !== null || this.isLongValue ? quantityIn(text) : null, this.mark ?? '.']
    const unit = quantity && this.unitOf(sensor, quantity.unit)
    return unit ? converted(readNumber(quantity.number, mark), quantity.unit, unit) : readNumber(text, mark)
  }

  /** The cell without its unit. */
  digitsIn(text: string): string {
    return (this.unit !== null || this.isLongValue ? quantityIn(text)?.number : text) ?? text
  }

  private accepts(written: string): boolean {
    if (this.isLongValue) return isUnit(written) || written === unitInName(this.name)
    return isSameKind(written, this.unitOf('', written) ?? '')
  }

  /** The one that the sensor's name or the column's gives, or else its first. Null while it has shown none. */
  private unitOf(sensor: string, written: string): string | null {
    const known = this.units.get(sensor)
    if (known) return known
    const named = [sensor, this.name].map(unitInName).find((unit) => unit && isSameKind(unit, written))
    if (!named && !isUnit(written)) return null
    if (this.units.size < MOST_SENSORS) this.units.set(sensor, named ?? written)
    return named ?? written
  }
}
